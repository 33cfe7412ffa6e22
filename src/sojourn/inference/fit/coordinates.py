"""The coordinates in which the posterior is sampled, as kernels: from them to the values, and a gradient back.

1. Each coordinate is shifted by a quadratic in the first few before it, which straightens a curved ridge.
2. A linear map removes the correlations.
3. The *top* coordinates, chiefly scales, stay. Each *latent* one is shifted and scaled as its normal approximation is,
   given those. That is non-centred where the data are weak and centred where they are strong, so neither makes a
   funnel (Papaspiliopoulos, Roberts and Sköld, Statist. Sci. 22, 2007).
4. A map that is the identity away from the ends of a range keeps each coordinate within it.
5. A positive parameter is the exponential of its coordinate.
"""

import math

from sojourn.jit import Floats, Ints, Struct, inline

# The terms of a latent coordinate. Each is linear in the others' shifts from their anchor.
PRIOR_PRECISION, PRIOR_MEAN, DATA_SCALE, DATA_PULL, TERMS = range(5)  # the first and third as logarithms


class Coordinates(Struct):
    """The `top` coordinates come first, and the latent ones after. Matrices are stored by column."""

    size: int
    top: int
    order: Ints  # the parameter of each coordinate
    bending: int  # how many coordinates make the quadratic
    bends: Floats  # by pair of those
    whitening: Floats
    centre: Floats
    anchor: Floats  # of the top ones after step 4, and of the latent ones before it
    basis: Floats
    informed: Floats  # the data's precision in each direction of the basis
    terms: Floats  # by direction, term, and then the constant and each top coordinate
    low: Floats
    high: Floats
    width: Floats  # of the bend at each end
    logarithmic: Ints
    # What `place` leaves.
    whitened: Floats
    found: Floats  # by direction and term
    unbounded: Floats
    shifts: Floats
    slopes: Floats  # of step 4, and then of the logarithm of that
    values: Floats  # by parameter
    work: Floats  # two vectors


@inline
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


def _bounded(c: Coordinates, i: int) -> float:
    """Steps 4 and 5. The answer is the logarithm of their derivative, less a constant."""
    x, width, slope, bend = c.unbounded[i], c.width[i], 0.0, 0.0
    z, below, above = x, (c.low[i] - x) / width, (x - c.high[i]) / width
    if c.low[i] > -math.inf:
        part = _softplus(below)
        z, slope, bend = z + width * part, slope - part, bend - math.expm1(-part) / width
    if c.high[i] < math.inf:
        part = _softplus(above)
        z, slope, bend = z - width * part, slope - part, bend + math.expm1(-part) / width
    z = min(max(z, c.low[i]), c.high[i])
    c.slopes[i], c.slopes[c.size + i] = -math.exp(slope) * math.expm1(below + above), bend
    c.shifts[i], c.values[c.order[i]] = z - c.anchor[i], math.exp(z) if c.logarithmic[i] else z
    return slope + z * c.logarithmic[i]


@inline
def _add_to(target: Floats, source: Floats, factor: float, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@inline
def _dot(x: Floats, y: Floats, count: int) -> float:
    a = b = 0.0
    for i in range(0, count - 1, 2):
        a, b = a + x[i] * y[i], b + x[i + 1] * y[i + 1]
    return a + b + (x[count - 1] * y[count - 1] if count % 2 else 0.0)


def place(c: Coordinates, position: Floats) -> float:
    """Set the `values`. The answer is the logarithm of the Jacobian's determinant, less a constant."""
    size, top, count, total = c.size, c.top, c.size - c.top, 0.0
    for i in range(size):
        c.work[i], c.whitened[i], c.unbounded[i] = position[i], c.centre[i], c.anchor[i]
    bends = c.bends
    for i in range(c.bending):
        for j in range(i, c.bending):
            _add_to(c.work + j, bends + j, position[i] * position[j], size - j)
            bends += size
    for j in range(size):
        _add_to(c.whitened, c.whitening + j * size, c.work[j], size)
    for i in range(top):
        c.unbounded[i] = c.whitened[i]
        total += _bounded(c, i)
    for k in range(count):
        own = c.found + TERMS * k
        for term in range(TERMS):
            row = c.terms + (TERMS * k + term) * (1 + top)
            own[term] = row[0] + _dot(row + 1, c.shifts, top)
        own[PRIOR_PRECISION], own[DATA_SCALE] = math.exp(own[PRIOR_PRECISION]), math.exp(own[DATA_SCALE])
        precision = own[PRIOR_PRECISION] + own[DATA_SCALE] * c.informed[k]
        mean = (own[PRIOR_PRECISION] * own[PRIOR_MEAN] + own[DATA_SCALE] * own[DATA_PULL]) / precision
        _add_to(c.unbounded + top, c.basis + k * count, mean + c.whitened[top + k] / math.sqrt(precision), count)
        total -= math.log(precision) / 2
    for i in range(top, size):
        total += _bounded(c, i)
    return total


@inline
def _through_bounds(c: Coordinates, i: int, by_value: Floats, by_shift: float) -> float:
    k = c.order[i]
    by_shift += by_value[k] * c.values[k] + 1 if c.logarithmic[i] else by_value[k]
    return by_shift * c.slopes[i] + c.slopes[c.size + i]


def pull_back(c: Coordinates, position: Floats, by_value: Floats, gradient: Floats) -> None:
    """After `place`: from the gradient of a log density in the values to that in the position, with the Jacobian."""
    size, top, count, by_whitened, by_latent = c.size, c.top, c.size - c.top, c.work, c.work + c.size
    for i in range(top):
        by_whitened[i] = 0.0
    for i in range(top, size):
        by_latent[i - top] = _through_bounds(c, i, by_value, 0.0)
    for k in range(count):
        own, rows, outer = (
            c.found + TERMS * k,
            c.terms + TERMS * k * (1 + top) + 1,
            _dot(c.basis + k * count, by_latent, count),
        )
        prior, scale = own[PRIOR_PRECISION], own[DATA_SCALE]
        precision = prior + scale * c.informed[k]
        root, mean = math.sqrt(precision), (prior * own[PRIOR_MEAN] + scale * own[DATA_PULL]) / precision
        by_whitened[top + k], by_sum = outer / root, outer / precision
        by_precision = -by_sum * (mean + c.whitened[top + k] / (2 * root)) - 0.5 / precision
        _add_to(by_whitened, rows + PRIOR_PRECISION * (1 + top), prior * (by_precision + by_sum * own[PRIOR_MEAN]), top)
        _add_to(by_whitened, rows + PRIOR_MEAN * (1 + top), prior * by_sum, top)
        by_scale = scale * (c.informed[k] * by_precision + by_sum * own[DATA_PULL])
        _add_to(by_whitened, rows + DATA_SCALE * (1 + top), by_scale, top)
        _add_to(by_whitened, rows + DATA_PULL * (1 + top), scale * by_sum, top)
    for i in range(top):
        by_whitened[i] = _through_bounds(c, i, by_value, by_whitened[i])
    for j in range(size):
        gradient[j] = by_latent[j] = _dot(c.whitening + j * size, by_whitened, size)
    bends = c.bends
    for i in range(c.bending):
        for j in range(i, c.bending):
            outer, bends = _dot(bends + j, by_latent + j, size - j), bends + size
            gradient[i] += outer * position[j]
            gradient[j] += outer * position[i]
