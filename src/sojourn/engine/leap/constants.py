"""The values of what the parameters fix, over strata and over rows of inputs."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sojourn.engine import special
from sojourn.engine.functions import compile_function
from sojourn.engine.leap.scheme import RUN_RANK
from sojourn.model.axes import Axis
from sojourn.model.blocks import Block, distinct_rows, spread
from sojourn.model.evaluate import value_of
from sojourn.model.expr import TIME, Expr, fold, name, names_in, ops_in, total
from sojourn.model.irregular import Irregular
from sojourn.model.model import Branch, Flow, Kind, Model, Variable

Array = NDArray[np.float64]

_compiled = functools.lru_cache(maxsize=256)(compile_function)
_OF_ARRAYS = frozenset({"table", "mask", "sum", "gather"})


def value_by_row(formula: Expr, inputs: Sequence[str], values: Array) -> Block | float:
    """A formula of the inputs. Where it reads them, its last axis is along their rows."""
    axis, read, ops = Axis(RUN_RANK, 0, len(values), "run"), names_in(formula), ops_in(formula)
    if ops & special.OPERATIONS - {"lambertw"}:
        if ops & _OF_ARRAYS:
            raise Irregular("a constant reads a distribution over strata")
        return Block(_compiled((formula,), tuple(inputs))(values)[:, 0], [axis])
    found: Block | float = value_of(
        formula, {x: Block(values[:, k], [axis]) for k, x in enumerate(inputs) if x in read}
    )
    return found


class OfTime:
    """An expression of the time and of constants, as a function of the time for each set of those."""

    def __init__(self, formula: Expr, inputs: Sequence[str]) -> None:
        parts: dict[Expr, Expr] = {}

        def visit(node: Expr, args: list[Expr | None]) -> Expr | None:
            if node is TIME or not (any(args) or node.op in special.DISTRIBUTIONS):
                return node if node is TIME else None
            if node.op in _OF_ARRAYS:
                raise Irregular("a switch in time is read across strata")
            named = (new or parts.setdefault(x, name(f"#{len(parts)}")) for new, x in zip(args, node.args, strict=True))
            return Expr(node.op, [*named], node.data)

        self._template, self._parts, self._inputs = fold(formula, visit), [*parts], inputs
        self.reads = names_in(formula) & {*inputs}

    def sets(self, values: Array) -> Array:
        """The distinct ones, for these rows of inputs."""
        return np.array(distinct_rows([0.0, *(value_by_row(x, self._inputs, values) for x in self._parts)]))[:, 1:]

    def __call__(self, sets: Array, times: Array) -> Array:
        """By set and time."""
        rows = np.empty((len(sets), len(times), 1 + len(self._parts)))
        rows[:, :, 0], rows[:, :, 1:] = times, sets[:, None]
        return _compiled((self._template,), ("t", *(f"#{k}" for k in range(len(self._parts)))))(rows)[:, :, 0]


def initial_values(model: Model, formulas: Sequence[Expr], inputs: Sequence[str]) -> Callable[[Array], Array]:
    """From rows of inputs to rows of compartments, with their strata written out."""
    if not model.shapes:
        return _compiled(tuple(formulas), tuple(inputs))

    def of_arrays(values: Array) -> Array:
        rows, found = Axis(RUN_RANK, 0, len(values), "run"), (value_by_row(x, inputs, values) for x in formulas)
        parts = (spread(x, (rows, *model.axes.get(key, ()))) for key, x in zip(model.names, found, strict=True))
        return np.hstack([x.reshape(len(values), -1) for x in parts])

    return of_arrays


def outline(model: Model) -> Model:
    """What `jump/counts.py` reads: each element, and which are tied within a stratum. Nobody has a clock."""
    if not model.shapes:
        return replace(model, flows=tuple(replace(x, kind=Kind.PER_CAPITA) for x in model.flows))
    elements = {key: model.elements(key) for key in model.names}

    def alike(key: str, others: Sequence[str | None]) -> list[list[str]]:
        return [elements[x] for x in others if x in elements and model.axes.get(x) == model.axes.get(key)]

    variables = (
        Variable(own, total(map(name, tied)), span=x.span)
        for x in model.variables
        for own, *tied in zip(elements[x.name], *alike(x.name, sorted(names_in(x.initial))), strict=True)
    )
    pairs = (
        zip(elements[x.source], targets, strict=True)
        for x in model.flows
        if x.source
        for targets in alike(x.source, [branch.target for branch in x.branches])
    )
    flows = (Flow(None, a, (Branch(b),), Kind.PER_CAPITA, TIME) for a, b in itertools.chain(*pairs))
    return Model(tuple(variables), flows=tuple(flows))
