# The demo: χa⁴ from 1.4 to 1.9 Tc on a lattice small enough for a laptop, and too coarse to publish.
lattice: [4, 8, 8, 8]
beta:
  min: 5.86
  max: 6.02
production:
  updates: 10000
