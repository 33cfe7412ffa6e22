"""Expressions in which an index letter stands for an axis."""

import numpy as np

from sojourn.language.expressions import Node
from sojourn.language.files import Files
from sojourn.language.lexer import Token
from sojourn.language.lowering import Lowering
from sojourn.language.scope import Bound, Scope, other_stratum
from sojourn.model.axes import Axes, Axis, Index, Place, Shapes, factors, gather, inside, size_of, summed
from sojourn.model.blocks import Block
from sojourn.model.errors import Span
from sojourn.model.expr import Expr, make, name
from sojourn.model.irregular import Irregular
from sojourn.model.limits import MAX_ELEMENTS, MAX_SUMMED, too_large
from sojourn.model.model import EACH

_IN_FUNCTIONS = 1000  # repeats apart for each function, so that its sums capture no axis of an argument


def require_room(axes: Axes | set[Axis], span: Span | None, what: str) -> None:
    if size_of(axes) > MAX_ELEMENTS:
        sizes = " by ".join(f"{axis.size:,}" for axis in axes)
        remedy = "Use fewer strata, or neighbours such as `I[r + 1]` in place of a matrix."
        raise too_large(f"{what} needs an array of {sizes} numbers", MAX_ELEMENTS, remedy, span)


class ArrayLowering(Lowering):
    def __init__(self, scope: Scope, files: Files) -> None:
        super().__init__(scope, files)
        # Loops run over the strata in the order in which the compartments hold them.
        widest = max((scope.shapes[key] for key, kind in scope.kinds.items() if kind == "compartment"), key=len)
        self.ranks = {stratum: k for k, stratum in enumerate(dict.fromkeys([*widest, *scope.strata]))}
        self.axes = {key: self.axes_over(shape) for key, shape in scope.shapes.items() if shape}
        self.axes |= {key + EACH: self.axes_over(shape) for key, shape in scope.flow_shapes.items() if shape}
        self._shapes = Shapes(self.axes)

    def axis(self, stratum: str, repeat: int) -> Axis:
        return Axis(self.ranks[stratum], repeat, len(self.scope.strata[stratum]), stratum)

    def axes_over(self, strata: tuple[str, ...]) -> Axes:
        return tuple(self.axis(stratum, strata[:k].count(stratum)) for k, stratum in enumerate(strata))

    def place(self, node: Node, axes: Axes, bound: Bound) -> Place:
        return tuple(self._index(node, token, axis, bound) for token, axis in zip(node.data, axes, strict=True))

    def _index(self, node: Node, token: Token, axis: Axis, bound: Bound) -> Index:
        scope = self.scope
        scope.require_index(token, bound)
        if token.kind == "name" and token.text in bound:
            by: Axis = bound[token.text]
            if by.stratum != axis.stratum and scope.strata[by.stratum] != scope.strata[axis.stratum]:
                if scope.positions(by.stratum).keys() <= scope.positions(axis.stratum).keys():
                    raise Irregular(f"`{token.text}` ranges over a part of {axis.stratum}", token.span())
                raise other_stratum(token, node.first.text, axis.stratum)
            return Index(axis, by, token.shift)
        if token.text not in scope.positions(axis.stratum):
            raise scope.bad_index(token, axis.stratum)
        return Index(axis, None, scope.positions(axis.stratum)[token.text])

    def _at(self, array: Expr, place: Place) -> Expr:
        return make("if", inside(place), gather(array, place), 0)

    def _total(self, compartment: str) -> Expr:
        return summed(name(compartment), self.axes.get(compartment, ()))

    def _reference(self, node: Node, bound: Bound) -> Expr:
        self.scope.shape(node)
        return self._at(name(node.first.text), self.place(node, self.axes.get(node.first.text, ()), bound))

    def _index_value(self, axis: Axis) -> Expr | None:
        labels = self.scope.strata[axis.stratum]
        return Expr("table", (), Block(np.array(labels, float), [axis])) if all(map(str.isdecimal, labels)) else None

    def _inside(self, reference: Node, bound: Bound) -> Expr:
        return inside(self.place(reference, self.axes[reference.first.text], bound))

    def _summed(self, node: Node, bound: Bound) -> Expr:
        letter, stratum = (token.text for token in node.data)
        taken = {axis.repeat for axis in bound.values() if axis.stratum == stratum}
        first = _IN_FUNCTIONS * (1 + [*self.scope.functions].index(self.function)) if self.function else 0
        axis = self.axis(stratum, min({*range(first, first + len(taken) + 1)} - taken))
        term = self.lower(node.args[0], {**bound, letter: axis})
        for factor, _ in factors(term):
            require_room(self._shapes.of(factor), node.span, "this sum")
        require_room({*self._shapes.of(term)} - {axis}, node.span, "this sum")
        if size_of({axis, *self._shapes.of(term)}) > MAX_SUMMED:
            raise too_large("this sum has too many terms", MAX_SUMMED, "Split it into sums under `define:`.", node.span)
        return summed(term, [axis])

    def _members(self, compartment: Node, bound: Bound) -> Expr:
        raise Irregular("`weighted` follows the members of each stratum", compartment.span)

    def _of_flow(self, op: str, node: Node, bound: Bound) -> Expr:
        if node.op == "route":
            raise Irregular("a flow is named by the labels of its ends", node.span)
        key = self._flow(node.first.text, node)
        if not node.data:
            return Expr(op, (), key)
        if len(self.axes.get(key + EACH, ())) != len(node.data):
            raise Irregular(f"the flows named `{key}` do not all have these indices", node.span)
        return self._at(Expr(op, (), key + EACH), self.place(node, self.axes[key + EACH], bound))
