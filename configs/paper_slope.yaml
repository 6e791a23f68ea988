# The table of arXiv:2103.01069 on its own lattice. One seed takes under half an hour of a Zen 5,
# and analyze merges several: see docs/validation.md.
method: slope
estimator: local
lattice: [10, 32, 32, 36]
beta:
  min: 6.99311                # 2.8 Tc
  max: 7.9788
  report: [7.1771, 7.2885, 7.4764, 7.7629, 7.9788]   # 3.5, 4, 5, 7 and 9 Tc
topology:
  check_every: 5
slope:
  points: 3
  settling: 60
thermalisation:
  measuring: 20
production:
  updates: 2400
checkpoint:
  every: 5min
