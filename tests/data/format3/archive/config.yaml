# The archive, in format 3, of a run in windows with the local estimator.
method: multicanonical
estimator: local
lattice: [4, 10, 10, 10]
beta: {min: 6.2, max: 6.25, report: [6.25]}
weight: {windows: 2}
update: {overrelaxation: 1}
topology: {flow_time: 0.96, check_every: 1}
thermalisation: {heating: 12, measuring: 20}
production: {updates: 200}
plots: false
