"""Internal. The Monte Carlo updates, HMC and the heatbath, written for any system."""
