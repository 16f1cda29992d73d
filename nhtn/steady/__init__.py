"""Steady states and the slowest modes of a Lindbladian: `steady_state` and `relaxation`."""
