"""SIMD SU(3) arithmetic and random numbers on local arrays. This internal layer has no MPI."""
