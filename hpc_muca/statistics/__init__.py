"""Binned ensembles, jackknife errors, autocorrelations and the tests of reliability."""
