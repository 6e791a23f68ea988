# An ensemble on 4⁴ that other codes have made. docs/quarks.md gives the keys for the others.
lattice: [4, 4, 4, 4]
quarks: {flavours: [4], masses: [0.1]}
beta: {min: 4.8, max: 4.9, report: [4.9]}
topology: {constrained: false, check_every: 1}
production: {updates: 1500}
plots: false
