"""Internal. The exactly solvable model of the paper's appendix."""
