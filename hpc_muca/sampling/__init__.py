"""Internal. Chains, walkers, thermalisation and weights. Knows no method, no SU(3) and no files."""
