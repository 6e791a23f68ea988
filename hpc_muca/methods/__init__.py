"""Internal. The ways to get Z1/Z0. Each has a folder, and all answer to `method.Schedule`."""
