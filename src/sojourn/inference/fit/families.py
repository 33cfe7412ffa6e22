"""The distributions of observations. Each takes two arguments that the model gives: its level `a`, and `b`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sojourn.model.expr import ZERO, Expr, make

Array = NDArray[np.float64]
Pair = tuple[Array, Array]
_LOG_ROOT_TAU = math.log(2 * math.pi) / 2
_TINY = 1e-300


@dataclass(frozen=True)
class Family:
    """`score` and `information` are by `a` and by `b`. The log density is not finite where arguments are invalid."""

    log_density: Callable[[Array, Array, Array], Array]
    score: Callable[[Array, Array, Array], Pair]
    information: Callable[[Array, Array], Pair]
    sample: Callable[[np.random.Generator, Array, Array], Array]
    residual: Callable[[Array, Array, Array], Array]  # in standard deviations
    centre: Callable[[Array, Array], Array] = lambda a, b: a
    counts: bool = False
    positive: bool = True  # whether `a` is


def _poisson(y: Array, mean: Array, _: Array) -> Array:
    return np.where(mean >= 0, special.xlogy(y, mean) - mean - special.gammaln(y + 1), np.nan)


def _negative_binomial(y: Array, mean: Array, spread: Array) -> Array:
    """`spread` is 1 / size, so that the Poisson limit is an ordinary point."""
    size = 1 / np.maximum(spread, 1e-18)
    ways = -special.betaln(size, y + 1) - np.log(y + size)
    value = ways + special.xlogy(y, mean / (size + mean)) - size * np.log1p(mean / size)
    return np.where((mean >= 0) & (spread >= 0), value, np.nan)


def _negative_binomial_score(y: Array, mean: Array, spread: Array) -> Pair:
    size = 1 / spread
    by_size = special.digamma(y + size) - special.digamma(size) - np.log1p(mean * spread) + (mean - y) / (size + mean)
    nearly_poisson = spread * (1 + np.maximum(y, mean)) < 1e-4  # there that sum cancels
    by_spread = np.where(nearly_poisson, ((y - mean) ** 2 - y) / 2, -size * size * by_size)
    return (y / (mean + _TINY) - 1) / (1 + spread * mean), by_spread


def _negative_binomial_sample(generator: np.random.Generator, mean: Array, spread: Array) -> Array:
    size = 1 / np.maximum(spread, 1e-18)
    return _poisson_sample(generator, generator.gamma(size, mean / size), spread)


def _poisson_sample(generator: np.random.Generator, mean: Array, _: Array) -> Array:
    return np.where(mean < 1e18, generator.poisson(np.minimum(mean, 1e18)), mean)


def _binomial(y: Array, p: Array, n: Array) -> Array:
    ways = -special.betaln(n - y + 1, y + 1) - np.log1p(n)
    return np.where((p >= 0) & (p <= 1) & (y <= n), ways + special.xlogy(y, p) + special.xlog1py(n - y, -p), np.nan)


def _binomial_score(y: Array, p: Array, n: Array) -> Pair:
    by_n = special.digamma(n + 1) - special.digamma(n - y + 1) + np.log1p(-np.minimum(p, 1 - 1e-16))
    return y / (p + _TINY) - (n - y) / (1 - p + _TINY), by_n


def _normal(y: Array, mean: Array, sd: Array) -> Array:
    return np.asarray(-0.5 * ((y - mean) / sd) ** 2 - np.log(sd) - _LOG_ROOT_TAU)


def _normal_score(y: Array, mean: Array, sd: Array) -> Pair:
    z = (y - mean) / sd
    return z / sd, (z * z - 1) / sd


def _lognormal_score(y: Array, median: Array, sdlog: Array) -> Pair:
    by_mean, by_sd = _normal_score(np.log(y), np.log(median), sdlog)
    return by_mean / median, by_sd


FAMILIES = {
    "Poisson": Family(
        _poisson,
        lambda y, mean, b: (y / (mean + _TINY) - 1, b),
        lambda mean, b: (1 / (mean + _TINY), b),
        _poisson_sample,
        lambda y, mean, _: (y - mean) / np.sqrt(mean + _TINY),
        counts=True,
    ),
    "NegativeBinomial": Family(
        _negative_binomial,
        _negative_binomial_score,
        # The information on the spread has no closed form; this is its limit at either end.
        lambda mean, spread: (1 / (mean * (1 + spread * mean) + _TINY), (mean / (1 + spread * mean)) ** 2 / 2),
        _negative_binomial_sample,
        lambda y, mean, spread: (y - mean) / np.sqrt(mean * (1 + spread * mean) + _TINY),
        counts=True,
    ),
    "Binomial": Family(
        _binomial,
        _binomial_score,
        lambda p, n: (n / (p * (1 - p) + _TINY), p / (n * (1 - p) + 1)),
        lambda generator, p, n: generator.binomial(np.round(n).astype(np.int64), p).astype(float),
        lambda y, p, n: (y - n * p) / np.sqrt(n * p * (1 - p) + _TINY),
        lambda p, n: n * p,
        counts=True,
    ),
    "Normal": Family(
        _normal,
        _normal_score,
        lambda mean, sd: (1 / sd**2, 2 / sd**2),
        lambda generator, mean, sd: generator.normal(mean, sd),
        lambda y, mean, sd: (y - mean) / sd,
        positive=False,
    ),
    "LogNormal": Family(
        lambda y, median, sdlog: _normal(np.log(y), np.log(median), sdlog) - np.log(y),
        _lognormal_score,
        lambda median, sdlog: (1 / ((median * sdlog) ** 2 + _TINY), 2 / sdlog**2),
        lambda generator, median, sdlog: median * np.exp(generator.normal(0, sdlog)),
        lambda y, median, sdlog: np.log(y / median) / sdlog,
    ),
}


def arguments_of(distribution: Expr) -> tuple[Expr, Expr]:
    """`a` and `b`, from the arguments as written."""
    family, keys = distribution.data
    first, last = distribution.args[0], distribution.args[-1]
    match family, keys[0]:
        case "Poisson", _:
            return first, ZERO
        case "NegativeBinomial", _:
            return first, last.args[1] / last.args[0] if last.op == "div" else 1 / last
        case "Binomial", _:
            return last, first
        case "LogNormal", "meanlog":
            return make("exp", first), last
        case "LogNormal", "mean":
            ratio = 1 + (last / first) ** 2
            return first / make("sqrt", ratio), make("sqrt", make("log", ratio))
    return first, last
