# The first row of the table of arXiv:2103.01069, by its own method on its own lattice, in windows.
method: multicanonical
estimator: local
lattice: [10, 32, 32, 36]
beta:
  min: 6.99311                # 2.8 Tc
  max: 7.1771                 # 3.5 Tc
  report: [7.1771]
weight:
  windows: auto
update:
  overrelaxation: 2
topology:
  check_every: 4
thermalisation:
  measuring: 40
production:
  updates: 7200
checkpoint:
  every: 5min
