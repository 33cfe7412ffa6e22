"""Writes strata out: a Model of arrays becomes one with a name, such as `I[child]`, for each element."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sojourn.model import blocks
from sojourn.model.axes import Axes, Axis, Place, Shapes, factors, product, size_of
from sojourn.model.errors import InputError, Span
from sojourn.model.expr import ONE, ZERO, Expr, make, name, num, rebuild, total, walk
from sojourn.model.limits import MAX_DECLARATIONS, MAX_FLAT_COMPARTMENTS, MAX_TERMS
from sojourn.model.model import EACH, Branch, Declared, Definition, Flow, Model, Parameter, Variable
from sojourn.model.names import flat_name
from sojourn.model.recent import recent

D = TypeVar("D", bound=Declared)
N = TypeVar("N", Variable, Parameter, Definition)


def _objects(items: Sequence[Any], axes: Axes) -> Any:
    array = np.empty(len(items), object)
    array[:] = items
    return blocks.block_or_item(array, axes)


def _each(function: Any, *values: Any) -> Any:
    return blocks.mapped(np.frompyfunc(function, len(values), 1), *values)


class Flattener:
    """The flat expression of each element of an array, by the rules of `model/axes.py`."""

    def __init__(self, model: Model) -> None:
        self.model, self._shapes = model, Shapes(model.axes)
        self._done: dict[Expr, Any] = {}

    def elements(self, root: Expr, axes: Axes = ()) -> list[Expr]:
        for node in walk(root, skip=lambda x: x in self._done or x.op == "sum"):
            self._done[node] = self._visit(node)
        return [*blocks.spread(self._of(root), axes)] if axes else [self._of(root)]

    def _of(self, node: Expr) -> Any:
        if node not in self._done:
            if node.op == "sum":
                self._done[node] = self._sum(node.args[0], node.data)
            else:
                self.elements(node, self._shapes.of(node))
        return self._done[node]

    def _visit(self, node: Expr) -> Any:
        model, args = self.model, [*map(self._of, node.args)]
        match node.op:
            case "name" if node.data in model.axes:
                return _objects([*map(name, model.elements(node.data))], model.axes[node.data])
            case "rate" | "cumulative" | "new" if node.data.endswith(EACH):
                found = (key if key in self._moves else None for key in model.elements(node.data))
                return _objects([Expr(node.op, (), key) if key else ZERO for key in found], model.axes[node.data])
            case "table":
                return _each(num, node.data)
            case "mask":
                return _each(num, blocks.masked(node.data))
            case "gather":
                return blocks.gathered(args[0], node.data)
        return _each(lambda *items: rebuild(node, items), *args) if args else node

    @cached_property
    def _moves(self) -> set[str]:
        return set(Model((), flows=(*self.flows(routes_only=True),)).moves)

    def _sum(self, term: Expr, axis: Axis) -> Any:
        """A matrix times a vector stays a `dot`, whose second factors all rows share."""
        parts = factors(term)
        own = [part for part in parts if {*self._shapes.of(part[0])} - {axis}]
        common = [part for part in parts if part not in own]
        values = [self._of(product(part)) for part in ((own, common) if own and common else (parts,))]
        kept = tuple(other for other in blocks.axes_of(*values) if other != axis)
        rows = [blocks.spread(value, (*kept, axis)).reshape(-1, axis.size) for value in values]
        if len(rows) == 1:
            return _objects([total(row) for row in rows[0]], kept)
        return _objects(
            [make("dot", *itertools.chain(*zip(*row, strict=True))) for row in zip(*rows, strict=True)], kept
        )

    def _ends(self, base: str | None, place: Place, axes: Axes) -> list[Any]:
        if base is None:
            return [None] * size_of(axes)
        names = _objects(self.model.elements(base), self.model.axes.get(base, ()))
        return [*blocks.spread(blocks.gathered(names, place), axes)] if axes else [blocks.gathered(names, place)]

    def flows(self, *, routes_only: bool = False) -> Iterator[Flow]:
        """A statement's flows go by labels first, and then by source."""
        for _, statement in itertools.groupby(self.model.flows, lambda flow: (flow.span, flow.axes)):
            for row in zip(*(self._flows_of(flow, routes_only) for flow in statement), strict=True):
                yield from filter(None, row)

    def _flows_of(self, flow: Flow, routes_only: bool) -> Iterator[Flow | None]:
        axes = flow.axes

        def each(value: Expr) -> list[Expr]:
            return [ZERO] * size_of(axes) if routes_only else self.elements(value, axes)

        labels = itertools.product(*(self.model.labels[axis.stratum] for axis in axes))
        sources, exists, rates = (
            self._ends(flow.source, flow.place, axes),
            self.elements(flow.exists, axes),
            each(flow.rate),
        )
        branches = [(self._ends(x.target, x.place, axes), each(x.share)) for x in flow.branches]
        times, periods = [*map(each, flow.times)], flow.period and each(flow.period)
        speeds, conditions = (x and each(x) for x in (flow.speed, flow.condition))
        for k, label in enumerate(labels):
            yield (
                None
                if exists[k] is ZERO
                else replace(
                    flow,
                    name=flow.name and flat_name(flow.name, label),
                    source=sources[k],
                    branches=tuple(Branch(targets[k], shares[k]) for targets, shares in branches),
                    rate=rates[k],
                    times=tuple(time[k] for time in times),
                    period=periods[k] if periods else None,
                    speed=speeds[k] if speeds else None,
                    condition=conditions[k] if conditions else None,
                    axes=(),
                    place=(),
                    exists=ONE,
                )
            )

    def _written_out(self, item: D, key: str, axes: Axes, *parts: str) -> Iterator[D]:
        """`key` is the field that holds the name, and `parts` are those that hold expressions."""
        columns = {part: self.elements(x, axes) for part in parts if (x := getattr(item, part))}
        places: list[Declared] = [item] * size_of(axes)
        for mask, piece in item.pieces:
            places = [piece if x is ONE else old for x, old in zip(self.elements(mask, axes), places, strict=True)]
        for k, flat in enumerate(self.model.elements(getattr(item, key), axes)):
            changes: dict[str, Any] = {key: flat} | {part: column[k] for part, column in columns.items()}
            yield replace(item, **changes, span=places[k].span, description=places[k].description, pieces=())

    def _named(self, declared: Sequence[N], *parts: str) -> tuple[N, ...]:
        axes = self.model.axes
        return tuple(flat for x in declared for flat in self._written_out(x, "name", axes.get(x.name, ()), *parts))

    def flat(self) -> Model:
        model = self.model
        functions = (replace(x, body=x.body and self.elements(x.body)[0]) for x in model.functions)
        observed = (
            self._written_out(replace(x, axes=()), "column", x.axes, "distribution") for x in model.observations
        )
        return replace(
            model,
            variables=self._named(model.variables, "initial", "equation"),
            parameters=self._named(model.parameters, "value", "prior"),
            definitions=self._named(model.definitions, "body"),
            observations=tuple(x for each in observed for x in each),
            functions=tuple(functions),
            flows=tuple(self.flows()),
            infected=tuple(flat for base in model.infected for flat in model.elements(base)),
            shapes=(),
        )


