"""Internal. Reweighting, estimators, errors and typed results. Needs neither MPI nor numba."""
