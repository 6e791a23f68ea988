# The anchor of the paper's table: χ itself at Nt = 10 and 2.8 Tc, in a box with Ns/Nt = 2.
method: charge
lattice: [10, 20, 20, 20]
beta: {report: [6.99311]}
production: {updates: 13000}
