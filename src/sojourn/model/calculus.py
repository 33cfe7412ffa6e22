"""Derivatives of expressions whose definitions are written out.

Those in the state are exact at every order. They bring three more ops:

| op | args | data | value |
|---|---|---|---|
| `hazard_slope` | a `dist`, an age | the order | that derivative of the hazard |
| `state_rate_slope` | a `dist`, a share | the order | the same, at the age where this share is left |
| `clock_slope` | a `clock`'s | a `clock`'s, and the order | that derivative in the hazard of the other exits |
"""

from collections.abc import Mapping

from sojourn.model.expr import ONE, ZERO, Expr, fold, make, rebuild, total
from sojourn.model.families import stay_of
from sojourn.model.operations import OPERATIONS

SLOPES = frozenset({"hazard_slope", "state_rate_slope"})
OF_DURATIONS = SLOPES | {"hazard", "survival", "state_rate"}
_FLAT = ("during", "latch")
_ULP = 2.0**-53  # just below 1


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


def partial(node: Expr, k: int) -> Expr:
    """Of one operation, in its argument `k`, which must be a number."""
    if node.args[k].op == "dist":
        raise KeyError(f"the operation `{node.op}` has no derivative in its distribution")
    return _chain(node, [ONE if j == k else ZERO for j in range(len(node.args))])


def _chain(node: Expr, d: list[Expr]) -> Expr:
    if operation := OPERATIONS.get(node.op):
        return operation.derivative(node, d)
    a = node.args[0]
    match node.op:
        case "integral" | "accrued" | "gather" | "sum":
            return rebuild(node, d)
        case "contract":
            return make("contract", a, d[1], data=node.data)  # its matrix never follows the state
        case "dist":
            return Expr("dist", d, node.data)  # carries its arguments' slopes up to the function that takes it
        case "call" if len(d) == 1:
            return Expr("call", node.args, (node.data[0], node.data[1] + 1)) * d[0]
        case "clock" | "clock_slope":
            which, forms, *order = node.data
            by_hazard = Expr("clock_slope", node.args, (which, forms, sum(order) + 1))
            return by_hazard * d[0] + total(_difference(node, k) * d[k] for k in range(1, len(d)))
        case "residual_rate":
            return _difference(node, 1) * d[1] + _by_arguments(node, d[0])
        case "survival" | "hazard" | "hazard_slope" if a.op == "dist" and a.data[0] == "Uniform":
            # Its ends are kinks, which a difference would straddle. Its hazard depends on the time left alone.
            low, high = d[0].args or (ZERO, ZERO)
            shift = high + node * (low - high) if node.op == "survival" else high
            return _by_last(node) * (d[1] - shift)
    if node.op in OF_DURATIONS:
        return _by_last(node) * d[1] + _by_arguments(node, d[0])
    if node.op not in ("call", "series"):
        raise KeyError(f"the operation `{node.op}` has no derivative")
    return total(_difference(node, k) * d[k] for k in range(len(d)))


def _by_last(node: Expr) -> Expr:
    """The derivative of a function of a duration in its age or its share."""
    dist, x = node.args
    if node.op == "survival":
        falling = -make("hazard", dist, x) * node
        # Past an end the hazard is infinite.
        return falling if stay_of(dist).endless else make("if", make("eq", node, 0), 0, falling)
    order = (node.data or 0) + 1
    if node.op in ("hazard", "hazard_slope"):
        return Expr("hazard_slope", node.args, order)
    # The share falls with age at the rate of the density. Above 1 it counts as 1.
    share = x
    if not stay_of(dist).regular:  # at 1 the slope may be infinite, and is often times 0
        share = x - _ULP * make("ge", x, 1 - _ULP)
    density = share * make("state_rate", dist, share)
    return make("if", make("gt", x, 1), 0, -Expr("state_rate_slope", (dist, share), order) / density)


def _step(x: Expr) -> Expr:
    return 1e-5 * make("if", make("eq", x, 0), 1e-3, make("abs", x))


def _moved(node: Expr, k: int, value: Expr) -> Expr:
    return Expr(node.op, (*node.args[:k], value, *node.args[k + 1 :]), node.data)


def _difference(node: Expr, k: int) -> Expr:
    """A central difference in argument `k`, good to about 1e-9 and so never to be nested.

    It is left for what the state cannot enter, the arguments of a distribution and the time of a series, where it
    steers Newton's method and the search for a peak.
    """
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
