# A finished run with a line of quark masses, in checkpoint format 3.
lattice: [4, 4, 4, 4]
quarks:
  flavours: 2+1
  line: [[4.8, 0.5, 1.0], [5.1, 0.4, 1.0]]
beta: {min: 4.8, max: 5.1}
topology: {constrained: false, check_every: 2}
update: {trajectory_length: 0.75}
weight: {builder: temperature}
thermalisation: {heating: 10, tuning: 10, measuring: 30}
solver: {sources: 2}
production: {updates: 120}
plots: false
