"""The analysis of stored runs: merging, anchors and the continuum limit. It is internal."""
