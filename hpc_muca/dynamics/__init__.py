"""Internal. Hybrid Monte Carlo on any phase space."""
