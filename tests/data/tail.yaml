# The charge method on the Gaussian model, where Z1/Z0 is the weight of a tail.
method: charge
model: gaussian
gaussian: {variables: 4, bound: 4}
beta: {report: [1, 1.5]}
update: {integrator: leapfrog, trajectory_length: 0.9, steps: 3}
thermalisation: {measuring: 100, tuning: 0}
production: {updates: 2000}
