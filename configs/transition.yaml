# The plaquette and the Polyakov loop across the phase transition, with no sector constraint.
lattice: [4, 8, 8, 8]
beta: {min: 5.65, max: 5.75}
topology:
  constrained: false
production:
  updates: 20000
