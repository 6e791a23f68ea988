"""Means, integrals and typed results from a sector's samples. It needs neither MPI nor numba."""
