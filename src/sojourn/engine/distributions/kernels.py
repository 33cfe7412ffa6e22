"""What a prepared block answers. The survival at `x` is the share whose duration is above `x`.

Before the support nobody leaves; from its end on the hazard is infinite. Atoms have no density and no hazard.
"""

import math

from sojourn.engine.distributions import formula, pearson
from sojourn.engine.distributions.fields import (
    ATOM_AGE,
    ATOM_COUNT,
    ATOM_LEFT,
    ATOM_RESIDUAL,
    ATOM_SIZE,
    ATOMS,
    BODY,
    FORMULA,
    HIGH,
    KIND,
    LOG_KEPT,
    LOGNORMAL,
    LOW,
    MEAN,
    PEARSON,
    POWER,
    SCALE,
    WEIBULL,
    A,
    B,
)
from sojourn.engine.distributions.special import LOG_ROOT_TAU, mills, normal_log_tail, normal_quantile
from sojourn.jit import Floats, inline

INF, NAN = math.inf, math.nan
_SMALLEST = 5e-324


def mean(block: Floats) -> float:
    return block[MEAN]


@inline
def _undefined(block: Floats, x: float) -> bool:
    return math.isnan(x) or math.isnan(block[KIND])


def _last_atom(block: Floats, x: float) -> Floats:
    """The last atom at or before x, which must not lie before the first."""
    first, last = 0, int(block[ATOM_COUNT]) - 1
    while first < last:
        middle = (first + last + 1) >> 1
        if block[BODY + ATOM_SIZE * middle + ATOM_AGE] <= x:
            first = middle
        else:
            last = middle - 1
    return block + BODY + ATOM_SIZE * first


def _power_room(block: Floats, x: float) -> float:
    """The share of a power law's support that lies ahead."""
    return 1.0 if block[A] == 0 else (block[HIGH] - x) / (block[HIGH] - block[LOW])


def _kumaraswamy_parts(block: Floats, x: float) -> tuple[float, float]:
    """(x / high)^a, and what that lacks of 1."""
    high = block[SCALE]
    exponent = block[A] * (math.log1p((x - high) / high) if 2 * x > high else math.log(x / high))
    return math.exp(exponent), -math.expm1(exponent)


def log_survival(block: Floats, x: float) -> float:
    kind = block[KIND]
    if _undefined(block, x):
        return NAN
    if x >= block[HIGH]:
        return -INF
    if x < block[LOW]:
        return 0.0
    if kind == PEARSON:
        upper, z, d = pearson.place(block + BODY, x)
        return min(pearson.log_survival(block + BODY, upper, z, d) - block[LOG_KEPT], 0.0)
    if kind == POWER:
        xi, y = block[A], (x - block[LOW]) / block[SCALE]
        return -y if xi == 0 else (math.log1p(-xi * y) if xi * y < 0.5 else math.log(_power_room(block, x))) / xi
    if kind == LOGNORMAL:
        return normal_log_tail((math.log(x) - block[A]) / block[B])
    if kind == WEIBULL:
        return -math.pow(x / block[SCALE], block[A])
    if kind == FORMULA:
        return -formula.cumulative_hazard(block, x, 0) if x else 0.0
    if kind == ATOMS:
        return math.log(_last_atom(block, x)[ATOM_LEFT])
    y, rest = _kumaraswamy_parts(block, x)
    return block[B] * (math.log1p(-y) if y < 0.5 else math.log(rest))


def survival(block: Floats, x: float) -> float:
    if block[KIND] == ATOMS and x >= block[LOW]:
        return _last_atom(block, x)[ATOM_LEFT]
    return math.exp(log_survival(block, x))


def hazard(block: Floats, x: float) -> float:
    kind = block[KIND]
    if _undefined(block, x):
        return NAN
    if x >= block[HIGH] and block[HIGH] < INF:
        return INF
    if x < block[LOW] or kind == ATOMS:
        return 0.0
    if kind == PEARSON:
        upper, z, d = pearson.place(block + BODY, x)
        return pearson.hazard(block + BODY, upper, z, d)
    if kind == POWER:
        return 1 / (block[SCALE] * _power_room(block, x))
    if kind == LOGNORMAL:
        return 0.0 if x == 0 or x == INF else 1 / (x * block[B] * mills((math.log(x) - block[A]) / block[B]))
    if kind == FORMULA:
        return formula.cumulative_hazard(block, x, 1)
    rising = block[A] / block[SCALE] * math.pow(x / block[SCALE], block[A] - 1)
    return rising if kind == WEIBULL else rising * block[B] / _kumaraswamy_parts(block, x)[1]


