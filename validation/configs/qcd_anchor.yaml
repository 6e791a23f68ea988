# The anchor at the cold end of qcd.yaml, which takes under an hour. The other end takes three, with
# --set 'temperature.report=[1200 MeV]' --set production.updates=6000.
# There --set weight.reuse=validation/data/qcd_bias_1200 saves building the bias potential.
method: charge
lattice: [6, 16, 16, 16]
quarks: physical
temperature: {report: [420 MeV]}
thermalisation: {measuring: 40}
production: {updates: 2000}
