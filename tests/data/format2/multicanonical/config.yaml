# A finished run in checkpoint format 2, with an anchor and saved fields.
lattice: [4, 4, 4, 4]
thermalisation: {heating: 10, tuning: 10, measuring: 30}
plots: false
beta: {min: 5.6, max: 5.8, report: [5.7, 5.8]}
update: {overrelaxation: 1}
topology: {flow_time: 0.3}
production: {updates: 300}
anchor: {updates: 300}
charge: {smearing: 2}
save: {every: 400}
