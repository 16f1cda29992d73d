"""Which level is the one asked for: starts of several kinds, the pool of levels that they reach, and the evidence."""
