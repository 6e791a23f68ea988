# Z1/Z0 at 2.5 Tc with Nt = 8: see docs/validation.md.
method: charge
lattice: [8, 16, 16, 16]
temperature: {report: [2.5]}
topology:
  flow_integrator: rk3        # the sectors of the archive in validation/data/anchor_8
production:
  updates: 8000
checkpoint:
  every: 5min
