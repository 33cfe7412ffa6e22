"""The families that `durations` fits. Each is searched in coordinates whose limits form a box.

Times are in units of the sample's mean, so that the search does not depend on the unit.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from sojourn.inference.durations.sample import Moments

Point = Sequence[float]
Arguments = dict[str, float]
Box = tuple[tuple[float, float], ...]

TIMES = frozenset({"mean", "sd", "low", "high"})
MARGIN = 1e-4  # keeps a fit inside its Pearson type, also once its arguments are rounded
_LOG, _SHARE, _SKEW = (-12.0, 12.0), (MARGIN, 1 - MARGIN), (-30.0, 30.0)
_KUMARASWAMY_SHAPES = (-3.0, 6.0), (-6.0, 12.0)  # logarithms
_MOST_SKEW_V = math.sqrt(32)  # beyond it, types IV and V have no fourth moment
_SKEW_V = (-_MOST_SKEW_V * (1 - MARGIN), _MOST_SKEW_V * (1 - MARGIN))
_MATCH_TOLERANCE = 1e-14  # of moments that are solved for
_LEAST_VARIANCE = 1e-30


@dataclass(frozen=True)
class Family:
    """`matching` gives the point with the sample's first moments, one for each coordinate. It may lie outside `box`.

    `starts` gives more points to search from, given the least and the greatest duration.
    """

    distribution: str
    box: Box
    arguments: Callable[[Point], Arguments]
    matching: Callable[[Moments], Point]
    starts: Callable[[Moments, float, float], list[Point]] = lambda moments, least, most: []


def _mean_and_sd(x: Point) -> Arguments:
    return {"mean": math.exp(x[0]), "sd": math.exp(x[1])}


def _by_mean_and_sd(distribution: str) -> Family:
    return Family(distribution, (_LOG, _LOG), _mean_and_sd, lambda m: (0, math.log(m.sd)))


def _type_iii(skewness: float) -> float:
    """The kurtosis on the gamma's line."""
    return 3 + 1.5 * skewness**2


def _type_v(skewness: float) -> float:
    """The kurtosis on the inverse gamma's line."""
    square = skewness**2
    return 3 * (16 + 13 * square + 2 * (4 + square) ** 1.5) / (32 - square) if square < 32 else math.inf


def _pearson(shape: Box, moments: Callable[[Point], tuple[float, float]], place: Callable[[Moments], Point]) -> Family:
    """`moments` gives the skewness and the kurtosis at the coordinates of `shape`, and `place` is its inverse."""

    def arguments(x: Point) -> Arguments:
        return _mean_and_sd(x) | dict(zip(("skewness", "kurtosis"), moments(x[2:]), strict=True))

    def starts(m: Moments, least: float, most: float) -> list[Point]:
        # A bounded type may give some of the data probability zero, unless it is nearly symmetric or wide.
        mild = [(0.1, 0.9)[-len(shape) :] if shape[-1:] == (_SHARE,) else (0.1,) * len(shape)]
        return [(0, math.log(m.sd), *rest) for rest in mild]

    return Family("Pearson", (_LOG, _LOG, *shape), arguments, lambda m: (0, math.log(m.sd), *place(m)), starts)


def _line(kurtosis: Callable[[float], float], skew: tuple[float, float]) -> Family:
    return _pearson((skew,), lambda x: (x[0], kurtosis(x[0])), lambda m: (m.skewness,))


def _region(one: Callable[[float], float], other: Callable[[float], float], skew: tuple[float, float] | None) -> Family:
    """Between two curves of kurtosis against skewness, evenly in 1 / kurtosis. With no `skew` it is symmetric."""

    def moments(x: Point) -> tuple[float, float]:
        skewness = x[0] if skew else 0.0
        return skewness, 1 / ((1 - x[-1]) / one(skewness) + x[-1] / other(skewness))

    def place(m: Moments) -> Point:
        skewness = m.skewness if skew else 0.0
        width = 1 / other(skewness) - 1 / one(skewness)
        share = (1 / m.kurtosis - 1 / one(skewness)) / width if width else -1.0
        return (skewness, share) if skew else (share,)

    return _pearson((skew, _SHARE) if skew else (_SHARE,), moments, place)


