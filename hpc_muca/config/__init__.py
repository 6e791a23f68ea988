"""Internal. ActionDerivatives a configuration, and completing and comparing it."""
