"""Derivatives of the hazard by age, of any order up to `MOST_ORDER`, without differences.

Every density here has an elementary logarithmic derivative, so its Taylor coefficients follow from a recurrence. The
hazard is the density over the survival function, whose own derivative is minus the density, and one division of power
series gives its coefficients (Griewank and Walther, Evaluating Derivatives, 2008, chapter 13). At the start of the
support the derivative is that from above.
"""

import math

from sojourn.engine.distributions import formula, pearson
from sojourn.engine.distributions.fields import (
    ATOMS,
    BODY,
    FORMULA,
    HIGH,
    KIND,
    KUMARASWAMY,
    LOG_KEPT,
    LOGNORMAL,
    LOW,
    PEARSON,
    POWER,
    SCALE,
    A,
    B,
)
from sojourn.engine.distributions.kernels import age_at, hazard, state_rate
from sojourn.jit import Floats, stack

INF, NAN = math.inf, math.nan
MOST_ORDER = 15
_TERMS = MOST_ORDER + 1
_TINY = 1e-100  # a distance from the start of the support, in sd, at which the density is a pure power
_WHOLE = 1e-12  # a power this near a whole number is one, but for rounding


def hazard_slope(block: Floats, x: float, order: int) -> float:
    if block[KIND] == PEARSON and block[LOW] <= x < block[HIGH]:
        upper, z, d = pearson.place(block + BODY, x)
        return _of_pearson(block + BODY, upper, z, d, order)
    return _slope(block, x, hazard(block, x), order)


def state_rate_slope(block: Floats, share: float, order: int) -> float:
    """The hazard's derivative by age, at the age where this share is left."""
    if block[KIND] == PEARSON and 0 < share < 1:
        upper, z, d = pearson.quantile(block + BODY, math.log(share) + block[LOG_KEPT])
        return _of_pearson(block + BODY, upper, z, d, order)
    if share <= 0 and block[HIGH] == INF:  # `state_rate` is level there
        return 0.0
    if share >= 1:
        return hazard_slope(block, block[LOW], order)
    return _slope(block, age_at(block, share), state_rate(block, share), order)


def _slope(block: Floats, x: float, rate: float, order: int) -> float:
    """`rate` is the hazard at x, which near the end of the support may be known better than x is."""
    kind = block[KIND]
    if math.isnan(rate) or order > MOST_ORDER:
        return NAN
    if x < block[LOW] or kind == ATOMS:
        return 0.0
    if kind == FORMULA:
        return formula.cumulative_hazard(block, x, order + 1)
    if kind == POWER:
        return math.gamma(order + 1.0) * rate * math.pow(block[A] * rate, order)
    if kind == PEARSON or (rate == INF and x > 0):
        return NAN
    terms = stack(Floats, _TERMS)
    if kind == LOGNORMAL:
        return 0.0 if rate == 0 else _of_lognormal(block, x, rate, order, terms)
    # The Weibull's hazard is a power of age. The Kumaraswamy's is b times the hazard of a density that is one.
    power, many = block[A] - 1, block[B] if kind == KUMARASWAMY else 1.0
    log_lead = math.log(block[A]) - block[A] * math.log(block[SCALE])
    if kind == KUMARASWAMY and 2 * x > block[SCALE]:
        log_lead = math.log(rate / many) - power * math.log(x)
    elif kind == KUMARASWAMY:
        log_lead -= math.log1p(-math.pow(x / block[SCALE], block[A]))
    _power_series(terms, log_lead, power, x, order)
    return many * _over_survival(terms, order) if kind == KUMARASWAMY else math.gamma(order + 1.0) * terms[order]


def _of_lognormal(block: Floats, x: float, rate: float, order: int, terms: Floats) -> float:
    """In units of x: (1 + e) f' = -(1 + (log(x) + log(1 + e) - meanlog) / sdlog²) f."""
    logarithmic, variance = stack(Floats, _TERMS), block[B] * block[B]
    logarithmic[0] = -1 - (math.log(x) - block[A]) / variance
    for n in range(1, order):
        logarithmic[n] = (1 - 2 * (n % 2)) / (n * variance) - logarithmic[n - 1]
    _from_logarithmic(terms, rate * x, logarithmic, order)
    return _over_survival(terms, order) / math.pow(x, order + 1)


