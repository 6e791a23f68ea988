# Z1/Z0 itself, for comparison with a count of sectors: see docs/validation.md.
method: charge
lattice: [4, 8, 8, 8]
beta:
  report: [5.75, 5.85]
topology:
  flow_integrator: rk3        # the sectors as the count defines them
production:
  updates: 12000
