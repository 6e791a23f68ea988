"""Internal. Analysing stored runs: merging, anchors and the continuum limit."""
