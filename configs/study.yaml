# The continuum limit of χ(T)/χ(2.8 Tc), and its exponent. docs/study.md walks through it.
study:
  lattices: [8x24x24x24, 10x32x32x36, 12x36x36x36]
  second_volume: 8x16x16x16
  seeds: 2
  updates: [4400, 3750, 7200, 12000]
temperature: {min: 2.8, max: 7}
thermalisation: {measuring: 20}
slope: {settling: 60}
checkpoint: {every: 5min}