def _of_pearson(table: Floats, upper: bool, z: float, d: float, order: int) -> float:
    """In units of the sd. `(τ f)' = -z f` makes the logarithmic derivative a line over a parabola."""
    if order > MOST_ORDER:
        return NAN
    side, terms, logarithmic = table + pearson.UPPER, stack(Floats, _TERMS), stack(Floats, _TERMS)
    if not upper:
        side = table + pearson.LOWER
    curve, sign, sd = side[pearson.CURVE], 1.0 if upper else -1.0, table[pearson.SD]
    if not upper and d < z and side[pearson.END] < _TERMS * side[pearson.SPREAD]:
        _near_start(table, d, order, terms)
    else:
        tau, tilt = pearson.kernel(side, z, d), sign * pearson.kernel_slope(side, z, d)
        logarithmic[0] = -(sign * z + tilt) / tau
        for n in range(1, order):
            earlier = 1 + 2 * curve if n == 1 else curve * logarithmic[n - 2]
            logarithmic[n] = -(tilt * logarithmic[n - 1] + earlier) / tau
        rate = pearson.hazard(table, upper, z, d)
        if rate == 0:
            return 0.0
        _from_logarithmic(terms, rate * sd, logarithmic, order)
    return _over_survival(terms, order) / math.pow(sd, order + 1)


def _near_start(table: Floats, d: float, order: int, terms: Floats) -> None:
    """The density is a power of d times a smooth factor. Kept apart, the power's derivatives do not cancel."""
    side, smooth, logarithmic = table + pearson.LOWER, stack(Floats, _TERMS), stack(Floats, _TERMS)
    end, spread, curve = side[pearson.END], side[pearson.SPREAD], side[pearson.CURVE]
    power, at = end / spread - 1, max(d, _TINY)
    log_rate = pearson.log_density(table, False, end - at, at) - pearson.log_survival(table, False, end - at, at)
    log_lead = log_rate + math.log(table[pearson.SD]) - power * math.log(at)
    _power_series(terms, log_lead, power, max(d, 0.0), order)
    logarithmic[0] = -(1 + (2 + power) * curve) / (spread + curve * d)
    for n in range(1, order):
        logarithmic[n] = -logarithmic[n - 1] * curve / (spread + curve * d)
    _from_logarithmic(smooth, 1.0, logarithmic, order)
    for n in range(order, 0, -1):
        for k in range(1, n + 1):
            terms[n] += terms[n - k] * smooth[k]


def _power_series(terms: Floats, log_lead: float, power: float, x: float, order: int) -> None:
    """The Taylor coefficients of `exp(log_lead) x^power`."""
    whole, binomial = math.floor(power + 0.5), 1.0
    if abs(power - whole) < _WHOLE:
        power = whole
    for n in range(order + 1):
        exponent = log_lead if power == n else log_lead + (power - n) * math.log(x)
        terms[n] = 0.0 if binomial == 0 else binomial * math.exp(exponent)
        binomial *= (power - n) / (n + 1)


def _from_logarithmic(terms: Floats, value: float, logarithmic: Floats, order: int) -> None:
    """The Taylor coefficients of a function, from its value and those of its logarithmic derivative."""
    terms[0] = value
    for n in range(1, order + 1):
        terms[n] = 0.0
        for k in range(n):
            terms[n] += logarithmic[k] * terms[n - 1 - k] / n


def _over_survival(density: Floats, order: int) -> float:
    """A derivative of f / S, from the Taylor coefficients of f, where S starts at 1 and S' = -f."""
    terms = stack(Floats, _TERMS)
    for n in range(order + 1):
        terms[n] = density[n]
        for k in range(1, n + 1):
            terms[n] += density[k - 1] / k * terms[n - k]
    return math.gamma(order + 1.0) * terms[order]
