"""Time evolution: `evolve`."""
