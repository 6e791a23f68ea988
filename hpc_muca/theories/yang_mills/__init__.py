"""Internal. Pure SU(3) gauge theory with Wilson's action."""
