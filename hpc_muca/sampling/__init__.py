"""Internal. The chains, walkers, thermalisation and weights that all methods share.

Nothing here knows of a particular method, of SU(3) or of files.
"""
