# A finished run in checkpoint format 2.
method: charge
lattice: [4, 4, 4, 4]
thermalisation: {heating: 10, tuning: 10, measuring: 30}
plots: false
beta: {report: [5.6, 5.7]}
topology: {flow_time: 0.3}
charge: {smearing: 2}
production: {updates: 300}
