"""What every solver shares: its settings, the driver of its sweeps, its history, checkpoints and outcome."""
