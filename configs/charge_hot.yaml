# Z1/Z0 at 2.5 and 3.2 Tc, where counting is hopeless: see docs/validation.md.
method: charge
lattice: [6, 8, 8, 8]
beta: {min: 6.5, max: 6.7}
production:
  updates: 6000
checkpoint:
  every: 5min
