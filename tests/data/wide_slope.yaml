# So wide a range that a chord between two points of the curve misses it by many errors.
model: gaussian
method: slope
estimator: improved
slope: {points: 3}
gaussian: {variables: 30, extra: 22, bound: 1}
beta: {min: 1, max: 50, report: [2, 10, 50]}
topology: {check_every: 1, block_lengths: fixed}
thermalisation: {heating: 8, measuring: 50}
production: {updates: 2500}
plots: false
