# The fall of χ along a line of masses, with two flavours on 4×8³, just above their transition.
# It runs with method: slope too.
method: multicanonical
lattice: [4, 8, 8, 8]
quarks:
  flavours: [2]
  line:
    - [5.47, 0.15]
    - [5.53, 0.10]
beta: {min: 5.47, max: 5.53, report: [5.53]}
topology: {flow_integrator: rk3}    # the sectors for which the manual gives its values
production: {updates: 14000}
