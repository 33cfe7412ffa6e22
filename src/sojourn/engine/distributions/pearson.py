"""The whole Pearson family, with the gamma and the beta, by one method that does not know the types apart.

For a standardised variable `z` with density `f`, the family is defined by `(τ f)' = -z f`, where
`τ(z) = 1 - c + b z + c z²` (Stein's kernel; `b` is the tilt and `c` the curve). The share beyond `z` is `τ f R`, and
the ratio `R`, which is Mills's for the normal, solves the linear equation `τ R' = z R - 1`. That is integrated by
Taylor series from the tail inwards, the direction in which errors die out, and kept at knots. Near a finite end `R`
is a power series in the distance to that end. Nothing blows up at the borders between types, and both tails keep
their relative accuracy.

Each side of the mean has its own table, on which `z >= 0` points outwards. A place is given both by `z` and by its
distance `d` from the end, since either may be too small to recover from the other.
"""

import math

from sojourn.jit import Floats, inline, stack

INF, NAN = math.inf, math.nan
KNOTS = 64
# A side: τ's coefficients; the root of its discriminant; the distance to the end; where the series takes over;
# log(τ f) at the mean; the count of knots; then z and R at each.
TILT, CURVE, SPREAD, END, NEAR, LOG_CENTRE, COUNT, KNOT = range(8)
SIDE_SIZE = KNOT + 2 * KNOTS
# A table: mean and sd, the ends, and the two sides.
MEAN, SD, LOW, HIGH, UPPER = range(5)
LOWER = UPPER + SIDE_SIZE
SIZE = LOWER + SIDE_SIZE

_MOST_STEPS = 600
_FORGET = 40.0  # e-folds of τ f over which a wrong start fades below rounding
_KEEP = 30.0  # e-folds of τ f that the knots cover
_FARTHEST = 1e150
_TERMS = 90
_INVERSES = tuple(1 / max(n, 1) for n in range(_TERMS + 2))


def from_moments(table: Floats, mean: float, sd: float, skewness: float, kurtosis: float) -> bool:
    square = skewness * skewness
    scale = 6 * (kurtosis - square - 1)
    bend = 2 * kurtosis - 3 * square - 6
    if abs(bend) < 2e-15 * kurtosis:  # type III, but for rounding
        bend = 0.0
    if not (scale > 0 and build(table, mean, sd, skewness * (kurtosis + 3) / scale, bend / scale)):
        return False
    if abs(table[LOW]) < 2e-14 * mean:
        table[LOW] = 0.0
    return True


def gamma(table: Floats, shape: float, scale: float) -> bool:
    root = math.sqrt(shape)
    valid = build(table, shape * scale, root * scale, 1 / root, 0.0)
    table[LOW] = 0.0
    return valid


def beta(table: Floats, a: float, b: float) -> bool:
    size = a + b
    sd = math.sqrt(a * b / (size + 1)) / size
    valid = build(table, a / size, sd, (b - a) / (size * size * sd), -1 / size)
    table[LOW], table[HIGH] = 0.0, 1.0
    return valid


def build(table: Floats, mean: float, sd: float, tilt: float, curve: float) -> bool:
    upper, lower = table + UPPER, table + LOWER
    whole = _build_side(upper, tilt, curve) + _build_side(lower, -tilt, curve)
    upper[LOG_CENTRE] = lower[LOG_CENTRE] = -math.log(whole)
    table[MEAN], table[SD] = mean, sd
    table[LOW], table[HIGH] = mean - sd * lower[END], mean + sd * upper[END]
    return 0 < whole < INF and 0 < sd < INF and mean < INF


def _build_side(side: Floats, tilt: float, curve: float) -> float:
    square = tilt * tilt - 4 * curve * (1 - curve)
    spread = math.copysign(math.sqrt(abs(square)), square)  # negative for complex roots
    end, near = INF, 0.0
    if spread >= 0 and (tilt < 0 or curve < 0):
        end = 2 * (1 - curve) / (spread - tilt) if tilt < 0 else (spread + tilt) / (-2 * curve)
        near = end / 2 if curve == 0 else min(end, spread / abs(curve)) / 2
    side[TILT], side[CURVE], side[SPREAD], side[END], side[NEAR], side[COUNT] = tilt, curve, spread, end, near, 0.0
    return _integrated(side, 0.0, end, True)


@inline
def kernel(side: Floats, z: float, d: float) -> float:
    if d < z:
        return d * (side[SPREAD] + side[CURVE] * d)
    return max(1 - side[CURVE] + z * (side[TILT] + side[CURVE] * z), 1e-300)


@inline
def kernel_slope(side: Floats, z: float, d: float) -> float:
    return -side[SPREAD] - 2 * side[CURVE] * d if d < z else side[TILT] + 2 * side[CURVE] * z


