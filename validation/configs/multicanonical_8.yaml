# The multicanonical method with every other default. It is run with the seeds 201 to 203.
method: multicanonical
lattice: [8, 20, 20, 20]
temperature: {min: 2.5, max: 3.2}