def log_density(block: Floats, x: float) -> float:
    kind = block[KIND]
    if _undefined(block, x):
        return NAN
    if x < block[LOW] or x >= block[HIGH]:
        return -INF
    if kind == PEARSON:
        upper, z, d = pearson.place(block + BODY, x)
        return pearson.log_density(block + BODY, upper, z, d) - block[LOG_KEPT]
    if kind == LOGNORMAL and x > 0:
        z = (math.log(x) - block[A]) / block[B]
        return -z * z / 2 - LOG_ROOT_TAU - math.log(x * block[B])
    left = log_survival(block, x)
    return left if left == -INF else left + math.log(hazard(block, x))


def density(block: Floats, x: float) -> float:
    return math.exp(log_density(block, x))


def mean_residual(block: Floats, x: float) -> float:
    """The mean time still to go, for those who have lasted to age x."""
    kind, table = block[KIND], block + BODY
    if _undefined(block, x):
        return NAN
    if x >= block[HIGH]:
        return 0.0
    if x < block[LOW] or (x == 0 and kind != ATOMS):
        return block[MEAN] - x
    if kind == PEARSON:
        upper, z, d = pearson.place(table, x)
        return pearson.mean_residual(table, upper, z, d)
    if kind == POWER:
        return block[SCALE] / (1 + block[A]) * _power_room(block, x)
    if kind == LOGNORMAL:
        z = (math.log(x) - block[A]) / block[B]
        if z > 0:
            return x * (mills(z - block[B]) / mills(z) - 1)
        return block[MEAN] * math.exp(normal_log_tail(z - block[B]) - normal_log_tail(z)) - x
    if kind == FORMULA:
        return formula.moment(block, x, x, 1)
    if kind == ATOMS:
        atom = _last_atom(block, x)
        return atom[ATOM_RESIDUAL] - (x - atom[ATOM_AGE])
    # In terms of y = (x / scale)^a, the area under the survival curve is the tail of the table's gamma or beta.
    y, rest = math.pow(x / block[SCALE], block[A]), INF
    if y < 1e-100:
        return block[MEAN] - x
    upper, z, d = pearson.place(table, y)
    if kind != WEIBULL and upper:
        y, rest = _kumaraswamy_parts(block, x)
        d = rest / table[pearson.SD]
    return x / (block[A] * y * pearson.hazard(table, upper, z, d))


def _log_root(share: float, power: float) -> float:
    """log(1 - share^(1 / power))."""
    exponent = math.log(share) / power
    return math.log1p(-math.exp(exponent)) if exponent < -1 else math.log(-math.expm1(exponent))


def age_at(block: Floats, share: float) -> float:
    """The first age at which no more than this share is left. A uniform share in (0, 1) gives a random duration."""
    kind = block[KIND]
    if _undefined(block, share):
        return NAN
    if share >= 1 or share <= 0:
        return block[LOW] if share >= 1 else block[HIGH]
    log_left = math.log(share)
    if kind == PEARSON:
        upper, z, d = pearson.quantile(block + BODY, log_left + block[LOG_KEPT])
        return max(pearson.age(block + BODY, upper, z, d), 0.0)
    if kind == POWER:
        xi = block[A]
        return min(block[LOW] - block[SCALE] * (log_left if xi == 0 else math.expm1(xi * log_left) / xi), block[HIGH])
    if kind == LOGNORMAL:
        return math.exp(block[A] + block[B] * normal_quantile(log_left))
    if kind == WEIBULL:
        return block[SCALE] * math.pow(-log_left, 1 / block[A])
    if kind == FORMULA:
        return formula.age_where(block, -log_left)
    if kind != ATOMS:
        return block[SCALE] * math.exp(_log_root(share, block[B]) / block[A])
    first, last = 0, int(block[ATOM_COUNT]) - 1
    while first < last:
        middle = (first + last) >> 1
        if block[BODY + ATOM_SIZE * middle + ATOM_LEFT] > share:
            first = middle + 1
        else:
            last = middle
    return block[BODY + ATOM_SIZE * first + ATOM_AGE]


def state_rate(block: Floats, share: float) -> float:
    """The hazard at the age where this share is left, found without rounding that age where the support ends.

    A share above 1 counts as 1. With nobody left it is infinite if the support ends, and else as for the least share.
    """
    kind = block[KIND]
    if _undefined(block, share):
        return NAN
    if kind == ATOMS or (share <= 0 and block[HIGH] < INF):
        return INF
    if share >= 1:
        return hazard(block, block[LOW])
    share = max(share, _SMALLEST)
    if kind == POWER:
        return math.pow(share, -block[A]) / block[SCALE]
    if kind == PEARSON:
        upper, z, d = pearson.quantile(block + BODY, math.log(share) + block[LOG_KEPT])
        return pearson.hazard(block + BODY, upper, z, d)
    if kind == LOGNORMAL or kind == WEIBULL or kind == FORMULA:
        return hazard(block, age_at(block, share))
    rising = math.exp(_log_root(share, block[B]) * (1 - 1 / block[A]))
    return block[A] * block[B] / block[SCALE] * rising * math.pow(share, -1 / block[B])
