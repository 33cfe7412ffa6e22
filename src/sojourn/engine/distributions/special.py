"""The few special functions that the closed-form durations need."""

import math

LOG_ROOT_TAU = math.log(math.tau) / 2
_ROOT_HALF = math.sqrt(0.5)


def _zeta(n: int) -> float:
    """Riemann's ζ, by Euler-Maclaurin summation."""
    k = 64.0
    tail = k / (n - 1) + 1 / 2 + n / (12 * k) - n * (n + 1) * (n + 2) / (720 * k**3)
    return math.fsum([*(j**-n for j in range(1, 64)), tail * k**-n])


# log Γ(1 + 2u) - 2 log Γ(1 + u) = Σ these times u^n, from n = 2 (DLMF 5.7.3).
_SPREAD_SERIES = tuple((-1) ** n * _zeta(n) * (2**n - 2) / n for n in range(2, 26))


def weibull_spread(u: float) -> float:
    """log(1 + (sd / mean)²) for the Weibull of shape 1 / u."""
    if u > 0.1:
        return math.lgamma(1 + 2 * u) - 2 * math.lgamma(1 + u)
    total = 0.0
    for k in range(len(_SPREAD_SERIES) - 1, -1, -1):
        total = total * u + _SPREAD_SERIES[k]
    return total * u * u


def weibull_shape(variation: float) -> float:
    """The shape with this sd / mean, by the secant method on logarithms, where the curve is nearly straight."""
    target = math.log(math.log1p(variation * variation))
    before = target / 2
    now, missed = before + 0.1, math.log(weibull_spread(math.exp(before))) - target
    for _ in range(40):
        miss = math.log(weibull_spread(math.exp(now))) - target
        if miss == missed or abs(now - before) < 1e-13:
            break
        before, now, missed = now, now - miss * (now - before) / (miss - missed), miss
    return math.exp(-now)


def normal_log_tail(z: float) -> float:
    if z < 0:
        return math.log1p(-math.erfc(-z * _ROOT_HALF) / 2)
    return math.log(math.erfc(z * _ROOT_HALF) / 2) if z < 30 else math.log(mills(z)) - z * z / 2 - LOG_ROOT_TAU


def mills(z: float) -> float:
    """The normal's tail over its density; far out, by Laplace's continued fraction (DLMF 7.9.1)."""
    if z < 6:
        return math.erfc(z * _ROOT_HALF) / 2 * math.exp(z * z / 2 + LOG_ROOT_TAU)
    rest = 0.0
    for n in range(26, 0, -1):
        rest = n / (z + rest)
    return 1 / (z + rest)


def normal_quantile(log_left: float) -> float:
    """The z with this log of the upper tail: Abramowitz and Stegun 26.2.22, then Halley's method."""
    sign = 1.0 if log_left < math.log(0.5) else -1.0
    target = log_left if sign > 0 else math.log(-math.expm1(log_left))
    if target == -math.inf:
        return sign * math.inf
    root = math.sqrt(-2 * target)
    z = root - (2.30753 + 0.27061 * root) / (1 + root * (0.99229 + 0.04481 * root))
    for _ in range(2):
        found = normal_log_tail(z)
        ratio = math.exp(found + z * z / 2 + LOG_ROOT_TAU)
        step = (found - target) * ratio
        z += step / (1 + step * (1 / ratio - z) / 2)
    return sign * z
