"""Internal. This package reads a configuration, completes it, and compares it with others."""
