"""Internal. Directing one job: its rounds, stopping and status."""
