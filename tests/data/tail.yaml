# The charge method on the Gaussian model, where Z1/Z0 is the weight of a tail.
method: charge
model: gaussian
gaussian: {variables: 4, bound: 3.2}
beta: {report: [1, 1.2]}
update: {integrator: leapfrog, trajectory_length: 0.7, steps: 2}
thermalisation: {measuring: 100, tuning: 0}
production: {updates: 2000}
plots: false
