"""Internal. The weight, its builder and the chains, for any system. Knows no SU(3) and no files."""
