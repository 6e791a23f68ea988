# 2+1 flavours with two stout steps and Symanzik's action. The line is an example, and is not one of
# constant physics: give your own, with your own scale. hpc-muca plan forecasts its cost.
method: slope
lattice: [8, 24, 24, 24]
action: symanzik
quarks:
  flavours: [2, 1]
  line:
    - [3.85, 0.0040, 0.040]
    - [4.00, 0.0027, 0.027]
  stout: {steps: 2, rho: 0.15}
beta: {min: 3.85, max: 4.00}
slope: {points: 3}
production: {updates: 100000}
