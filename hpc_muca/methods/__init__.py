"""Internal. The ways to get Z1/Z0. Each has a folder, and `description` defines their parts."""
