"""Which arguments a distribution allows. The distributions themselves are in `engine/distributions`."""

import functools
import math
import operator
from collections.abc import Sequence
from itertools import pairwise

from sojourn.model.errors import InputError, Notice, Span
from sojourn.model.expr import ONE, Expr, make
from sojourn.model.families import Role

NOTABLE_CUT = 1e-3
"""A Pearson duration that loses more than this share by being positive gets a warning."""
POWER_LAW_SLACK = 1e-9
"""How far rounding may carry a power law's exponent past the ends of its range."""

_ANY_SIGN = {"meanlog", "skewness", "kurtosis"}
_MAY_BE_ZERO = {("Poisson", "mean"), ("NegativeBinomial", "mean"), ("Binomial", "n"), ("Binomial", "p")}


def check_distribution(
    dist: Expr, arguments: Sequence[float], span: Span | None = None, role: Role | None = None
) -> list[Notice]:
    """Refuse arguments that no such distribution has, saying what is allowed. A `role` adds its own limits."""
    if dist.op == "empirical":
        values = dist.data.values
        if min(values) < 0 or max(values) == 0:
            cause = f"`{dist.data.column}` of `{dist.data.file}` holds the duration {min(values):.6g}"
            raise InputError("E700", cause, "Durations must be 0 or more, and not all 0.", span)
        return []
    family, names = dist.data
    given = dict(zip(names, arguments, strict=True))
    if problem := _problem(family, given, role):
        name, allowed = problem
        raise InputError("E700", f"the {name} of `{family}` cannot be {given[name]:.7g}", allowed, span)
    if family == "Pearson" and (cut := pearson_cut(*(given[name] for name in names))) > NOTABLE_CUT:
        text = ", ".join(f"{name}={value:.6g}" for name, value in given.items())
        message = f"{100 * cut:.2g}% of Pearson({text}) lies below 0 and is cut off, so the duration's moments differ"
        return [Notice("W700", message)]
    return []


def are_positive(dist: Expr) -> Expr:
    """Whether the arguments of a duration that must be above 0 are."""
    tests = (make("gt", x, 0) for key, x in zip(dist.data[1], dist.args, strict=True) if key not in {*_ANY_SIGN, "low"})
    return functools.reduce(operator.mul, tests, ONE)


def require_density(node: Expr, span: Span | None = None) -> None:
    """`hazard` and `state_rate` would miss the ages at which observed stays end. A `Fixed` one ends the run there."""
    if node.op in ("hazard", "state_rate") and node.args[0].op == "empirical":
        remedy = "Write the flow with `after Empirical(…)`, or use a smooth distribution such as Gamma."
        raise InputError("E701", f"`Empirical` ends stays at exact ages, so it has no `{node.op}`", remedy, span)


def _problem(family: str, given: dict[str, float], role: Role | None) -> tuple[str, str] | None:
    """The argument at fault, and what it may be."""
    for name, value in given.items():
        if not math.isfinite(value):
            return name, "It must be a finite number."
        if name in _ANY_SIGN or (family, name) in (("Normal", "mean"), ("Uniform", "low"), ("Uniform", "high")):
            continue
        if (family, name) in _MAY_BE_ZERO or (family == "Fixed" and role != "duration"):
            if value < 0:
                return name, "It must be 0 or more."
        elif value <= 0:
            no_spread = name == "sd" and value == 0 and role == "duration" and family != "Normal"
            return name, "It must be above 0." + " For a duration with no spread, write `Fixed(…)`." * no_spread
    match family:
        case "Erlang" if given["shape"] % 1:
            return "shape", "It counts stages, so it must be a whole number. `Gamma` takes any shape."
        case "Fixed" if role == "degree" and given["value"] % 1:
            return "value", "A degree is a whole number."
        case "Binomial" if given["p"] > 1:
            return "p", "It must lie from 0 to 1."
        case "Uniform" if given["low"] < 0 and role == "duration":
            return "low", "A duration cannot be negative, so it must be 0 or more."
        case "Uniform" | "LogUniform" if given["high"] <= given["low"]:
            return "high", f"It must be above low, which is {given['low']:.7g}."
        case "PowerLaw":
            mean, ratio = given["mean"], given["mean"] / given["sd"]
            if not -POWER_LAW_SLACK <= (ratio * ratio - 1) / 2 <= 1 + POWER_LAW_SLACK:
                return "sd", f"It must lie from mean / sqrt(3) = {mean / math.sqrt(3):.10g} to the mean, {mean:.7g}."
        case "Pearson" if given["kurtosis"] <= (least := given["skewness"] * given["skewness"] + 1):
            return "kurtosis", (
                f"The kurtosis of any distribution with a density is above skewness^2 + 1, here {least:.7g}. "
                "It is not the excess kurtosis: the normal's is 3."
            )
    return None


def pearson_cut(mean: float, sd: float, skewness: float, kurtosis: float) -> float:
    """The share of a Pearson distribution below 0, to two or three digits and without machine code.

    It steps through the equation that `engine/distributions/pearson.py` solves in full.
    """
    scale = 6 * (kurtosis - skewness * skewness - 1)
    curve = (2 * kurtosis - 3 * skewness * skewness - 6) / scale
    tilt = skewness * (kurtosis + 3) / scale
    steps = [(k / 4000) ** 3 for k in range(4001)]

    def kernel(z: float, side: int) -> float:
        return max(1 - curve + side * tilt * z + curve * z * z, 1e-300)

    def end(side: int) -> float:
        square = tilt * tilt - 4 * curve * (1 - curve)
        inverse = (math.sqrt(square) - side * tilt) / (2 * (1 - curve)) if square >= 0 else 0.0
        return 1 / inverse if inverse > 0 else math.inf

    def ratio(start: float, side: int) -> float:
        far = min(end(side), start + 100)
        value = 1 / far
        for outer, inner in pairwise(start + (far - start) * step for step in reversed(steps)):
            value = (kernel(inner, side) * value + outer - inner) / (kernel(inner, side) + inner * (outer - inner))
        return value

    zero = mean / sd
    if (
        zero >= end(-1) * (1 - 1e-13) or kurtosis < NOTABLE_CUT * zero * zero * zero * zero
    ):  # the second is Markov's bound
        return 0.0
    middles = (((a + b) / 2, a - b) for a, b in pairwise(zero * (1 - step) for step in steps))
    fall = sum(z * width / kernel(z, -1) for z, width in middles)
    return math.exp(-fall) * ratio(zero, -1) / (ratio(0, 1) + ratio(0, -1))
