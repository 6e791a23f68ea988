# The lattice, range and algorithm of arXiv:2103.01069, in double precision.
# The paper does not give its integrator's order, its step count or its number of knots.
method: multicanonical
estimator: plain
lattice: [10, 32, 32, 36]
beta:
  min: 6.9076                 # 2.5 Tc
  max: 8.01951                # 9.4 Tc
  reference: 6.99311          # 2.8 Tc
  report: [7.1771, 7.2885, 7.4764, 7.7629, 7.9788]   # 3.5, 4, 5, 7 and 9 Tc
seed: 1
update:
  algorithm: hmc
  precision: double
  integrator: omf4
  trajectory_length: 0.75
topology:
  flow_time: 2.4
  flow_integrator: rk3
  flow_step: 0.1
  check_every: [10, 5]
  edge_moves: false
  block_lengths: fixed
thermalisation:               # the range spans 300 widths of S, so a rough ⟨S⟩ is enough
  tuning: 20
  measuring: 30
weight:
  builder: paper
  windows: 1
  knots: 24
  initial_change: 100
production:
  updates: 6000000            # the paper has 6.8 million in Q = 0 and 4.9 million in |Q| = 1
checkpoint:
  every: 15min
