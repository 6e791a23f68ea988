# The Gaussian model of the paper's appendix, with a second sector that leaks. Exactly,
# ln_ratio(β) = −11 ln(β/β₀) + ln[erf(0.8 √(β/2)) / erf(0.8 √(β₀/2))], which is −7.372 at β = 2.
model: gaussian
gaussian:
  variables: 200
  extra: 22
  bound: 0.8
beta:
  min: 1
  max: 2
update:
  integrator: omf2
  trajectory_length: 1.2
topology:
  check_every: 1
production:
  updates: 20000
