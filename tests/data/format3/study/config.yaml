# A finished study in checkpoint format 3. Its scale is made up.
study: {lattices: [4x4x4x4, 6x4x4x4], seeds: 1, updates: [60, 48]}
temperature: {min: 1.02, max: 1.3}
scale: {beta: [5.5, 5.9], r0_over_a: [3, 6]}
method: slope
slope: {points: 3, settling: 4}
topology: {flow_time: 0.3}
thermalisation: {measuring: 10}
plots: false
