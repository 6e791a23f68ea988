# From nothing to χ/Tc⁴ and the axion mass in minutes, on a lattice too coarse to publish.
lattice: [4, 8, 8, 8]
temperature: {min: 1.4, max: 1.8, report: [1.5, 1.6, 1.7, 1.8]}
production:
  updates: 11000
anchor:                       # a run of the charge method fixes the curve's height
  temperature: 1.4
  updates: 5000
checkpoint:
  every: 1min                 # status and analyze see a run as of its last checkpoint
axion:
  decay_constant: 1e12        # GeV
  r0: 0.5                     # fm
