# The local estimator beside the whole box, at Nt = 6.
method: slope
estimator: local
local: {cross_check: true}
lattice: [6, 16, 16, 16]
beta: {min: 6.7, max: 6.9, report: [6.9]}
topology: {flow_time: 1.44, check_every: [20, 2]}
slope: {points: 3}
production: {updates: 20000}
seed: 2
plots: false
