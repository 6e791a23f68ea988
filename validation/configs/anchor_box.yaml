# How χ depends on the box, at Nt = 6 and 2.2 Tc. The wide box is --set 'lattice=[6,18,18,18]'.
method: charge
lattice: [6, 12, 12, 12]
beta: {report: [6.4]}
production: {updates: 11000}
