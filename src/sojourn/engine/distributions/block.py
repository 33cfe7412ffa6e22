"""From a duration's arguments to its block."""

import math

from sojourn.engine.distributions import formula, pearson
from sojourn.engine.distributions.fields import (
    ATOM_AGE,
    ATOM_COUNT,
    ATOM_LEFT,
    ATOM_RESIDUAL,
    ATOM_SHARE,
    ATOM_SIZE,
    ATOMS,
    BODY,
    FORMULA,
    HIGH,
    HIGH_POWER,
    KIND,
    KUMARASWAMY,
    LOG_KEPT,
    LOGNORMAL,
    LOW,
    LOW_POWER,
    MEAN,
    PEARSON,
    POWER,
    SCALE,
    SD,
    WEIBULL,
    A,
    B,
)
from sojourn.engine.distributions.special import weibull_shape, weibull_spread
from sojourn.jit import Floats
from sojourn.model.distributions import POWER_LAW_SLACK

INF = math.inf

# The `kernel` of a Stay, by its code.
KERNELS = (
    "gamma",
    "erlang",
    "lognormal",
    "weibull",
    "weibull by moments",
    "uniform",
    "power law",
    "kumaraswamy",
    "pearson",
    "fixed",
    "empirical",
    "formula",
)
_GAMMA, _ERLANG, _LOGNORMAL, _WEIBULL, _WEIBULL_MOMENTS, _UNIFORM = range(6)
_POWER_LAW, _KUMARASWAMY, _PEARSON, _FIXED, _EMPIRICAL, _FORMULA = range(6, len(KERNELS))


def prepare(code: int, arguments: Floats, block: Floats) -> int:
    """Fill a block. The result is 0 if the arguments are valid; if not, every kernel gives NaN on that block.

    The arguments of an empirical one are the number of distinct ages, then each age and its count, by rising age.
    """
    block[LOW], block[HIGH], block[LOW_POWER], block[HIGH_POWER] = 0.0, INF, INF, INF
    block[ATOM_COUNT], block[LOG_KEPT] = 0.0, 0.0
    if _filled(code, arguments, block) and 0 < block[MEAN] < INF:
        return 0
    for k in range(BODY):
        block[k] = math.nan
    block[ATOM_COUNT] = 0.0
    return 1


def _filled(code: int, arguments: Floats, block: Floats) -> bool:
    first = arguments[0]
    if code == _EMPIRICAL:
        return _atoms(block, int(first), arguments + 1)
    if code == _FIXED:
        block[A], block[B] = first, 1.0
        return 0 < first < INF and _atoms(block, 1, block + A)
    second = arguments[1]
    if code == _FORMULA:
        block[KIND] = FORMULA
        return formula.fill(block, first, second, arguments[2])
    if code == _LOGNORMAL:
        return _lognormal(block, first, second)
    if code == _UNIFORM:
        return 0 <= first < second and _power(block, first, (second - first) / 2, 1.0, second)
    if not (0 < first < INF and 0 < second < INF):
        return False
    if code == _GAMMA or code == _ERLANG:
        return (code == _GAMMA or first % 1 == 0) and _gamma(block, first, second)
    if code == _WEIBULL_MOMENTS:
        shape = weibull_shape(second / first)
        return _weibull(block, shape, first / math.gamma(1 + 1 / shape))
    if code == _WEIBULL:
        return _weibull(block, first, second)
    if code == _POWER_LAW:
        xi = ((first / second) ** 2 - 1) / 2
        valid = -POWER_LAW_SLACK <= xi <= 1 + POWER_LAW_SLACK
        xi = 0.0 if xi < 1e-15 else 1.0 if xi > 1 - 1e-15 else xi
        return valid and _power(block, 0.0, first, xi, first * (1 + xi) / xi)
    if code == _KUMARASWAMY:
        return _kumaraswamy(block, first, second, arguments[2])
    return code == _PEARSON and _pearson(block, first, second, arguments[2], arguments[3])


def _power(block: Floats, low: float, stay: float, xi: float, high: float) -> bool:
    """Survival (1 - xi y / SCALE)^(1 / xi) at y = x - low, whose mean is `stay`."""
    block[KIND], block[A], block[SCALE] = POWER, xi, stay * (1 + xi)
    block[MEAN], block[SD] = low + stay, stay / math.sqrt(1 + 2 * xi)
    block[LOW], block[HIGH], block[LOW_POWER], block[HIGH_POWER] = low, high, 1.0, 1 / xi
    return True


