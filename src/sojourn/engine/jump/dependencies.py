"""The dependency graph of the propensities (Gibson and Bruck, J. Phys. Chem. A 104, 2000), with sums as its own nodes.

A node is a slot, a long weighted sum, or a formula of a few other nodes. A contact matrix thus costs an edge for each
of its entries, and not one for each pair of a count and a propensity. Formulas that differ only in their operands
share their code, so a model of any number of strata has a few small functions to compile.
"""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sojourn.engine import special
from sojourn.engine.codegen import PLAIN_POWERS
from sojourn.engine.jump.bounds import END, Bounds, Range, rounded
from sojourn.engine.jump.state import SUM
from sojourn.engine.jump.totals import SHORTEST_SUM
from sojourn.model.expr import INF, ONE, TIME, ZERO, Expr, fold, make, name, ops_in, rebuild, substitute, walk

UNIT = name("@one")  # a constant is a weight on this slot
_NAN = INF - INF
_AS_TERM = {ONE: UNIT, TIME: make("max", TIME, 0)}  # only a formula reads the time
_STATE, _TIME, _SPECIAL, _SUBTRACTS = 1, 2, 4, 8
_VARIES = _STATE | _TIME | _SPECIAL  # a special function needs machine code, so it is never a weight

Edges = tuple[tuple[Expr, Expr], ...]
"""Operands, each with its weight, which is an expression of parameters."""


class Formula(NamedTuple):
    """Reads `out`, which holds the lower and upper bound of the time and then those of each operand."""

    value: Expr
    bounds: Range


class Node(NamedTuple):
    formula: int  # or SUM
    operands: tuple[int, ...]
    weights: tuple[Expr, ...]
    timed: bool


@dataclass(frozen=True)
class Dependencies:
    """Numbers below `first_node` are slots. Each of `nodes` comes after its operands, and the propensities last."""

    first_node: int
    nodes: tuple[Node, ...]
    formulas: tuple[Formula, ...]


def _argument(k: int) -> Expr:
    return Expr("out", (), k)


