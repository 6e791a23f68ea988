"""Internal. What can be simulated. Each has a folder, and all answer to `theory.Theory`."""
