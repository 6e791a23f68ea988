"""Internal. SIMD SU(3) arithmetic and random numbers on local arrays. Knows no MPI."""
