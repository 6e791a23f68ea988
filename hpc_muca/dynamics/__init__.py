"""Internal. The updates, HMC and heatbath, for any system."""
