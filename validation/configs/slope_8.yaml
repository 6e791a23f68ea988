# The default method on the lattice of multicanonical_8.yaml. It is run with the seed 301.
lattice: [8, 20, 20, 20]
temperature: {min: 2.5, max: 3.2}
