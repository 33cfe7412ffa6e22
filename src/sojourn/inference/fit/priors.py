"""The joint prior. A prior's arguments may name other free parameters, which makes the model hierarchical."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from sojourn.engine.functions import compile_function
from sojourn.inference.fit.families import Array
from sojourn.inference.fit.space import Axis
from sojourn.model.errors import InputError
from sojourn.model.expr import Expr, make, names_in
from sojourn.model.families import GAMMAS, meanlog_and_sdlog, shape_and_rate


@dataclass(frozen=True)
class _Family:
    """Of `x` and two standard arguments. `log_mass` is that between two values; it is NaN for invalid arguments."""

    log_density: Callable[[Array, Array, Array], Array]
    log_mass: Callable[[float, float, Array, Array], Array]


def _normal(x: Array, mean: Array, sd: Array) -> Array:
    return np.asarray(-0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - math.log(math.tau) / 2)


def _normal_mass(low: float, high: float, mean: Array, sd: Array) -> Array:
    a, b = (low - mean) / sd, (high - mean) / sd
    a, b = np.where(a > 0, -b, a), np.where(a > 0, -a, b)  # the lower tail keeps its digits
    return np.asarray(special.log_ndtr(b) + np.log(-np.expm1(special.log_ndtr(a) - special.log_ndtr(b))))


def _gamma_mass(low: float, high: float, shape: Array, rate: Array) -> Array:
    a, b = rate * max(low, 0), rate * high
    lower = special.gammainc(shape, b) - special.gammainc(shape, a)
    return np.asarray(np.log(np.where(a > shape, special.gammaincc(shape, a) - special.gammaincc(shape, b), lower)))


def _uniform(x: Array, low: Array, high: Array) -> Array:
    return np.where((low <= x) & (x <= high), -np.log(high - low), -np.inf)


def _uniform_mass(low: float, high: float, a: Array, b: Array) -> Array:
    return np.asarray(np.log((np.minimum(high, b) - np.maximum(low, a)) / (b - a)))


def _of_logarithm(family: _Family) -> _Family:
    def log(end: float) -> float:
        return math.log(end) if end > 0 else -math.inf

    return _Family(
        lambda x, a, b: family.log_density(np.log(x), a, b) - np.log(x),
        lambda low, high, a, b: family.log_mass(log(low), log(high), a, b),
    )


_FAMILIES = {
    "Normal": _Family(_normal, _normal_mass),
    "Uniform": _Family(_uniform, _uniform_mass),
    "Gamma": _Family(
        lambda x, shape, rate: special.xlogy(shape - 1, x) - rate * x + shape * np.log(rate) - special.gammaln(shape),
        _gamma_mass,
    ),
    "Beta": _Family(
        lambda x, a, b: special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b),
        lambda low, high, a, b: np.log(special.betainc(a, b, min(high, 1)) - special.betainc(a, b, max(low, 0))),
    ),
}
_FAMILIES |= {"Log" + key: _of_logarithm(_FAMILIES[key]) for key in ("Normal", "Uniform")}


def _standard(prior: Expr) -> tuple[_Family, Expr, Expr]:
    family, ends = prior.data[0], prior.args
    if family in GAMMAS:
        return _FAMILIES["Gamma"], *shape_and_rate(prior)
    if family == "LogNormal":
        ends = meanlog_and_sdlog(prior)
    elif family == "LogUniform":
        ends = tuple(make("log", end) for end in ends)
    return _FAMILIES[family], ends[0], ends[1]


def require_proper(axes: Sequence[Axis]) -> None:
    """A parameter with a range alone is uniform over it. Priors that name each other make no joint distribution."""
    for axis in axes:
        if axis.prior is None and not axis.linear and axis.high - axis.low == math.inf:
            remedy = (
                f"Give it one, as in `{axis.name} = 1 ~ LogNormal(mean=1, sd=0.5)`, or a range for a uniform prior."
            )
            remedy += " An initial value takes one through a parameter, as in `I = i0`."
            raise InputError("E902", f"--bayes needs a prior for `{axis.name}`", remedy)
    waiting = {axis.name: names_in(axis.prior) for axis in axes if axis.prior}
    while ready := [key for key, named in waiting.items() if not named & waiting.keys()]:
        waiting = {key: named for key, named in waiting.items() if key not in ready}
    if waiting:
        path = [next(iter(waiting))]
        while path[-1] not in path[:-1]:
            path.append(min(waiting[path[-1]] & waiting.keys()))
        cycle = " -> ".join(path[path.index(path[-1]) :])
        raise InputError("E902", f"the priors name each other in a cycle: {cycle}", "Give one of them numbers.")


class Prior:
    """Each prior is cut to its parameter's range and normalised there, so that those it names keep their own."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self._terms = [(k, axis, *_standard(axis.prior)) for k, axis in enumerate(axes) if axis.prior]
        written = [argument for *_, a, b in self._terms for argument in (a, b)]
        self._arguments = compile_function(written, [axis.name for axis in axes])

    def log_density(self, values: Array) -> Array:
        """By row of `values`; -inf where there is no density. Axes with no prior add nothing."""
        arguments, total = self._arguments(values), np.zeros(len(values))
        with np.errstate(all="ignore"):
            for j, (k, axis, family, *_) in enumerate(self._terms):
                a, b = arguments[:, 2 * j], arguments[:, 2 * j + 1]
                total += family.log_density(values[:, k], a, b) - family.log_mass(axis.low, axis.high, a, b)
        return np.where(np.isfinite(total), total, -np.inf)
