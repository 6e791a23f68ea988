"""Internal. Reading and writing the gauge files of other programs, as plain numpy arrays."""
