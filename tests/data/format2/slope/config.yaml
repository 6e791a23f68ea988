# A run in checkpoint format 2 that was stopped during production.
method: slope
lattice: [4, 4, 4, 4]
thermalisation: {heating: 10, tuning: 10, measuring: 30}
plots: false
beta: {min: 5.6, max: 5.8, report: [5.7, 5.8]}
update: {overrelaxation: 1}
topology: {flow_time: 0.3}
slope: {points: 3, settling: 8}
production: {updates: 1200}
