# For comparison with a count of sectors on the same lattice: see docs/validation.md.
lattice: [4, 8, 8, 8]
beta:
  min: 5.72
  max: 5.88
  reference: 5.75
  report: [5.80, 5.85]
topology:
  check_every: 5
production:
  updates: 60000
