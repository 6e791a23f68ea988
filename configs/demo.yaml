# The demo: χa⁴ from 1.4 to 1.7 Tc on a lattice small enough for a laptop, and too coarse to publish.
lattice: [4, 8, 8, 8]
beta:
  min: 5.86
  max: 5.98
  report: [5.89, 5.92, 5.95, 5.98]
production:
  updates: 9000
