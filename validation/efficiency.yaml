# The benchmark of efficiency.py, from 2.5 to 3.2 Tc.
method: multicanonical
lattice: [6, 12, 12, 12]
beta: {min: 6.5, max: 6.7, report: [6.7]}
topology: {flow_integrator: rk3}    # as in the paper, with which every row is compared
checkpoint: {every: 5min}