def sizes_written_out(model: Model) -> Iterator[tuple[str, int, int]]:
    """What is counted, how many there would be, and the limit."""
    shapes = Shapes(model.axes)
    yield "compartments", model.size, MAX_FLAT_COMPARTMENTS
    for what, declared in (("parameters", model.parameters), ("definitions", model.definitions)):
        yield what, sum(size_of(model.axes.get(x.name, ())) for x in declared), MAX_DECLARATIONS
    yield "flows", sum(size_of(flow.axes) for flow in model.flows), MAX_DECLARATIONS
    roots = [*(x.body for x in model.definitions), *(x.rate for x in model.flows), *(x.value for x in model.parameters)]
    roots += [x for variable in model.variables for x in (variable.initial, variable.equation) if x]
    sums = (node for node in walk(*roots, *(x.distribution for x in model.observations)) if node.op == "sum")
    yield "terms in its sums", sum(size_of(shapes.of(node)) * node.data.size for node in sums), MAX_TERMS


def can_flatten(model: Model) -> bool:
    return not model.shapes or all(count <= limit for _, count, limit in sizes_written_out(model))


def flatten(model: Model) -> Model:
    return _flattened(model) if model.shapes else model


@recent
def _flattened(model: Model) -> Model:
    for what, count, limit in sizes_written_out(model):
        if count > limit:
            cause = f"this needs the strata written out, where the model has {count:,} {what}: the limit is {limit:,}"
            remedy = "Use fewer strata. `sojourn explain E109` says what works at any size."
            raise InputError("E109", cause, remedy, Span(model.file))
    return Flattener(model).flat()
