"""Every error formula, safety factor and message. It works on figures, and never touches a state."""
