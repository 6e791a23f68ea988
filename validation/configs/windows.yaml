# The Gaussian model across 110 widths of S, where one W would need 25,000 updates per round trip.
# Exactly, ln_ratio(3) = −11 ln 3 = −12.085.
model: gaussian
gaussian: {variables: 20000}
beta: {min: 1, max: 3, report: [2, 3]}
weight: {windows: auto}
production: {updates: 60000}
plots: false
