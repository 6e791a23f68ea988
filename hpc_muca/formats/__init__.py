"""Internal. Gauge files of other programs, as plain arrays."""
