"""What the table of distributions holds for a duration, and the formulas of those that have them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sojourn.model.densities import log, log1p
from sojourn.model.expr import ONE, ZERO, Expr, make

Pair = tuple[Expr, Expr]

WHOLE = 1e-13  # how far rounding may carry a shape from a whole number, relatively


def arguments(dist: Expr) -> dict[str, Expr]:
    return dict(zip(dist.data[1], dist.args, strict=True))


@dataclass(frozen=True)
class Stay:
    """A duration needs only its `log_survival`, at an age and the two standard arguments, if that is smooth and finite
    at all ages above 0. Or it has a `kernel` of its own in `engine/distributions`: its name and its arguments.

    The rest take the `dist` node, and give results as formulas where there would be only numbers. `laplace` is the
    Laplace transform of the density, as a numerator and a denominator. `hazard_slope` takes the hazard and the age.
    """

    log_survival: Callable[[Expr, Expr, Expr], Expr] | None = None
    kernel: Callable[[Expr], tuple[str, Sequence[Expr]]] | None = None
    mean: Callable[[Expr], Expr | None] = lambda dist: arguments(dist).get("mean")
    laplace: Callable[[Expr, Expr], Pair] | None = None
    hazard_slope: Callable[[Expr, Expr, Expr], Expr] | None = None
    scaled: Callable[[Expr], Pair] = lambda dist: (ONE, dist)  # a factor, and the distribution of the duration over it
    smooth: bool = True  # whether sums of exponentials may follow its survival function
    gamma: bool = False  # if so, and its shape is whole, it is a chain of stages
    endless: bool = True  # whether some last to any age
    regular: bool = False  # whether its hazard starts smoothly and above 0, and gives its slope without the age


def shape_and_scale(dist: Expr) -> Pair:
    """Of a gamma in any form."""
    given = arguments(dist)
    if "sd" in given:
        return (given["mean"] / given["sd"]) ** 2, given["sd"] ** 2 / given["mean"]
    shape = given.get("shape", ONE)
    return shape, given.get("scale") or (1 / given["rate"] if "rate" in given else given["mean"] / shape)


def shape_and_rate(dist: Expr) -> Pair:
    given, (shape, scale) = arguments(dist), shape_and_scale(dist)
    return shape, given.get("rate") or (shape / given["mean"] if "mean" in given else 1 / scale)


def whole_shape(shape: object) -> int | None:
    """The number of stages of a gamma with this shape, if it is one whole number."""
    if isinstance(shape, float) and 0.5 < shape < math.inf and abs(shape - round(shape)) <= WHOLE * shape:
        return round(shape)
    return None


def meanlog_and_sdlog(dist: Expr, log_of_one_more: Callable[[Expr], Expr] = log1p) -> Pair:
    """Of a lognormal in any form."""
    (level, spread), form = dist.args, dist.data[1][0]
    if form != "mean":
        return level if form == "meanlog" else log(level), spread
    variance = log_of_one_more((spread / level) ** 2)
    return log(level) - variance / 2, make("sqrt", variance)


def _of(family: str, **given: Expr) -> Expr:
    return Expr("dist", [*given.values()], (family, tuple(given)))


def _scaled_lognormal(dist: Expr) -> Pair:
    meanlog, sdlog = meanlog_and_sdlog(dist)
    return make("exp", meanlog), _of("LogNormal", median=ONE, sdlog=sdlog)


def _scaled_weibull(dist: Expr) -> Pair:
    a, b = dist.args
    return (a, _of("Weibull", mean=ONE, sd=b / a)) if "sd" in dist.data[1] else (b, _of("Weibull", shape=a, scale=ONE))


def _as_written(key: str) -> Callable[[Expr], tuple[str, Sequence[Expr]]]:
    return lambda dist: (key, dist.args)


def _gamma(*, whole: bool = False, regular: bool = False) -> Stay:
    def slope(dist: Expr, h: Expr, x: Expr) -> Expr:
        shape, scale = shape_and_scale(dist)
        return ZERO if regular else h * (h + (shape - 1) / x - 1 / scale)

    return Stay(
        kernel=lambda dist: ("erlang" if whole else "gamma", shape_and_scale(dist)),
        mean=lambda dist: make("mul", *shape_and_scale(dist)),
        laplace=lambda dist, s: (ONE, (1 + s * shape_and_scale(dist)[1]) ** shape_and_scale(dist)[0]),
        hazard_slope=slope,
        scaled=lambda dist: (
            make("mul", *shape_and_scale(dist)),
            _of("Gamma", mean=ONE, shape=shape_and_scale(dist)[0]),
        ),
        gamma=True,
        regular=regular,
    )


# Each slope is h (h + f' / f), with f the density.


def _lognormal_slope(dist: Expr, h: Expr, x: Expr) -> Expr:
    meanlog, sdlog = meanlog_and_sdlog(dist, lambda square: log(1 + square))
    return h * (h - (1 + (log(x) - meanlog) / sdlog**2) / x)


def _weibull_slope(dist: Expr, h: Expr, x: Expr) -> Expr:
    return h * (arguments(dist).get("shape", -(x * h / log(make("survival", dist, x)))) - 1) / x


def _pearson_slope(dist: Expr, h: Expr, x: Expr) -> Expr:
    mean, sd, skewness, kurtosis = dist.args
    z, tilt, curve = (x - mean) / sd, skewness * (kurtosis + 3), 2 * kurtosis - 3 * skewness**2 - 6
    rise = tilt + (10 * kurtosis - 12 * skewness**2 - 18) * z
    return h * (h - rise / (sd * (4 * kurtosis - 3 * skewness**2 + tilt * z + curve * z**2)))


def _uniform_laplace(dist: Expr, s: Expr) -> Pair:
    low, high = dist.args
    return (make("exp", -(s * low)) - make("exp", -(s * high))) / (high - low), s


EXPONENTIAL, ERLANG, GAMMA = _gamma(regular=True), _gamma(whole=True), _gamma()
LOGNORMAL = Stay(
    kernel=lambda dist: ("lognormal", meanlog_and_sdlog(dist)), hazard_slope=_lognormal_slope, scaled=_scaled_lognormal
)
WEIBULL = Stay(
    kernel=lambda dist: ("weibull by moments" if "sd" in dist.data[1] else "weibull", dist.args),
    hazard_slope=_weibull_slope,
    scaled=_scaled_weibull,
)
UNIFORM = Stay(
    kernel=_as_written("uniform"),
    mean=lambda dist: (dist.args[0] + dist.args[1]) / 2,
    laplace=_uniform_laplace,
    hazard_slope=lambda _, h, x: h**2,
    smooth=False,
    endless=False,
    regular=True,
)
FIXED = Stay(
    kernel=_as_written("fixed"),
    mean=lambda dist: dist.args[0],
    laplace=lambda dist, s: (ONE, make("exp", s * dist.args[0])),
    smooth=False,
    endless=False,
)
POWER_LAW = Stay(
    kernel=_as_written("power law"),
    hazard_slope=lambda dist, h, _: ((dist.args[0] / dist.args[1]) ** 2 - 1) / 2 * h**2,
    endless=False,
    regular=True,
)
KUMARASWAMY = Stay(
    kernel=_as_written("kumaraswamy"),
    hazard_slope=lambda dist, h, x: h * ((dist.args[0] - 1) / x + h / dist.args[1]),
    endless=False,
)
# Its `mean` is that before it is cut at 0.
PEARSON = Stay(kernel=_as_written("pearson"), mean=lambda _: None, hazard_slope=_pearson_slope, endless=False)
EMPIRICAL = Stay(mean=lambda _: None, smooth=False, endless=False)
