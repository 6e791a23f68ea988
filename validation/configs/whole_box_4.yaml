# The local estimator beside the whole box, at Nt = 4, in the narrowest box that it accepts.
method: slope
estimator: local
local: {cross_check: true}
lattice: [4, 10, 10, 10]
beta: {min: 6.3, max: 6.5, report: [6.5]}
topology: {flow_time: 1.2, check_every: [4, 1]}
slope: {points: 3}
production: {updates: 25000}
plots: false
