"""Internal. Timing the production code, beside the hardware limit and openQCD."""
