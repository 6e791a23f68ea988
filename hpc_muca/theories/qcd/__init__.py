"""Internal. SU(3) gauge theory with rooted staggered quarks."""
