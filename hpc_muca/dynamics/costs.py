"""The arithmetic in each piece of work on an SU(3) lattice, in products of two matrices per link.

Self-tuning weighs costs by these counts and never by a clock, so that a run is reproducible.
"""

FORCE = 9.0
MOVE = 3.0  # an exponential and a product
ACTION = 2.25
MOMENTA = 6.0  # eight normal numbers
# A sweep shares no products between links, and its SU(2) steps divide and take roots. These two
# are therefore the products that take as long in small cells of odd extent. Elsewhere it is half.
OVERRELAXATION = 30.0
HEATBATH = 38.0
CHARGE = 78.0
STOUT_STEP = FORCE + MOVE  # or a stage of the flow
CLOVER = 18.0
CORRECTION = 12.0  # of the clover charge, from the field strengths of neighbouring sites
PUSH = 3  # the bias force, in measurements of the smeared charge
RECTANGLES = 54.0
ITERATION = 1.5  # of the quarks' solver
