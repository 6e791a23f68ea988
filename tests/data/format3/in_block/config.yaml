# A finished run in checkpoint format 3, with an estimator that is no longer offered.
method: slope
estimator: in_block
lattice: [4, 4, 4, 4]
beta: {min: 5.6, max: 5.8, report: [5.7, 5.8]}
update: {overrelaxation: 1}
topology: {flow_time: 0.3}
slope: {points: 3, settling: 8}
thermalisation: {heating: 10, measuring: 30}
production: {updates: 150}
plots: false
