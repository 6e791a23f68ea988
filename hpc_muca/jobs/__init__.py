"""One job: a run and its anchor in turn, the choice of their lengths, and their status."""
