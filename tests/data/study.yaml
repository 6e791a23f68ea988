# Far too coarse and short for physics. Its scale puts both lattices at couplings where calorons live.
study: {lattices: [4x4x6x6, 6x4x6x6], seeds: 2, updates: [60, 48]}
temperature: {min: 1.02, max: 1.48}
scale: {beta: [5.7, 6.1], r0_over_a: [3, 6.75]}
method: slope
slope: {points: 3, settling: 4}
topology: {flow_time: 0.6}
thermalisation: {measuring: 10}
plots: false
