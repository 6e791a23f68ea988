"""Internal. Pure SU(3) gauge theory with Wilson's action or Symanzik's."""
