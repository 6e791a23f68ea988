# The local estimator beside the whole box with physical quarks, at Nt = 4. A seed takes 40 minutes.
method: slope
local: {cross_check: true}
lattice: [4, 10, 10, 10]
quarks: physical
temperature: {min: 900 MeV, max: 1100 MeV}
topology: {flow_time: 1.2}
thermalisation: {measuring: 40}
production: {updates: 9000}
plots: false
