"""Internal. The keys of a configuration, with their types and plain defaults."""
