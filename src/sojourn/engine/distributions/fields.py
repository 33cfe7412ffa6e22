"""A duration's block: the doubles that its kernels read."""

# How a block is evaluated. The exponential and the uniform are the two ends of POWER.
POWER, PEARSON, LOGNORMAL, WEIBULL, KUMARASWAMY, ATOMS, FORMULA = range(7)

# Every block starts alike. The support runs from LOW to HIGH, which may be infinite, and inside it all is smooth but
# for atoms. Near the ends, the share that has left goes as (x - LOW)^LOW_POWER and the share that is left as
# (HIGH - x)^HIGH_POWER; a power is infinite where the end is flatter than any. LOG_KEPT is the log of the share of a
# Pearson distribution above 0. A, B and SCALE belong to the kind.
KIND, MEAN, SD, LOW, HIGH, LOW_POWER, HIGH_POWER, ATOM_COUNT, LOG_KEPT, A, B, SCALE, BODY = range(13)
# The body is a Pearson table, or for each atom by rising age: the age, its share, the share left after it, and the
# mean time that those left have still to go.
ATOM_AGE, ATOM_SHARE, ATOM_LEFT, ATOM_RESIDUAL, ATOM_SIZE = range(5)
