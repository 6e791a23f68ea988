# One multicanonical chain along a line of masses, with two flavours on 4⁴ and no sectors.
lattice: [4, 4, 4, 4]
quarks:
  flavours: [2]
  line:
    - [4.8, 0.1]
    - [5.1, 0.06]
beta: {min: 4.8, max: 5.1, report: [5.1]}
topology: {constrained: false, check_every: 2}
production: {updates: 4000}
