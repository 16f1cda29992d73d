"""Single-mode and particle–hole excitations of a state, with their predicted eigenvalues."""
