# The local estimator's cost and scatter on 8×24³. It is run with the seeds 1 to 8.
method: slope
estimator: local
lattice: [8, 24, 24, 24]
beta: {min: 7.0, max: 7.2, report: [7.2]}
topology: {check_every: 3}
slope: {points: 3, settling: 40}
thermalisation: {measuring: 20}
production: {updates: 720}
plots: false
