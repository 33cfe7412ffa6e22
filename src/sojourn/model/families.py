"""The one table of distributions: where each may stand, the forms of its arguments, and what follows from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from sojourn.model import densities, stays
from sojourn.model.expr import ZERO, Expr, make
from sojourn.model.stays import Pair, Stay, meanlog_and_sdlog, shape_and_rate

Role = Literal["duration", "observation", "prior", "degree"]

TINY = 1e-300  # keeps 0 / 0 from an observation that is certain
MOST_POISSON = 1e18  # the largest mean that NumPy draws from


@dataclass(frozen=True)
class Observable:
    """What an observation needs, in terms of the standard arguments. Its level is `a`.

    `information` is Fisher's, on each of them. The other functions take arrays, and NumPy first if they need it.
    `residual` is in standard deviations.
    """

    information: Callable[[Expr, Expr], Pair]
    sample: Callable[[Any, Any, Any, Any], Any]  # NumPy, a Generator, a, b
    residual: Callable[[Any, Any, Any, Any], Any]  # NumPy, the value, a, b
    centre: Callable[[Any, Any], Any] = lambda a, _: a
    counts: bool = False
    positive: bool = True  # whether `a` is


@dataclass(frozen=True)
class Family:
    """A `dist` node's argument names are one of `forms`, in that order. A `positional` one may go without its name.

    `standard` leads from any form to the two arguments `a` and `b` that all else takes. An observation or a prior has a
    `log_density`, which is not finite where those are invalid. A prior has the `log_mass` between two numbers.
    Unless it is a `stay` too, it has a `quantile` for `sobol`, which takes `scipy.special`, the shares, `a` and `b`.
    """

    roles: tuple[Role, ...]
    forms: tuple[tuple[str, ...], ...]
    standard: Callable[[Expr], Pair] = lambda dist: (dist.args[0], dist.args[-1])
    log_density: Callable[[Expr, Expr, Expr], Expr] | None = None
    log_mass: Callable[[float, float, Expr, Expr], Expr] | None = None
    observable: Observable | None = None
    stay: Stay | None = None
    quantile: Callable[[Any, Any, float, float], Any] | None = None
    support: tuple[float, float] = (0.0, math.inf)
    positional: bool = False


def _median_and_sdlog(dist: Expr) -> Pair:
    meanlog, sdlog = meanlog_and_sdlog(dist)
    return dist.args[0] if dist.data[1][0] == "median" else make("exp", meanlog), sdlog


def _mean_and_spread(dist: Expr) -> Pair:
    mean, size = dist.args
    return mean, size.args[1] / size.args[0] if size.op == "div" else 1 / size


def _poisson_sample(np: Any, generator: Any, mean: Any, _: Any) -> Any:
    return np.where(mean < MOST_POISSON, generator.poisson(np.minimum(mean, MOST_POISSON)), mean)


def _negative_binomial_sample(np: Any, generator: Any, mean: Any, spread: Any) -> Any:
    size = 1 / np.maximum(spread, 1 / MOST_POISSON)
    return _poisson_sample(np, generator, generator.gamma(size, mean / size), spread)


_AS_GAMMA: dict[str, Any] = {
    "standard": shape_and_rate,
    "log_density": densities.gamma,
    "log_mass": densities.gamma_mass,
}
_ANY = (-math.inf, math.inf)
_BY_SHAPE = (("mean", "shape"), ("shape", "rate"), ("shape", "scale"))

FAMILIES = {
    "Exponential": Family(
        ("duration", "prior"), (("mean",), ("rate",), ("scale",)), stay=stays.EXPONENTIAL, **_AS_GAMMA
    ),
    "Erlang": Family(("duration",), _BY_SHAPE, stay=stays.ERLANG, **_AS_GAMMA),
    "Gamma": Family(("duration", "prior"), (("mean", "sd"), *_BY_SHAPE), stay=stays.GAMMA, **_AS_GAMMA),
    "LogNormal": Family(
        ("duration", "observation", "prior"),
        (("mean", "sd"), ("meanlog", "sdlog"), ("median", "sdlog")),
        _median_and_sdlog,
        densities.lognormal,
        densities.lognormal_mass,
        Observable(
            lambda median, sdlog: (1 / ((median * sdlog) ** 2 + TINY), 2 / sdlog**2),
            lambda np, generator, median, sdlog: median * np.exp(generator.normal(0, sdlog)),
            lambda np, y, median, sdlog: np.log(y / median) / sdlog,
        ),
        stays.LOGNORMAL,
    ),
    "Weibull": Family(("duration",), (("mean", "sd"), ("shape", "scale")), stay=stays.WEIBULL),
    "Uniform": Family(
        ("duration", "prior"),
        (("low", "high"),),
        log_density=densities.uniform,
        log_mass=densities.uniform_mass,
        stay=stays.UNIFORM,
        quantile=lambda _, share, low, high: low + (high - low) * share,
        support=_ANY,
    ),
    "LogUniform": Family(
        ("prior",),
        (("low", "high"),),
        log_density=densities.loguniform,
        log_mass=densities.loguniform_mass,
        quantile=lambda _, share, low, high: low * (high / low) ** share,
    ),
    "Fixed": Family(("duration", "degree"), (("value",),), stay=stays.FIXED, positional=True),
    "PowerLaw": Family(("duration",), (("mean", "sd"),), stay=stays.POWER_LAW),
    "Kumaraswamy": Family(("duration",), (("a", "b", "high"),), stay=stays.KUMARASWAMY),
    "Pearson": Family(("duration",), (("mean", "sd", "skewness", "kurtosis"),), stay=stays.PEARSON),
    "Empirical": Family(("duration",), (), stay=stays.EMPIRICAL),  # of a file and a column: an `empirical` node
    "Poisson": Family(
        ("observation", "degree"),
        (("mean",),),
        lambda dist: (dist.args[0], ZERO),
        densities.poisson,
        observable=Observable(
            lambda mean, _: (1 / (mean + TINY), ZERO),
            _poisson_sample,
            lambda np, y, mean, _: (y - mean) / np.sqrt(mean + TINY),
            counts=True,
        ),
        positional=True,
    ),
    "NegativeBinomial": Family(
        ("observation", "degree"),
        (("mean", "size"),),
        _mean_and_spread,
        densities.negative_binomial,
        observable=Observable(
            # The information on the spread has no closed form; this is its limit at either end.
            lambda mean, spread: (1 / (mean * (1 + spread * mean) + TINY), (mean / (1 + spread * mean)) ** 2 / 2),
            _negative_binomial_sample,
            lambda np, y, mean, spread: (y - mean) / np.sqrt(mean * (1 + spread * mean) + TINY),
            counts=True,
        ),
    ),
    "Binomial": Family(
        ("observation",),
        (("n", "p"),),
        lambda dist: (dist.args[1], dist.args[0]),
        densities.binomial,
        observable=Observable(
            lambda p, n: (n / (p * (1 - p) + TINY), p / (n * (1 - p) + 1)),
            lambda np, generator, p, n: generator.binomial(np.round(n).astype(np.int64), p).astype(float),
            lambda np, y, p, n: (y - n * p) / np.sqrt(n * p * (1 - p) + TINY),
            lambda p, n: n * p,
            counts=True,
        ),
    ),
    "Normal": Family(
        ("observation", "prior"),
        (("mean", "sd"),),
        log_density=densities.normal,
        log_mass=densities.normal_mass,
        observable=Observable(
            lambda _, sd: (1 / sd**2, 2 / sd**2),
            lambda _, generator, mean, sd: generator.normal(mean, sd),
            lambda _, y, mean, sd: (y - mean) / sd,
            positive=False,
        ),
        quantile=lambda special, share, mean, sd: mean + sd * special.ndtri(share),
        support=_ANY,
    ),
    "Beta": Family(
        ("prior",),
        (("a", "b"),),
        log_density=densities.beta,
        log_mass=densities.beta_mass,
        quantile=lambda special, share, a, b: special.betaincinv(a, b, share),
        support=(0, 1),
    ),
}


def family_name(dist: Expr) -> str:
    """Of a `dist` or an `empirical` node."""
    return str(dist.data[0]) if dist.op == "dist" else "Empirical"


def stay_of(dist: Expr) -> Stay:
    stay = FAMILIES[family_name(dist)].stay
    assert stay
    return stay
