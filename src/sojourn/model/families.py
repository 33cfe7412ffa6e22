"""The distributions that the language knows: where each may stand, and the names that its arguments may take."""

from dataclasses import dataclass
from typing import Literal

from sojourn.model.expr import ONE, Expr, make

Role = Literal["duration", "observation", "prior", "degree"]


@dataclass(frozen=True)
class Family:
    """A `dist` node's argument names are one of `forms`, in that order. A `positional` one may go without its name."""

    roles: tuple[Role, ...]
    forms: tuple[tuple[str, ...], ...]
    positional: bool = False
    reserved: bool = True  # a family that came after the first release leaves its name free for a model's functions


_BY_SHAPE = (("mean", "shape"), ("shape", "rate"), ("shape", "scale"))

FAMILIES = {
    "Exponential": Family(("duration", "prior"), (("mean",), ("rate",), ("scale",))),
    "Erlang": Family(("duration",), _BY_SHAPE),
    "Gamma": Family(("duration", "prior"), (("mean", "sd"), *_BY_SHAPE)),
    "LogNormal": Family(
        ("duration", "observation", "prior"), (("mean", "sd"), ("meanlog", "sdlog"), ("median", "sdlog"))
    ),
    "Weibull": Family(("duration",), (("mean", "sd"), ("shape", "scale"))),
    "Uniform": Family(("duration", "prior"), (("low", "high"),)),
    "LogUniform": Family(("prior",), (("low", "high"),), reserved=False),
    "Fixed": Family(("duration", "degree"), (("value",),), positional=True),
    "PowerLaw": Family(("duration",), (("mean", "sd"),)),
    "Kumaraswamy": Family(("duration",), (("a", "b", "high"),)),
    "Pearson": Family(("duration",), (("mean", "sd", "skewness", "kurtosis"),)),
    "Empirical": Family(("duration",), ()),  # takes a file and a column, and becomes an `empirical` node
    "Poisson": Family(("observation", "degree"), (("mean",),), positional=True),
    "NegativeBinomial": Family(("observation", "degree"), (("mean", "size"),)),
    "Binomial": Family(("observation",), (("n", "p"),)),
    "Normal": Family(("observation", "prior"), (("mean", "sd"),)),
    "Beta": Family(("prior",), (("a", "b"),)),
}

GAMMAS = ("Exponential", "Erlang", "Gamma")


def arguments(dist: Expr) -> dict[str, Expr]:
    return dict(zip(dist.data[1], dist.args, strict=True))


def shape_and_rate(dist: Expr) -> tuple[Expr, Expr]:
    """Of any of the GAMMAS."""
    given = arguments(dist)
    shape = (given["mean"] / given["sd"]) ** 2 if "sd" in given else given.get("shape", ONE)
    return shape, given.get("rate") or (shape / given["mean"] if "mean" in given else 1 / given["scale"])


def meanlog_and_sdlog(dist: Expr) -> tuple[Expr, Expr]:
    """Of a LogNormal."""
    (level, spread), form = dist.args, dist.data[1][0]
    if form != "mean":
        return level if form == "meanlog" else make("log", level), spread
    variance = make("log", 1 + (spread / level) ** 2)
    return make("log", level) - variance / 2, make("sqrt", variance)
