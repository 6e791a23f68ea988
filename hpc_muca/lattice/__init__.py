"""SU(3) fields on a lattice that is cut into domains. This layer is internal."""
