# Just above Tc the Polyakov loop is far slower than S. It is run with the seeds 1 to 20.
lattice: [4, 8, 8, 8]
beta: {min: 5.72, max: 5.80, report: [5.80]}
production: {updates: 3000}
plots: false
