# The anchor at the cold end of qcd.yaml, which takes under an hour. That at the hot end takes four:
# --set seed=2 --set 'temperature.report=[1200 MeV]' --set production.updates=6000
method: charge
lattice: [6, 16, 16, 16]
quarks: physical
temperature: {report: [420 MeV]}
thermalisation: {measuring: 40}
production: {updates: 2000}
