"""Which level is the one asked for: starts, their ranking, and small sectors."""
