# A whole SU(3) run in seconds. The short flow lets |Q| = 1 live on so small a lattice.
lattice: [4, 4, 6, 6]
beta: {min: 5.7, max: 5.9, reference: 5.75, report: [5.8, 5.9]}
update: {overrelaxation: 1}
topology: {flow_time: 0.6}
thermalisation: {heating: 10, tuning: 20, measuring: 60}
production: {updates: 400}
plots: false
