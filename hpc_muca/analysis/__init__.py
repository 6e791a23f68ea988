"""Internal. Reweighting, errors, the scale and plots. Needs neither MPI nor numba."""
