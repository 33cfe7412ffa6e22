"""Derivatives of expressions whose definitions are written out."""

import math
from collections.abc import Mapping

from sojourn.model.expr import COMPARISONS, ONE, ZERO, Expr, fold, make, rebuild, total

_FLAT = COMPARISONS | {"and", "or", "not", "floor", "during", "latch"}


def derivative(root: Expr, variable: str, memo: dict[Expr, Expr] | None = None) -> Expr:
    """The partial derivative. At a switch it is that of the branch taken."""
    return directional(root, {variable: ONE}, memo)


def directional(root: Expr, slopes: Mapping[str, Expr], memo: dict[Expr, Expr] | None = None) -> Expr:
    """The rate of change of `root` when each name changes at its slope, and the others stand still."""

    def visit(node: Expr, d: list[Expr]) -> Expr:
        if node.op == "name":
            return slopes.get(node.data, ZERO)
        if node.op in _FLAT or all(slope is ZERO for slope in d):
            return ZERO
        return _chain(node, d)

    return fold(root, visit, memo)


def _chain(node: Expr, d: list[Expr]) -> Expr:
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "add" | "sub" | "neg" | "integral" | "accrued":
            return rebuild(node, d)
        case "dist":
            return Expr("dist", d, node.data)  # carries its arguments' slopes up to the function that takes it
        case "mul":
            return d[0] * b + a * d[1]
        case "dot":
            left, right = node.args[::2], node.args[1::2]
            pairs = [*zip(d[::2], right, strict=True), *zip(left, d[1::2], strict=True)]
            return make("dot", *(factor for pair in pairs for factor in pair))
        case "div":
            return (d[0] - node * d[1]) / b
        case "pow":
            by_power = make("if", make("eq", node, 0), 0, node * make("log", a)) * d[1]
            return b * a ** (b - 1) * d[0] + by_power
        case "if":
            return make("if", a, d[1], d[2])
        case "min" | "max":
            return make("if", make("le" if node.op == "min" else "ge", a, b), d[0], d[1])
        case "mod":
            return d[0] - make("floor", a / b) * d[1]
        case "call" if len(d) == 1:
            return Expr("call", node.args, (node.data[0], node.data[1] + 1)) * d[0]
        case "hazard" | "survival" | "state_rate" | "residual_rate":
            by_age = -make("hazard", a, b) * node if node.op == "survival" else _difference(node, 1)
            return by_age * d[1] + _by_arguments(node, d[0])
    slope = _slope(node, a)
    if slope is not None:
        return slope * d[0]
    return total(_difference(node, k) * d[k] for k in range(len(d)))


def _slope(node: Expr, a: Expr) -> Expr | None:
    match node.op:
        case "exp":
            return node
        case "log":
            return 1 / a
        case "log10":
            return 1 / (a * math.log(10))
        case "sqrt":
            return 1 / (2 * node)
        case "abs":
            return make("if", make("ge", a, 0), 1, -1)
        case "sin":
            return make("cos", a)
        case "cos":
            return -make("sin", a)
        case "tan":
            return 1 + node**2
        case "tanh":
            return 1 - node**2
        case "lambertw":
            return 1 / (a + make("exp", node))
    return None


def _step(x: Expr) -> Expr:
    return 1e-5 * make("if", make("eq", x, 0), 1e-3, make("abs", x))


def _moved(node: Expr, k: int, value: Expr) -> Expr:
    return Expr(node.op, (*node.args[:k], value, *node.args[k + 1 :]), node.data)


def _difference(node: Expr, k: int) -> Expr:
    """A central difference in argument `k`, for functions with no formula for their slope: good to about 1e-9."""
    x = node.args[k]
    return (_moved(node, k, x + _step(x)) - _moved(node, k, x - _step(x))) / (2 * _step(x))


def _by_arguments(node: Expr, slopes: Expr) -> Expr:
    """The part of a slope that comes through the arguments of a distribution, by central differences."""
    dist, terms = node.args[0], []
    for k, slope in enumerate(slopes.args):
        x = dist.args[k]
        up, down = (_moved(node, 0, _moved(dist, k, value)) for value in (x + _step(x), x - _step(x)))
        terms.append((up - down) / (2 * _step(x)) * slope)
    return total(terms)
