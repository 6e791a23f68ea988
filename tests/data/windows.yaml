# The Gaussian model across 22 widths of S, which a single W would cross in 1,000 updates.
model: gaussian
gaussian: {variables: 2000, extra: 22, bound: 1.5}
beta: {min: 1, max: 2, report: [1.5, 2]}
weight: {windows: auto}
topology: {check_every: 1, block_lengths: fixed}
update: {algorithm: heatbath}
thermalisation: {heating: 8, measuring: 50}
production: {updates: 3000}
plots: false
