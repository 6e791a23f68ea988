# χ(T) of QCD at the physical point in the continuum limit. It needs a cluster: ask hpc-muca plan.
# With Nt = 6 the limit is only a first look, and is marked unreliable: see docs/qcd.md.
study:
  lattices: [6x18^3, 8x24^3, 10x30^3]
  seeds: 2
quarks: physical
temperature: {min: 420 MeV, max: 1.2 GeV}
anchor: {temperature: 420 MeV}
