"""Quantum trajectories: the evolution of a Lindbladian as an average over pure states that jump."""
