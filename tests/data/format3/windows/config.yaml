# A finished run in two windows, in checkpoint format 3. It names no method.
lattice: [4, 4, 4, 4]
beta: {min: 5.6, max: 5.9, report: [5.75, 5.9]}
weight: {windows: 2}
update: {overrelaxation: 1}
topology: {flow_time: 0.3}
thermalisation: {heating: 10, measuring: 30}
production: {updates: 300}
plots: false