def _integrated(side: Floats, z: float, d: float, record: bool) -> float:
    """R at a place: walk outwards until the start no longer matters, then integrate back."""
    places, distances, widths = stack(Floats, _MOST_STEPS), stack(Floats, _MOST_STEPS), stack(Floats, _MOST_STEPS)
    places[0], distances[0] = z, d
    count, kept, fall = 0, 0, 0.0
    while d > side[NEAR] and fall < (_FORGET + _KEEP if record else _FORGET):
        tau = kernel(side, z, d)
        # A quarter of the way to the nearest root of τ, and no more than about two e-folds.
        reach = 2 * tau / (abs(kernel_slope(side, z, d)) + side[SPREAD])
        if side[SPREAD] < 0:
            reach = math.sqrt(tau / side[CURVE])
        width = min(reach / 4, 2 * tau / (z + math.sqrt(2 * tau)))
        count += 1
        if count == _MOST_STEPS or not width > 0:
            return 1 / z if width == 0 else NAN
        fall += width * (z + width / 2) / kernel(side, z + width / 2, d - width / 2)
        z, d = z + width, d - width
        places[count], distances[count], widths[count] = z, d, width
        if fall < _KEEP and count < KNOTS:
            kept = count
    value = _series(side, d)[0] if d <= side[NEAR] else 1 / z
    for k in range(count, -1, -1):
        if record and k <= kept:
            side[KNOT + 2 * k], side[KNOT + 2 * k + 1] = places[k], value
        if k > 0:
            value = _taylor(side, places[k], distances[k], value, -widths[k])
    if record:
        side[COUNT] = kept + 1
    return value


def _taylor(side: Floats, z: float, d: float, value: float, step: float) -> float:
    scaled, slope, curve = step / kernel(side, z, d), kernel_slope(side, z, d), side[CURVE]
    before, term = value, (z * value - 1) * scaled
    change = term
    for n in range(1, _TERMS):
        factor = scaled * _INVERSES[n + 1]
        before, term = term, (z - n * slope) * factor * term + (1 - curve * (n - 1)) * step * factor * before
        change += term
        if abs(term) + abs(before) < 3e-17 * value:
            break
    return value + change


def _series(side: Floats, d: float) -> tuple[float, float]:
    """R and 1 - z R, near a finite end."""
    end, spread, curve = side[END], side[SPREAD], side[CURVE]
    term = 1 / end
    value, excess = term, 0.0
    for n in range(1, 2 * _TERMS):
        shared = term * d / (spread * n + end)
        term = shared * (1 - curve * (n - 1))
        value += term
        excess += shared * (spread * n + end * curve * (n - 1))
        if abs(term) * n < 1e-17 * value * min(excess, 1.0) or term == 0:
            break
    return value, excess


def ratio(side: Floats, z: float, d: float) -> float:
    if d <= side[NEAR]:
        return _series(side, d)[0]
    first, last = 0, int(side[COUNT]) - 1
    if not z <= side[KNOT + 2 * last]:
        return _integrated(side, z, d, False)
    while first < last:
        middle = (first + last) >> 1
        if side[KNOT + 2 * middle] < z:
            first = middle + 1
        else:
            last = middle
    knot = side[KNOT + 2 * last]
    return _taylor(side, knot, side[END] - knot, side[KNOT + 2 * last + 1], z - knot)


def log_weight(side: Floats, z: float, d: float) -> float:
    """log(τ f), which falls by the integral of z / τ. Each branch is the form of it that does not cancel."""
    start = 1 - side[CURVE]
    spread = side[SPREAD] * z / start
    # τ / τ(0) = 1 + total + product = (1 + a) (1 + b), with b - a = spread if the roots are real.
    total, product = side[TILT] * z / start, side[CURVE] * z * z / start
    largest = (abs(total) + spread) / 2 if spread >= 0 else math.sqrt(product)
    if largest < 0.25:
        before, term, integral = 0.0, 1.0, 0.5
        for n in range(3, _TERMS):
            before, term = term, -total * term - product * before
            integral += term * _INVERSES[n]
            if abs(term) + abs(before) < 1e-16:
                break
        return side[LOG_CENTRE] - z * z / start * integral
    if spread < 0:
        angle = 2 * math.atan2(-spread, 2 + total) / -spread
        return side[LOG_CENTRE] - (math.log(kernel(side, z, d) / start) - total * angle) / (2 * side[CURVE])
    a = -largest if total < 0 else product / largest
    b = -product / largest if total < 0 else largest
    inner = d / side[END] if d < z else 1 + a
    log_a = math.log(inner) if d < z else math.log1p(a)
    log_b = math.log(inner + spread) if b < -0.5 else math.log1p(b)
    if spread > largest / 2:
        difference = (1.0 if a == 0 else log_a / a) - (1.0 if b == 0 else log_b / b)
        return side[LOG_CENTRE] - z * z / start * difference / spread
    angle = 1 / inner if spread == 0 else math.log1p(spread / inner) / spread
    return side[LOG_CENTRE] - (log_a + log_b - total * angle) / (2 * side[CURVE])


