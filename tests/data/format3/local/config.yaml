# A run of the local estimator in checkpoint format 3 that was stopped during production.
method: slope
estimator: local
lattice: [4, 10, 10, 10]
beta: {min: 6.2, max: 6.3, report: [6.25, 6.3]}
update: {overrelaxation: 1}
topology: {flow_time: 0.96, check_every: 1}
slope: {points: 3, settling: 8}
thermalisation: {heating: 12, measuring: 20}
production: {updates: 150}
plots: false
