# The run stored in this folder, in format 1, was stopped halfway through production.
lattice: [4, 4, 4, 4]
beta: {min: 5.6, max: 5.9, report: [5.8]}
topology: {flow_time: 0.3, check_every: [4, 2]}
thermalisation: {heating: 10, tuning: 10, measuring: 30}
production: {updates: 800}