def _gamma(block: Floats, shape: float, scale: float) -> bool:
    if shape == 1:
        return _power(block, 0.0, scale, 0.0, INF)
    block[KIND], block[MEAN], block[SD], block[LOW_POWER] = PEARSON, shape * scale, math.sqrt(shape) * scale, shape
    return pearson.gamma(block + BODY, shape, scale)


def _lognormal(block: Floats, meanlog: float, sdlog: float) -> bool:
    block[KIND], block[A], block[B] = LOGNORMAL, meanlog, sdlog
    block[MEAN] = math.exp(meanlog + sdlog * sdlog / 2)
    block[SD] = block[MEAN] * math.sqrt(math.expm1(sdlog * sdlog))
    return sdlog > 0


def _weibull(block: Floats, shape: float, scale: float) -> bool:
    """The table serves the mean residual time, which is an incomplete gamma function."""
    block[KIND], block[A], block[SCALE], block[LOW_POWER] = WEIBULL, shape, scale, shape
    block[MEAN] = scale * math.gamma(1 + 1 / shape)
    block[SD] = block[MEAN] * math.sqrt(math.expm1(weibull_spread(1 / shape)))
    return pearson.gamma(block + BODY, 1 / shape, 1.0)


def _kumaraswamy(block: Floats, a: float, b: float, high: float) -> bool:
    """The table serves the mean residual time, which is an incomplete beta function."""
    block[KIND], block[A], block[B], block[SCALE] = KUMARASWAMY, a, b, high
    block[HIGH], block[LOW_POWER], block[HIGH_POWER] = high, a, b
    first = math.lgamma(1 + 1 / a) + math.lgamma(1 + b) - math.lgamma(1 + b + 1 / a)
    second = math.lgamma(1 + 2 / a) + math.lgamma(1 + b) - math.lgamma(1 + b + 2 / a)
    block[MEAN] = high * math.exp(first)
    block[SD] = block[MEAN] * math.sqrt(max(math.expm1(second - 2 * first), 0.0))
    return pearson.beta(block + BODY, 1 / a, b + 1)


def _pearson(block: Floats, mean: float, sd: float, skewness: float, kurtosis: float) -> bool:
    table = block + BODY
    if not pearson.from_moments(table, mean, sd, skewness, kurtosis):
        return False
    lower, upper = table + pearson.LOWER, table + pearson.UPPER
    block[KIND], block[MEAN], block[SD], block[HIGH] = PEARSON, mean, sd, table[pearson.HIGH]
    block[HIGH_POWER] = upper[pearson.END] / abs(upper[pearson.SPREAD])
    if table[pearson.LOW] >= 0:
        block[LOW], block[LOW_POWER] = table[pearson.LOW], lower[pearson.END] / abs(lower[pearson.SPREAD])
        return True
    # Conditioned on being positive. The defining equation gives the moments beyond 0, here in units of sd.
    _, z, d = pearson.place(table, 0.0)
    block[LOG_KEPT], block[LOW_POWER] = pearson.log_survival(table, False, z, d), 1.0
    shift = math.exp(pearson.log_weight(lower, z, d) - block[LOG_KEPT])
    square = 1 + shift * (upper[pearson.TILT] - z) / (1 - upper[pearson.CURVE])
    block[MEAN], block[SD] = mean + sd * shift, sd * math.sqrt(square - shift * shift)
    return True


def _atoms(block: Floats, count: int, pairs: Floats) -> bool:
    whole = 0.0
    for k in range(count):
        whole += pairs[2 * k + 1]
    left, area, later = 0.0, 0.0, pairs[2 * count - 2]
    for k in range(count - 1, -1, -1):
        atom, age = block + BODY + ATOM_SIZE * k, pairs[2 * k]
        area += left * (later - age)
        atom[ATOM_AGE], atom[ATOM_SHARE], atom[ATOM_LEFT] = age, pairs[2 * k + 1] / whole, left / whole
        atom[ATOM_RESIDUAL] = area / left if left > 0 else 0.0
        left, later = left + pairs[2 * k + 1], age
    mean, variance = pairs[0] + area / whole, 0.0
    for k in range(count):
        variance += pairs[2 * k + 1] / whole * (pairs[2 * k] - mean) ** 2
    block[KIND], block[MEAN], block[SD], block[ATOM_COUNT] = ATOMS, mean, math.sqrt(variance), count
    block[LOW], block[HIGH], block[LOW_POWER], block[HIGH_POWER] = pairs[0], pairs[2 * count - 2], 0.0, 0.0
    return pairs[0] >= 0
