"""Internal. The theories that can be simulated. Each has a folder, and gives a `theory.Theory`."""
