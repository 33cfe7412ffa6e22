"""A Model of arrays as autonomous equations in vectors, for the long run at sizes where no dense matrix fits."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.longrun.tape import FEW, Array
from sojourn.longrun.timing import (
    follows_time,
    history_error,
    is_trigger,
    moves_nobody,
    pulse_error,
    time_error,
    without_idle_time,
)
from sojourn.model import blocks
from sojourn.model.axes import Axes, Shapes, size_of
from sojourn.model.calculus import OF_DURATIONS
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.evaluate import value_of
from sojourn.model.expr import Expr, fold, names_in, ops_in, rebuild, walk
from sojourn.model.irregular import Irregular
from sojourn.model.model import Kind, Model
from sojourn.model.stays import shape_and_rate
from sojourn.system.system import System
from sojourn.transforms.stages import staged

SAME_LIMIT, VANISHING = 1e-9, 1e-20  # relative and absolute

Values = dict[str, Any]
"""Each name's value, a float or a Block."""


def more_than_few(count: int) -> Array:
    """Numbers of infected that are still as good as 0, and all differ."""
    return np.random.default_rng(0).uniform(1, 2, count) * math.sqrt(FEW)


def have_limits(at_few: Array, at_more: Array) -> bool:
    """Whether derivatives stay as they are from FEW to `more_than_few`. Those of `I^0.99` do not."""
    return bool(np.isfinite(at_few).all() and np.allclose(at_few, at_more, SAME_LIMIT, VANISHING))


class Vectors:
    """Between the values of some names and one vector of all their elements, in order."""

    def __init__(self, keys: Iterable[str], axes: Mapping[str, Axes]) -> None:
        self.axes = {key: axes.get(key, ()) for key in keys}
        ends = np.cumsum([0, *map(size_of, self.axes.values())]).tolist()
        self.spans, self.size = dict(zip(self.axes, map(slice, ends, ends[1:]), strict=False)), ends[-1]

    def joined(self, values: Iterable[Any]) -> Array:
        pairs = zip(values, self.axes.values(), strict=True)
        return np.concatenate([np.zeros(0), *(blocks.spread(value, axes) for value, axes in pairs)])

    def split(self, vector: Array, prefix: str = "") -> Values:
        return {prefix + key: blocks.block_or_item(vector[self.spans[key]], axes) for key, axes in self.axes.items()}


class ArrayEquations:
    """`model` has stages in place of stays. Unless rates are `held` at a time, none may follow time."""

    def __init__(self, model: Model, *, held: bool = False, varied: Sequence[str] = ()) -> None:
        self._unstaged = model
        try:
            System(model).refuse("arrays", ("weighted", "lag"), "")
        except InputError as error:
            raise Irregular(error.cause, error.span) from None
        try:
            self.model = model = staged(model)
        except InputError as error:
            if error.code == "E109":
                raise
            raise Irregular("a stay is no short chain of stages", error.span) from None
        self.dynamics, self.shapes = Dynamics(model), Shapes(model.axes)
        self._varied = varied
        self._require_plain(held)
        self.state = Vectors(model.names, model.axes)

    def _require_plain(self, held: bool) -> None:
        model, dynamics = self.model, self.dynamics
        parameters = [x.name for x in model.parameters]
        written = [(x, flow.span) for flow in model.flows if flow.kind is not Kind.PULSE for x in flow.expressions]
        for formula, span in (*written, *((x.equation, x.span) for x in model.variables if x.equation)):
            rate = dynamics.expand(formula)
            if not held and follows_time(rate):
                rate = fold(rate, lambda node, args: without_idle_time(rebuild(node, args), self._constant))
            dynamics.require_known(rate)
            if error := history_error(rate, span):
                raise Irregular("a rate depends on the past", span) if held else error
            if follows_time(rate) and not held:
                timed = [x.name for x in model.definitions if follows_time(dynamics.expand(x.body))]
                raise time_error(
                    rate, parameters, self._varied, [key for key in timed if key in names_in(formula)], span
                )
            if ops_in(rate) & {*OF_DURATIONS, "residual_rate"}:
                raise Irregular("a rate is a function of a distribution", span)
        for flow in model.flows:
            if flow.kind is Kind.UP_TO:
                raise Irregular(f"`{flow.label}` has a capacity", flow.span)
            if flow.kind is Kind.PULSE and not held and not is_trigger(flow, dynamics):
                amount = dynamics.expand(flow.rate)
                if not moves_nobody(amount, self._constant):
                    raise pulse_error(flow, amount, parameters, self._varied)

    @cached_property
    def shaping(self) -> set[str]:
        """The parameters that the numbers of stages depend on, which therefore cannot change."""
        expand, values = self.dynamics.expand, {x.name: x.value for x in self.model.parameters}
        shapes = [shape_and_rate(x.rate)[0] for x in self._unstaged.flows if x.kind is Kind.AFTER]
        found: set[str] = set()
        while more := (names_in(*map(expand, shapes)) & values.keys()) - found:
            found, shapes = found | more, [values[key] for key in more]
        return found

    @cached_property
    def _unchanging(self) -> Values:
        moving = {*self._varied}
        moving |= {key for key, x in self.dynamics.in_terms_of(self._varied).items() if names_in(x) & moving}
        return {key: x for key, x in self.dynamics.parameter_values().items() if key not in moving}

    def _constant(self, root: Expr) -> float | None:
        """The value that all its elements have, if it reads only parameters that stay as they are."""
        values = self._unchanging
        if not names_in(root) <= {*values, "pi"} or ops_in(root) & {"cumulative", "latch", "call"}:
            return None
        items = blocks.spread(value := value_of(root, values), blocks.axes_of(value))
        return float(items[0]) if (items == items[0]).all() else None


def as_function(
    roots: Sequence[Expr], fixed: Values, given: Vectors, prefix: str, out: Vectors
) -> Callable[[Array], Array]:
    """From the vector of the names `given`, after their prefix, to that of the roots. The rest is worked out once."""
    moving, known = {prefix + key for key in given.axes}, dict[Expr, Any]()
    varying: set[Expr] = set()
    for node in walk(*roots):
        if (node.op == "name" and node.data in moving) or not varying.isdisjoint(node.args):
            varying.add(node)

    def function(vector: Array) -> Array:
        memo, values = dict(known), fixed | given.split(vector, prefix)
        found = out.joined(value_of(root, values, memo) for root in roots)
        if not known:
            known.update((x, value) for x, value in memo.items() if x not in varying and names_in(x).isdisjoint(moving))
        return found

    return function
