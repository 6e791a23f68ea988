# The local estimator beside the whole box, at Nt = 4.
method: slope
estimator: local
local: {cross_check: true}
lattice: [4, 12, 12, 12]
beta: {min: 6.3, max: 6.5, report: [6.5]}
topology: {flow_time: 1.2, check_every: [4, 1]}
slope: {points: 3}
production: {updates: 20000}
plots: false
