# For comparison with a count of sectors on the same lattice: see docs/validation.md.
lattice: [4, 8, 8, 8]
beta:
  min: 5.75
  max: 5.85
  report: [5.80, 5.85]
topology:
  flow_integrator: rk3        # the sectors as the count defines them
production:
  updates: 50000