def log_tail(side: Floats, z: float, d: float) -> float:
    return -INF if d <= 0 else log_weight(side, z, d) + math.log(ratio(side, z, d))


def place(table: Floats, x: float) -> tuple[bool, float, float]:
    """Whether x is on the upper side, and its z and d there."""
    z = (x - table[MEAN]) / table[SD]
    return z >= 0, min(abs(z), _FARTHEST), (table[HIGH] - x if z >= 0 else x - table[LOW]) / table[SD]


def log_survival(table: Floats, upper: bool, z: float, d: float) -> float:
    return log_tail(table + UPPER, z, d) if upper else math.log1p(-math.exp(log_tail(table + LOWER, z, d)))


def log_density(table: Floats, upper: bool, z: float, d: float) -> float:
    side = table + (UPPER if upper else LOWER)
    if d > 0:
        return log_weight(side, z, d) - math.log(kernel(side, z, d)) - math.log(table[SD])
    power = side[END] / side[SPREAD]
    if d < 0 or power > 1 + 1e-12:
        return -INF
    if power < 1 - 1e-12:
        return INF
    d = 1e-17 * side[NEAR]
    return log_weight(side, side[END], d) - math.log(kernel(side, side[END], d) * table[SD])


def hazard(table: Floats, upper: bool, z: float, d: float) -> float:
    if not upper:
        return math.exp(log_density(table, upper, z, d) - log_survival(table, upper, z, d))
    side = table + UPPER
    return INF if d <= 0 else 1 / (kernel(side, z, d) * ratio(side, z, d) * table[SD])


def mean_residual(table: Floats, upper: bool, z: float, d: float) -> float:
    """From the defining equation, the first moment beyond a place is τ f."""
    if not upper:
        weight = 0.0 if d <= 0 else math.exp(log_weight(table + LOWER, z, d) - log_survival(table, upper, z, d))
        return table[SD] * (z + weight)
    side = table + UPPER
    if d <= side[NEAR]:
        value, excess = _series(side, max(d, 0.0))
        return table[SD] * excess / value
    value = ratio(side, z, d)
    excess = 1 - z * value
    # Where that has cancelled, the hazard barely changes over the time that is left.
    return table[SD] * (excess / value if excess > 1e-8 else kernel(side, z, d) * value)


def quantile(table: Floats, log_left: float) -> tuple[bool, float, float]:
    """The place where the log of the survival is `log_left`, by Newton's method within a bracket."""
    upper = log_left <= table[UPPER + LOG_CENTRE] + math.log(table[UPPER + KNOT + 1])
    side = table + (UPPER if upper else LOWER)
    target = log_left if upper else math.log(-math.expm1(log_left))
    end = side[END]
    if target == -INF:
        return upper, min(end, _FARTHEST), 0.0 if end < INF else INF
    # The unknown v is log(1 + z), or log(end / d): either makes a power tail a straight line.
    low, high = 0.0, 680.0 if end < INF else math.log(_FARTHEST)
    z = math.sqrt(max(-2 * target - math.log(4 - 8 * target), 0.0)) if target < -1.4 else 0.0
    v = min(z / end, 4.0) if end < INF else math.log1p(z)
    done = False
    for _ in range(200):
        z, d = (-end * math.expm1(-v) if end < INF else math.expm1(v)), end * math.exp(-v)
        if done:
            break
        value = ratio(side, z, d)
        found = log_weight(side, z, d) + math.log(value)
        miss = found - target
        done = abs(miss) <= 1e-8 * min(1.0, -target)
        low, high = (v if miss > 0 else low), (high if miss > 0 else v)
        if miss < 0 and not done:  # from too far out, steps on log(-log) return faster
            miss = found * math.log(found / target)
        v += miss * value * (kernel(side, z, d) / (d if end < INF else 1 + z))
        if not (done or low < v < high):
            v = (low + high) / 2
            done = high - low <= 1e-15 * high
        v = max(v, 0.0)
    return upper, z, d


def age(table: Floats, upper: bool, z: float, d: float) -> float:
    if d < z:
        return table[HIGH] - table[SD] * d if upper else table[LOW] + table[SD] * d
    return table[MEAN] + table[SD] * (z if upper else -z)
