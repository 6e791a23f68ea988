# A finished run in checkpoint format 3, with a steering that is no longer offered.
method: charge
lattice: [4, 4, 4, 4]
beta: {report: [5.6]}
topology: {flow_time: 0.3}
charge: {smearing: 2, steering: accept_reject}
thermalisation: {heating: 10, tuning: 10, measuring: 30}
production: {updates: 300}
plots: false
