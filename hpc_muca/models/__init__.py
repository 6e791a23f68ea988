"""Internal. The systems that can be sampled: SU(3) gauge theory and the Gaussian model."""
