"""Internal. The paper's method: one chain per sector covers the range under a weight W(S)."""
