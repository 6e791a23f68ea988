# Z1/Z0 at 2.2 and 2.8 Tc, where counting is hopeless: see docs/validation.md.
method: charge
lattice: [6, 8, 8, 8]
beta: {min: 6.4, max: 6.6}
topology:
  flow_integrator: rk3        # the sectors for which the manual gives its values
production:
  updates: 9000
checkpoint:
  every: 5min
