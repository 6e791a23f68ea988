# From nothing to χ/Tc⁴ and the axion mass in minutes, on a lattice too coarse to publish.
lattice: [4, 8, 8, 8]
temperature: {min: 1.4, max: 2.0, report: [1.6, 1.8, 2.0]}
production:
  updates: 10000
anchor:                       # a run of the charge method fixes the curve's height
  temperature: 1.4
  updates: 3000
axion:
  decay_constant: 1e12        # GeV
  r0: 0.5                     # fm
