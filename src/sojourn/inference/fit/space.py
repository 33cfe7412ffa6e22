"""The free parameters, each on a scale where a step of 1 is a large one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.engine.solver import Array
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError, suggest
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import Expr, names_in, num, substitute
from sojourn.model.families import FAMILIES
from sojourn.model.model import Model

REACH = 20.0  # how far, on its scale, a parameter with no range may move from its first value
START_REACH = 2.0  # and how far the starts are spread


@dataclass(frozen=True)
class Axis:
    """With a `unit` the value is `unit sinh(z)`, linear near 0 and logarithmic far off; with none it is `exp(z)`.

    A `linear` axis is `unit z`. `assumed` says that only its first value suggests that it is positive.
    """

    name: str
    value: float
    low: float = -math.inf
    high: float = math.inf
    unit: float = 0.0
    linear: bool = False
    prior: Expr | None = None
    assumed: bool = False


def _support(prior: Expr) -> tuple[float, float]:
    """Over all values of the parameters that it names."""
    family = prior.data[0]
    low, high = FAMILIES[family].support
    if family in ("Uniform", "LogUniform"):
        low, high = (x.data if x.op == "num" else end for x, end in zip(prior.args, (low, high), strict=True))
    return low, high


def axis_of(key: str, value: float, limits: tuple[float, float] | None, prior: Expr | None = None) -> Axis:
    """`prior` names no parameters but free ones."""
    low, high = limits or (-math.inf, math.inf)
    if prior is not None:
        least, most = _support(prior)
        low, high = max(low, least), min(high, most)
    if not low < high:
        raise InputError("E902", f"the prior of `{key}` gives no weight to its range", "Change one of them.")
    if limits is None and prior is None and value > 0:
        return Axis(key, value, 0.0, math.inf, assumed=True)
    value = min(max(value, low), high)
    width = high - low if high - low < math.inf else 10 * (abs(value) or 1.0)
    unit = 0.0 if low > 0 else (value or width / 10) if low == 0 else width / 4
    return Axis(key, value, low, high, unit, prior=prior)


def free_axes(model: Model, free: Sequence[str] | None, fixed: frozenset[str]) -> list[Axis]:
    """By default, the parameters with a range or a prior that are not `fixed`. A compartment is its initial value."""
    dynamics = Dynamics(model)
    values, parameters = dynamics.parameter_values(), {x.name: x for x in model.parameters}
    if free is None:
        free = [x.name for x in model.parameters if (x.range or x.prior) and x.name not in fixed]
    known, chosen = [*parameters, *model.names], dict[str, None]()
    for given in free:
        keys = [key for key in known if given in (key, key.partition("[")[0])]
        if not keys:
            remedy = suggest(given, known, "Only parameters and initial values can be fitted.")
            raise InputError("E204", f"the model has no parameter `{given}` for --free", remedy)
        chosen |= dict.fromkeys(keys)
    derived, held = dynamics.in_terms_of(chosen), {key: num(x) for key, x in values.items() if key not in chosen}

    def argument(written: Expr) -> Expr:
        formula = substitute(substitute(dynamics.expand(written), derived), held)
        return formula if names_in(formula) & chosen.keys() else num(evaluate(formula, values))

    axes = []
    for key in chosen:
        if key in model.names:
            value, signed = evaluate(dynamics.initial[key], values), model.variables[model.names.index(key)].signed
            axes.append(axis_of(key, value, (-math.inf if signed else 0, math.inf)))
            continue
        prior = parameters[key].prior
        prior = prior and Expr("dist", [*map(argument, prior.args)], prior.data)
        axes.append(axis_of(key, values[key], parameters[key].range, prior))
    return axes


class Space:
    """Points are arrays with the scaled parameters along the last axis."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes, self.names, self.size = tuple(axes), tuple(axis.name for axis in axes), len(axes)
        self._unit = np.array([axis.unit for axis in axes])
        self._linear = np.array([axis.linear for axis in axes], bool)
        self._ends = np.array([[axis.low for axis in axes], [axis.high for axis in axes]])
        self.first = self.scaled(np.array([axis.value for axis in axes]))
        ends = self.scaled(self._ends)
        self.ranged = np.isfinite(ends)  # by end and parameter
        self.low, self.high = np.where(self.ranged, ends, [self.first - REACH, self.first + REACH])

    def scaled(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            ratio = values / self._unit
            return np.where(self._linear, ratio, np.where(self._unit > 0, np.arcsinh(ratio), np.log(values)))

    def values(self, points: Array) -> Array:
        found = np.where(self._unit > 0, self._unit * np.where(self._linear, points, np.sinh(points)), np.exp(points))
        return np.asarray(np.minimum(np.maximum(found, self._ends[0]), self._ends[1]))  # rounding may pass an end

    def stretch(self, points: Array) -> Array:
        """The derivative of each value in its coordinate."""
        return np.where(self._unit > 0, self._unit * np.where(self._linear, 1, np.cosh(points)), np.exp(points))

    def log_stretch_gradient(self, points: Array) -> Array:
        return np.where(self._unit > 0, np.where(self._linear, 0, np.tanh(points)), 1)

    def clipped(self, points: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(points, self.low), self.high))

    def spread(self, generator: np.random.Generator, count: int) -> Array:
        """A Latin hypercube over the ranges (McKay, Beckman and Conover, Technometrics 21, 1979)."""
        low = np.where(self.ranged[0], self.low, self.first - START_REACH)
        high = np.where(self.ranged[1], self.high, self.first + START_REACH)
        cells = generator.permuted(np.tile(np.arange(count)[:, None], self.size), axis=0)
        return np.asarray(low + (high - low) * (cells + generator.random(cells.shape)) / count)
