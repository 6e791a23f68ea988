"""Internal. A run's directory: its lock, record, fields and samples."""
