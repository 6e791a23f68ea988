"""Internal. Configuration, checkpoints, stopping, and sharing out ranks."""
