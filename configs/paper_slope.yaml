# The table of arXiv:2103.01069, on its own lattice, in a few core-hours: see docs/validation.md.
method: slope
lattice: [10, 32, 32, 36]
beta:
  min: 6.99311                # 2.8 Tc
  max: 7.9788
  report: [7.1771, 7.2885, 7.4764, 7.7629, 7.9788]   # 3.5, 4, 5, 7 and 9 Tc
update:
  algorithm: heatbath
topology:
  check_every: [40, 4]
slope:
  points: 3
thermalisation:
  measuring: 100
production:
  updates: 3690
checkpoint:
  every: 5min
