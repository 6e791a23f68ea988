"""Internal. Working on one run: its start, its rounds of updates, checkpoints and stopping."""
