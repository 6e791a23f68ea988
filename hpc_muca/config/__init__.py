"""Internal. Reading a configuration, and completing and comparing it."""
