"""The numbers by which an OdeSystem and the solvers' kernels understand each other."""

# What a variable is. A counter, like a compartment, cannot be negative, but is never said to empty.
COMPARTMENT, SIGNED, COUNTER = range(3)
# What a watched value is, unless it is the slope of the watched value with that index.
SWITCH, PEAK = -1, -2

RESOLUTION = 2e-15  # times closer than this, relatively, are one
MOST_INTEGRALS = 31  # over the members of one compartment, if it has a speed or a `weighted` sum
