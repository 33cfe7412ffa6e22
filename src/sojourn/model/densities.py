"""The log densities of observations and priors, as expressions of a value and two standard arguments `a` and `b`.

They are built of elementary functions, so that they run in vector lanes and have exact derivatives. Those of counts
follow Loader, Fast and Accurate Computation of Binomial Probabilities, 2000, and so lose no digits at large counts.
"""

import functools
import math
import operator
from collections.abc import Sequence

from sojourn.model.expr import INF, ZERO, Expr, make

_NAN = INF - INF
_LOG_ROOT_TAU = math.log(math.tau) / 2
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)  # DLMF 5.11.1
_SHIFT = 8  # from here on that series is good to 1e-15
_SMALL, _TERMS = 0.1, 15  # of the series of log(1 + x)


def log(x: Expr) -> Expr:
    return make("log", x)


def _polynomial(x: Expr, coefficients: Sequence[float]) -> Expr:
    return functools.reduce(lambda rest, c: rest * x + c, reversed(coefficients), ZERO)


def _log_ratio(x: Expr, one_more: Expr) -> Expr:
    """log(1 + x) / x, which is smooth at 0."""
    series = _polynomial(-x, [1 / (k + 1) for k in range(_TERMS)])
    return make("if", make("lt", make("abs", x), _SMALL), series, log(one_more) / x)


def log1p(x: Expr) -> Expr:
    return x * _log_ratio(x, 1 + x)


def _stirling_error(u: Expr) -> Expr:
    """What Stirling's formula lacks of log Γ(1 / u). It is smooth at u = 0."""
    large, grown = make("lt", u, 1 / _SHIFT), 1 + _SHIFT * u
    v, factors = make("if", large, u, u / grown), functools.reduce(operator.mul, (1 + j * u for j in range(1, _SHIFT)))
    shifted = (1 / u + (_SHIFT - 0.5)) * log(grown) - _SHIFT - log(factors)
    return v * _polynomial(v * v, _STIRLING) + make("if", large, 0, shifted)


def _log_gamma(x: Expr) -> Expr:
    return (x - 0.5) * log(x) - x + _LOG_ROOT_TAU + _stirling_error(1 / x)


def _where(value: Expr, *conditions: tuple[str, Expr | float, Expr | float], otherwise: Expr = _NAN) -> Expr:
    return make(
        "if", functools.reduce(lambda a, b: make("and", a, b), (make(*x) for x in conditions)), value, otherwise
    )


def _poisson_less(y: Expr, mean: Expr) -> Expr:
    """The Poisson's log density, less `y - mean`."""
    return make("if", make("eq", y, 0), 0, y * log(mean / y) - log(y) / 2 - _LOG_ROOT_TAU - _stirling_error(1 / y))


def poisson(y: Expr, mean: Expr, _: Expr) -> Expr:
    return _where(y - mean + _poisson_less(y, mean), ("ge", mean, 0))


def negative_binomial(y: Expr, mean: Expr, spread: Expr) -> Expr:
    """`spread` is 1 / size, so that the Poisson limit is an ordinary point."""
    seen, expected = 1 + spread * y, 1 + spread * mean
    ratio, excess = seen / expected, (y - mean) / expected
    ways = _stirling_error(spread / seen) - _stirling_error(spread) - log(seen) / 2
    value = seen * excess * _log_ratio(spread * excess, ratio) + _poisson_less(y, mean) + ways
    return _where(value, ("ge", mean, 0), ("ge", spread, 0))


def binomial(y: Expr, p: Expr, n: Expr) -> Expr:
    whole, rest = n + 1, n - y + 1
    falling = -(rest - 0.5) * log1p(-y / whole) + _stirling_error(1 / whole) - _stirling_error(1 / rest)
    failures = make("if", make("and", make("eq", p, 1), make("eq", n, y)), 0, (n - y) * log1p(-p))
    return _where(falling + _poisson_less(y, whole * p) + failures, ("ge", p, 0), ("le", p, 1), ("le", y, n))


def normal(x: Expr, mean: Expr, sd: Expr) -> Expr:
    return -0.5 * ((x - mean) / sd) ** 2 - log(sd) - _LOG_ROOT_TAU


def lognormal(x: Expr, median: Expr, sdlog: Expr) -> Expr:
    return normal(log(x), log(median), sdlog) - log(x)


def uniform(x: Expr, low: Expr, high: Expr) -> Expr:
    return _where(-log(high - low), ("le", low, x), ("le", x, high), otherwise=-INF)


def loguniform(x: Expr, low: Expr, high: Expr) -> Expr:
    return _where(-log(x * log(high / low)), ("le", low, x), ("le", x, high), ("gt", low, 0), otherwise=-INF)


def gamma(x: Expr, shape: Expr, rate: Expr) -> Expr:
    return _power(x, shape - 1) - rate * x + shape * log(rate) - _log_gamma(shape)


def beta(x: Expr, a: Expr, b: Expr) -> Expr:
    return _power(x, a - 1) + _power(1 - x, b - 1) + _log_gamma(a + b) - _log_gamma(a) - _log_gamma(b)


def _power(x: Expr, exponent: Expr) -> Expr:
    """The logarithm of it, with 0^0 = 1."""
    return make("if", make("and", make("eq", x, 0), make("eq", exponent, 0)), 0, exponent * log(x))


# The logarithm of the mass between two numbers, which may be infinite.


def normal_mass(low: float, high: float, mean: Expr, sd: Expr) -> Expr:
    a, b = (low - mean) / sd, (high - mean) / sd
    if low == -math.inf or high == math.inf:
        return make("log_ndtr", b) if high < math.inf else make("log_ndtr", -a) if low > -math.inf else ZERO
    # The lower tail keeps its digits.
    outer, inner = (make("log_ndtr", make("if", make("gt", a, 0), -x, y)) for x, y in ((b, a), (a, b)))
    return inner + log(1 - make("exp", outer - inner))


def lognormal_mass(low: float, high: float, median: Expr, sdlog: Expr) -> Expr:
    return normal_mass(math.log(low) if low > 0 else -math.inf, math.log(high), log(median), sdlog)


def uniform_mass(low: float, high: float, a: Expr, b: Expr) -> Expr:
    return log((make("min", b, high) - make("max", a, low)) / (b - a))


def loguniform_mass(low: float, high: float, a: Expr, b: Expr) -> Expr:
    return log(log(make("min", b, high) / make("max", a, low)) / log(b / a))


def gamma_mass(low: float, high: float, shape: Expr, rate: Expr) -> Expr:
    def between(tail: str, at_0: float) -> Expr:
        first = make(tail, shape, rate * low) if low > 0 else ZERO + at_0
        return (make(tail, shape, rate * high) if high < math.inf else 1 - at_0) - first

    return log(make("if", make("gt", rate * low, shape), -between("gammaincc", 1), between("gammainc", 0)))


def beta_mass(low: float, high: float, a: Expr, b: Expr) -> Expr:
    return log((make("betainc", a, b, high) if high < 1 else 1) - (make("betainc", a, b, low) if low > 0 else ZERO))
