# About the smallest run in which the local estimator applies.
method: slope
estimator: local
lattice: [4, 12, 12, 12]
beta: {min: 6.2, max: 6.3, report: [6.25, 6.3]}
update: {overrelaxation: 1}
topology: {flow_time: 0.96, check_every: 1}
slope: {points: 3, settling: 8}
thermalisation: {heating: 12, measuring: 20}
production: {updates: 90}
plots: false
