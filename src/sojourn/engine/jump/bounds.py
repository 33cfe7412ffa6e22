"""Bounds on an expression while time runs from `t` to `@end`, by interval arithmetic."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

from sojourn.model.calculus import SLOPES, derivative
from sojourn.model.expr import (
    COMPARISONS,
    INF,
    TIME,
    ZERO,
    Expr,
    fold,
    make,
    name,
    num,
    ops_in,
    substitute,
    total,
    walk,
)
from sojourn.model.operations import ANY, OPERATIONS
from sojourn.system.ode.fluxes import negative

END = name("@end")
_RISING = frozenset({"exp", "tanh", "floor", "min", "max"})
_MONOTONE = frozenset({"lambertw", "survival", "series", "residual_rate"})  # the last two, between their rows
_SAMPLED_MARGIN = 2  # the factor between the samples of a hazard and its bounds
_SAMPLED_REACH = 1.25  # the most by which its arguments may grow in a window


def rounded(value: Expr) -> Expr:
    """Rounding must not take a propensity or a share below zero. A truly negative one is kept, to be reported."""
    if "sub" not in ops_in(value):
        return value
    return make("if", make("gt", negative(value), 0), value, make("max", value, 0))


class Range(NamedTuple):
    low: Expr
    high: Expr


def _least(values: list[Expr]) -> Expr:
    return functools.reduce(lambda a, b: make("min", a, b), dict.fromkeys(values))


def _most(values: list[Expr]) -> Expr:
    return functools.reduce(lambda a, b: make("max", a, b), dict.fromkeys(values))


def _hull(values: list[Expr]) -> Range:
    return Range(_least(values), _most(values))


def _either(test: Expr, yes: Range, no: Range) -> Range:
    return Range(make("if", test, yes.low, no.low), make("if", test, yes.high, no.high))


def _holds_zero(x: Range) -> Expr:
    return make("and", make("le", x.low, 0), make("ge", x.high, 0))


def _truth(x: Range) -> Range:
    """Whether it is sure to be true, and whether it may be."""
    return Range(make("not", _holds_zero(x)), make("or", x.low, x.high))


def _corners(op: str, a: Range, b: Range) -> Range:
    return _hull([make(op, x, y) for x in a for y in b])


_ANYTHING = Range(-INF, INF)


class Bounds:
    """`ranges` are those of the leaves that vary beside the time. All others stand still."""

    def __init__(self, ranges: Mapping[Expr, Range] | None = None) -> None:
        self._memo = dict(ranges or {})

    def __call__(self, root: Expr) -> Range:
        return fold(root, self._visit, self._memo)

    def give(self, leaf: Expr, ends: Range) -> None:
        """One more leaf that varies."""
        self._memo[leaf] = ends

    def varies(self, root: Expr) -> bool:
        return self(root).low is not root or self(root).high is not root

    def unsure(self, value: Expr) -> Expr:
        """1 unless the value is sure to stay the same."""
        return make("ne", *self(value)) if self.varies(value) else ZERO

    def may_turn(self, value: Expr, leaves: Mapping[Expr, Expr] | None = None) -> Expr:
        """0 if the value is sure to have no jump and to move one way only. `leaves` have those slopes."""
        slopes = dict(leaves or {})
        for node in walk(value, skip=lambda x: not self.varies(x)):
            if node.op in ("series", "residual_rate"):
                rise = substitute(node, {"t": END}) - node
                slopes[node] = name(f"@slope {id(node)}")
                slope = make("if", rise, rise / (END - TIME), 0)
                self._memo[slopes[node]] = Range(slope, slope)
        low, high = self(derivative(value, "t", slopes))
        return make("not", make("or", make("ge", low, 0), make("le", high, 0))) + self.may_jump(value)

    def may_jump(self, value: Expr) -> Expr:
        nodes = walk(value, skip=lambda x: not self.varies(x))
        jumps = (x for x in nodes if x.op in COMPARISONS or x.op in ("floor", "mod"))
        return total(self.unsure(make("floor", x.args[0] / x.args[1]) if x.op == "mod" else x) for x in jumps)

    def may_be_undefined(self, value: Expr) -> Expr:
        """0 if the value is sure not to be NaN. A leaf that may be has NaN for its bounds."""

        def visit(node: Expr, doubts: list[Expr]) -> Expr:
            if not self.varies(node):
                return ZERO
            if node.op == "if":
                sure, possible = _truth(self(node.args[0]))
                return doubts[0] + possible * doubts[1] + make("not", sure) * doubts[2]
            return total(doubts) + _outside_domain(node, self(node), [self(arg) for arg in node.args])

        return fold(value, visit)

    def _visit(self, node: Expr, args: list[Range]) -> Range:
        if node is TIME:
            return Range(TIME, END)
        if all(x.low is arg and x.high is arg for x, arg in zip(args, node.args, strict=True)):
            return Range(node, node)
        if node.op in COMPARISONS:
            return _compared(node.op, *args)
        if node.op == "dist":
            return Range(ZERO, ZERO)  # only says that it varies
        if node.op == "pick":
            return _picked(*args)
        return _logical(node.op, args) or _arithmetic(node.op, args) or self._special(node, args)

    def _special(self, node: Expr, args: list[Range]) -> Range:
        steady = not any(arg.op == "dist" and self.varies(arg) for arg in node.args)
        if node.op in _MONOTONE and steady:
            return _hull([Expr(node.op, [x[side] for x in args], node.data) for side in (0, 1)])
        if operation := OPERATIONS.get(node.op):
            whole = Range(*map(num, ANY if callable(operation.bounds) else operation.bounds))
            if not operation.increasing:
                return whole
            ends = (make(node.op, x) for x in args[0])  # one outside the domain is NaN
            return Range(*(make("if", make("eq", x, x), x, y) for x, y in zip(ends, whole, strict=True)))
        # A hazard has no formula for its bounds. It is sampled over a short stretch of ages, with a wide margin, and
        # a run that ever meets a rate above the bound stops and says so.
        samples = [substitute(node, {"t": time}) for time in (TIME, (TIME + END) / 2, END)]
        inputs = [args[-1], *(self(x) for arg in node.args if arg.op == "dist" for x in arg.args if self.varies(x))]
        wide = total(make("gt", make("max", high, 0), _SAMPLED_REACH * make("max", low, 0)) for low, high in inputs)
        if node.op in SLOPES:  # of either sign
            reach = make("if", wide, INF, _SAMPLED_MARGIN * _most([make("abs", x) for x in samples]))
            return Range(-reach, reach)
        return Range(_least(samples) / _SAMPLED_MARGIN, make("if", wide, INF, _SAMPLED_MARGIN * _most(samples)))


def _outside_domain(node: Expr, own: Range, args: list[Range]) -> Expr:
    match node.op:
        case "out":
            return make("not", make("le", *own))
        case "sqrt" | "log" | "log10":
            return make("lt", args[0].low, 0)
        case "pow":
            return make("lt", args[0].low, 0) * make("not", _is_whole(args[1]))
        case "div":
            return make("and", *map(_holds_zero, args))
        case "mod":
            return _holds_zero(args[1])
    return ZERO


def _is_whole(x: Range) -> Expr:
    return make("eq", make("floor", x.low), x.high) * make("eq", *x)


def _picked(index: Range, *items: Range) -> Range:
    """Over more than two items, the bounds are those of all."""
    lows, highs = [x.low for x in items], [x.high for x in items]
    ends = [_end([make("pick", k, *side) for k in index]) for _end, side in ((_least, lows), (_most, highs))]
    return _either(make("le", index.high - index.low, 1), Range(*ends), Range(_least(lows), _most(highs)))


def _compared(op: str, a: Range, b: Range) -> Range:
    if op in ("gt", "ge"):
        return Range(make(op, a.low, b.high), make(op, a.high, b.low))
    if op in ("lt", "le"):
        return Range(make(op, a.high, b.low), make(op, a.low, b.high))
    differ = _truth(Range(a.low - b.high, a.high - b.low))
    return differ if op == "ne" else Range(make("not", differ.high), make("not", differ.low))


def _logical(op: str, args: list[Range]) -> Range | None:
    if op not in ("if", "not", "and", "or"):
        return None
    sure, possible = _truth(args[0])
    if op == "not":
        return Range(make("not", possible), make("not", sure))
    if op == "if":
        _, yes, no = args
        both = Range(make("min", yes.low, no.low), make("max", yes.high, no.high))
        return _either(sure, yes, _either(possible, both, no))
    other = _truth(args[1])
    return Range(make(op, sure, other.low), make(op, possible, other.high))


def _arithmetic(op: str, args: list[Range]) -> Range | None:
    a, b = args[0], args[-1]
    if op in _RISING or op == "add":
        return Range(make(op, *(x.low for x in args)), make(op, *(x.high for x in args)))
    match op:
        case "sub":
            return Range(a.low - b.high, a.high - b.low)
        case "neg":
            return Range(-a.high, -a.low)
        case "mul":
            return _corners("mul", a, b)
        case "dot":
            terms = [_corners("mul", x, y) for x, y in zip(args[::2], args[1::2], strict=True)]
            return Range(total(term.low for term in terms), total(term.high for term in terms))
        case "div":
            return _either(_holds_zero(b), _ANYTHING, _corners("div", a, b))
        case "pow":
            return _power(a, b)
        case "sqrt" | "log" | "log10":
            return Range(make(op, make("max", a.low, 0)), make(op, a.high))
        case "abs":
            return Range(_most([a.low, -a.high, ZERO]), _most([-a.low, a.high]))
        case "sin" | "cos":
            crest, ends = math.pi / 2 * (op == "sin"), _hull([make(op, x) for x in a])
            low = make("if", _passes(a, crest + math.pi, math.tau), -1, ends.low)
            return Range(low, make("if", _passes(a, crest, math.tau), 1, ends.high))
        case "tan":
            return _either(_passes(a, math.pi / 2, math.pi), _ANYTHING, Range(*(make(op, x) for x in a)))
        case "mod":
            first, last = (make("floor", x) for x in _corners("div", a, b))
            whole = _corners("mul", b, Range(first, first))
            return _either(make("eq", first, last), Range(a.low - whole.high, a.high - whole.low), _hull([ZERO, *b]))
    return None


def _passes(x: Range, point: float, period: float) -> Expr:
    return make("ne", *(make("floor", (end - point) / period) for end in x))


def _power(base: Range, exponent: Range) -> Range:
    base = Range(make("if", _is_whole(exponent), base.low, make("max", base.low, 0)), base.high)
    ends = _corners("pow", base, exponent)
    across = _either(make("lt", exponent.low, 0), _ANYTHING, _hull([ZERO, *ends]))
    return _either(make("and", make("lt", base.low, 0), make("ge", base.high, 0)), across, ends)
