# The Gaussian model, small, with a sector that leaks: over half of its blocks at β = 1, a fifth at 4.
# It has one W across the whole range, and blocks of one length. windows.yaml has windows.
method: multicanonical
model: gaussian
gaussian: {variables: 30, extra: 22, bound: 0.6}
beta: {min: 1, max: 4, report: [2, 4]}
update: {integrator: leapfrog, trajectory_length: 0.9}
weight: {windows: 1}
topology: {check_every: 1, block_lengths: fixed}
thermalisation: {heating: 8, tuning: 20, measuring: 50}
production: {updates: 3000}
plots: false
