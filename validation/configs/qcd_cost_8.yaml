# The cost of a trajectory with physical quarks at Nt = 8. It is far too short for a result.
lattice: [8, 20, 20, 20]
quarks: physical
temperature: {min: 420 MeV, max: 1200 MeV}
thermalisation: {heating: 16, tuning: 24, measuring: 10}
slope: {settling: 8}
production: {updates: 48}
plots: false
