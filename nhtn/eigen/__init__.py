"""Eigenvalues and eigenvectors: `ground_state`, `spectrum`, `hvmps` and `gvmps`."""