class Builder:
    """`slots` are those that a run changes, from the first on."""

    def __init__(self, slots: Sequence[str]) -> None:
        self._numbers = {name(key): k for k, key in enumerate(slots)}
        self._first_node = len(slots)
        self._traits = dict.fromkeys(self._numbers, _STATE) | {TIME: _TIME}
        self._terms: dict[Expr, int] = {}
        self._factors: dict[Expr, tuple[Expr, Expr]] = {}
        self._templates: dict[Expr, int] = {}
        self._formulas: list[Formula] = []
        self._nodes: list[Node] = []

    def can_bound(self, propensities: Sequence[Expr]) -> bool:
        """A special function has bounds over a time or a value at a state, and not both at once."""
        calls = [node for node in walk(*propensities) if node.op in special.OPERATIONS]
        moving = any(self._trait(arg) & _STATE for node in calls for arg in node.args if arg.op == "dist")
        return not moving and not any(self._trait(node) & _STATE and self._trait(node) & _TIME for node in calls)

    def graph(self, propensities: Sequence[Expr]) -> Dependencies:
        channels = [(root, *self._formula(root)) for root in propensities]
        waiting = [operand for _, _, edges in channels for operand, _ in edges]
        opened: dict[Expr, tuple[int, Edges]] = {}
        while waiting:
            node = waiting[-1]
            if node in self._numbers:
                waiting.pop()
            elif node in opened:
                self._numbers[node] = self._first_node + len(self._nodes)
                self._add(node, *opened[node])
            else:
                opened[node] = self._sum(node) if self._is_sum(node) else self._formula(node)
                waiting += [operand for operand, _ in opened[node][1]]
        for channel in channels:
            self._add(*channel)
        return Dependencies(self._first_node, tuple(self._nodes), tuple(self._formulas))

    def _add(self, root: Expr, formula: int, edges: Edges) -> None:
        operands, weights = tuple(self._numbers[x] for x, _ in edges), tuple(weight for _, weight in edges)
        self._nodes.append(Node(formula, operands, weights, bool(self._trait(root) & _TIME)))

    def _trait(self, root: Expr) -> int:
        def visit(node: Expr, args: list[int]) -> int:
            own = _SPECIAL * (node.op in special.OPERATIONS) | _SUBTRACTS * (node.op == "sub")
            traits = functools.reduce(operator.or_, args, own)
            if node.op in ("add", "dot") and traits & _VARIES:
                parts = map(self._terms.get, node.args, (bool(trait & _VARIES) for trait in args))
                self._terms[node] = sum(parts) if node.op == "add" else len(args) // 2
            return traits

        return fold(root, visit, self._traits)

    def _is_sum(self, node: Expr) -> bool:
        """No sum reaches across a subtraction, whose rounding must be judged against its terms."""
        return bool(self._trait(node) & _VARIES) and self._terms.get(node, 0) >= SHORTEST_SUM

    def _sum(self, root: Expr) -> tuple[int, Edges]:
        edges, waiting, seen = [], [root], set[Expr]()
        while waiting:
            node = waiting.pop()
            if node.op == "add" and node in self._terms and node not in seen:
                seen.add(node)
                waiting += reversed(node.args)
            elif node.op == "dot" and node in self._terms:
                pairs = zip(map(self._factored, node.args[::2]), map(self._factored, node.args[1::2]), strict=True)
                edges += [(a[0] * b[0], a[1] * b[1]) for a, b in pairs]
            else:
                edges.append(self._factored(node))
        return SUM, tuple(
            (_AS_TERM.get(operand, operand), rounded(weight) if self._trait(weight) & _SUBTRACTS else weight)
            for operand, weight in edges
        )

    def _factored(self, root: Expr) -> tuple[Expr, Expr]:
        """As what varies, times what does not."""

        def whole(node: Expr) -> bool:
            if node not in self._factors and not self._trait(node) & _VARIES:
                self._factors[node] = ONE, node
            elif node not in self._factors and node.op not in ("mul", "div"):
                self._factors[node] = node, ONE
            return node in self._factors

        for node in () if whole(root) else walk(root, skip=whole):
            a, b = (self._factors[arg] for arg in node.args)
            self._factors[node] = make(node.op, a[0], b[0]), make(node.op, a[1], b[1])
        return self._factors[root]

    def _formula(self, root: Expr) -> tuple[int, Edges]:
        edges: list[tuple[Expr, Expr]] = []
        done: dict[Expr, Expr] = {}
        of_time = root.op in special.OPERATIONS and not self._trait(root) & _STATE

        def is_leaf(node: Expr) -> bool:
            if node in done:
                return True
            traits, place = self._trait(node), 2 * len(edges) + 2
            literal = node is ZERO or node is ONE or (node.op == "num" and node.data in PLAIN_POWERS)
            if literal or of_time or node is TIME or node.op in special.DISTRIBUTIONS:
                done[node] = node
            elif not traits & (_VARIES | _SUBTRACTS):
                done[node] = _argument(place + 1)  # an odd place, which `_bounded` knows for a constant
                edges.append((UNIT, node))
            elif not node.args or self._is_sum(node) or (node.op in special.OPERATIONS and node is not root):
                done[node] = _argument(place)
                edges.append((node, ONE))
            return node in done

        for node in walk(root, skip=is_leaf):
            done[node] = rebuild(node, [done[arg] for arg in node.args])
        if (template := done[root]) not in self._templates:
            self._templates[template] = len(self._formulas)
            self._formulas.append(_bounded(rounded(template)))
        return self._templates[template], tuple(edges)


def _bounded(value: Expr) -> Formula:
    varying = [node for node in walk(value) if node.op == "out" and node.data % 2 == 0]
    bounds = Bounds({node: Range(node, _argument(node.data + 1)) for node in varying})
    sides = [_NAN, _NAN]  # a special function of the state has no bounds, so its operands get narrowed
    if not (varying and ops_in(value) & special.OPERATIONS):
        sides = [make("if", bounds.may_be_undefined(value), _NAN, side) for side in bounds(value)]
    times = {"t": _argument(0), END.data: _argument(1)}
    low, high = (substitute(side, times) for side in sides)
    return Formula(substitute(value, times), Range(low, high))