def _kumaraswamy_matching(m: Moments) -> Point:
    def raw(x: Point) -> list[float]:
        a, b = np.exp(x)
        return [b * special.beta(1 + k / a, b) for k in (1, 2, 3)]

    def residuals(x: Point) -> list[float]:
        first, second, third = raw(x)
        sd = np.sqrt(max(second - first**2, _LEAST_VARIANCE))
        return [np.log(sd / first / m.sd), (third - 3 * first * sd**2 - first**3) / sd**3 - m.skewness]

    tolerances = dict.fromkeys(("xtol", "ftol", "gtol"), _MATCH_TOLERANCE)
    found = optimize.least_squares(residuals, [1.0, 1.0], bounds=np.transpose(_KUMARASWAMY_SHAPES), **tolerances)
    return (*found.x, -math.log(raw(found.x)[0])) if found.cost < _MATCH_TOLERANCE else (math.inf,) * 3


def _least(skewness: float) -> float:
    return skewness**2 + 1


FAMILIES = {
    "exponential": Family("Exponential", (_LOG,), lambda x: {"mean": math.exp(x[0])}, lambda m: (0,)),
    "erlang": Family(
        "Erlang",
        (_LOG, (0.0, 16.0)),
        lambda x: {"mean": math.exp(x[0]), "shape": math.exp(x[1])},
        lambda m: (0, max(-2 * math.log(m.sd), 0)),
    ),
    "gamma": _by_mean_and_sd("Gamma"),
    "lognormal": _by_mean_and_sd("LogNormal"),
    "weibull": _by_mean_and_sd("Weibull"),
    "uniform": Family(
        "Uniform",
        ((0.0, 1e5), (0.0, 1e5)),
        lambda x: {"low": x[0], "high": x[1]},
        lambda m: (1 - math.sqrt(3) * m.sd, 1 + math.sqrt(3) * m.sd),
        lambda m, least, most: [(least * 0.99, most * 1.01)],
    ),
    "powerlaw": Family(
        "PowerLaw",
        (_LOG, (1 / math.sqrt(3), 1.0)),
        lambda x: {"mean": math.exp(x[0]), "sd": math.exp(x[0]) * x[1]},
        lambda m: (0, m.sd),
        lambda m, least, most: [(0, 1), (math.log(most * 0.51), 0.58)],
    ),
    "kumaraswamy": Family(
        "Kumaraswamy",
        (*_KUMARASWAMY_SHAPES, _LOG),
        lambda x: dict(zip(("a", "b", "high"), map(math.exp, x), strict=True)),
        _kumaraswamy_matching,
        lambda m, least, most: [(-math.log(m.sd), 1, math.log(1.1 * most))],
    ),
    "pearson0": _pearson((), lambda x: (0.0, 3.0), lambda m: ()),
    "pearson1": _region(_least, _type_iii, _SKEW),
    "pearson2": _region(_least, _type_iii, None),
    "pearson3": _line(_type_iii, _SKEW),
    "pearson4": _region(lambda skewness: math.inf, _type_v, _SKEW_V),
    "pearson5": _line(_type_v, _SKEW_V),
    "pearson6": _region(_type_v, _type_iii, _SKEW),
    "pearson7": _region(lambda skewness: math.inf, _type_v, None),
    "pearson": _region(_least, lambda skewness: math.inf, _SKEW),
}
DEFAULT = tuple(name for name in FAMILIES if name != "pearson")  # that one is the best of its types


def borders(skewness: float) -> tuple[float, float, float]:
    """The least kurtosis, and those of types III and V."""
    return _least(skewness), _type_iii(skewness), _type_v(skewness)
