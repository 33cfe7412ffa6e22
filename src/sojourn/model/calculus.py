"""Derivatives of expressions whose definitions are written out.

They are exact, but in the arguments of a distribution and the time of a series. They bring two more ops, each of a
`dist` and with the order as its data: `hazard_slope` is a derivative of the hazard at an age, and `state_rate_slope`
is the same at the age where a share is left.
"""

import math
from collections.abc import Callable, Mapping, Sequence

from sojourn.model.expr import COMPARISONS, ONE, ZERO, Expr, fold, make, rebuild, total

Partial = Callable[[Expr, int], Expr]
"""Gives a node's derivative in one of its `arguments_of`, where there is no formula for it."""

SLOPES = frozenset({"hazard_slope", "state_rate_slope"})
OF_DURATIONS = SLOPES | {"hazard", "survival", "state_rate"}
_FLAT = COMPARISONS | {"and", "or", "not", "floor", "during", "latch"}
_UNBOUNDED = ("Exponential", "Erlang", "Gamma", "LogNormal", "Weibull")


def arguments_of(node: Expr) -> tuple[Expr, ...]:
    """With those of a distribution in its place."""
    return (*node.args[0].args, *node.args[1:]) if _takes_distribution(node) else node.args


def with_arguments(node: Expr, given: Sequence[Expr]) -> Expr:
    if _takes_distribution(node):
        given = [Expr(node.args[0].op, given[:-1], node.args[0].data), given[-1]]
    return Expr(node.op, given, node.data)


def _takes_distribution(node: Expr) -> bool:
    return node.args[0].op in ("dist", "empirical")


def central_difference(node: Expr, k: int) -> Expr:
    """Good to about 1e-9, which serves a solver's Jacobian and its search for a peak."""
    given = arguments_of(node)
    step = 1e-5 * make("if", make("eq", given[k], 0), 1e-3, make("abs", given[k]))
    up, down = (with_arguments(node, [*given[:k], x, *given[k + 1 :]]) for x in (given[k] + step, given[k] - step))
    return (up - down) / (2 * step)


def derivative(
    root: Expr, variable: str, memo: dict[Expr, Expr] | None = None, partial: Partial = central_difference
) -> Expr:
    """The partial derivative. At a switch it is that of the branch taken."""
    return directional(root, {variable: ONE}, memo, partial)


def directional(
    root: Expr, slopes: Mapping[str, Expr], memo: dict[Expr, Expr] | None = None, partial: Partial = central_difference
) -> Expr:
    """The rate of change of `root` when each name changes at its slope, and the others stand still."""

    def visit(node: Expr, d: list[Expr]) -> Expr:
        if node.op == "name":
            return slopes.get(node.data, ZERO)
        if node.op in _FLAT or all(slope is ZERO for slope in d):
            return ZERO
        return _chain(node, d, partial)

    return fold(root, visit, memo)


def _chain(node: Expr, d: list[Expr], partial: Partial) -> Expr:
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
    slope = _slope(node, a)
    if slope is not None:
        return slope * d[0]
    if _takes_distribution(node):
        d = [*(d[0].args or [ZERO] * len(a.args)), d[1]]
    exact = len(d) - 1 if node.op in OF_DURATIONS else None
    return total((_by_last(node) if k == exact else partial(node, k)) * x for k, x in enumerate(d) if x is not ZERO)


def _by_last(node: Expr) -> Expr:
    """The derivative of a function of a duration in its age or its share."""
    dist, x = node.args
    if node.op == "survival":
        falling = -make("hazard", dist, x) * node
        endless = dist.op == "dist" and dist.data[0] in _UNBOUNDED
        return (
            falling if endless else make("if", make("eq", node, 0), 0, falling)
        )  # past the end the hazard is infinite
    order = (node.data or 0) + 1
    if node.op in ("hazard", "hazard_slope"):
        return Expr("hazard_slope", node.args, order)
    # The share falls with age at the rate of the density. Above 1 it counts as 1.
    density = x * make("state_rate", dist, x)
    return make("if", make("gt", x, 1), 0, -Expr("state_rate_slope", node.args, order) / density)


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
