"""Formulas for people: limits, and text."""

from collections.abc import Sequence

from sojourn.language import format_expression
from sojourn.longrun.algebra import Deadline, Field, OutOfReach, tidy
from sojourn.longrun.rewriting import length, simplified
from sojourn.model.calculus import SLOPES, derivative
from sojourn.model.expr import ZERO, Expr, fold, make, ops_in, rebuild, walk
from sojourn.model.families import stay_of

LONGEST = 5000  # nodes; nobody reads more
UNWRITTEN = SLOPES | {"clock", "clock_slope"}  # the language has no word for these


def at_zero(root: Expr, names: Sequence[str], deadline: Deadline) -> Expr | None:
    """The limit as each name in turn falls to 0, by cancelling and then by l'Hôpital's rule; None if neither works."""
    for key in names:
        if not any(_is_singular(x, key) for x in walk(root)):
            root = simplified(root, {key: ZERO})
            continue
        try:
            field = Field([root], deadline, rounded=False)
            value = field(root)
        except OutOfReach:
            return None
        parts = [field.expression(part, plain=True) for part in (value.above, value.below)]
        for _ in range(4):
            if any(_is_singular(x, key) for x in walk(*parts)):
                return None
            above, below = (tidy(part, deadline, {key: ZERO}) for part in parts)
            if below is not ZERO:
                break
            if above is not ZERO:
                return None
            parts = [derivative(part, key) for part in parts]
        else:
            return None
        root = above / below
    return root


def _is_singular(node: Expr, key: str) -> bool:
    if node.op == "pow" and node.args[1].op == "num" and node.args[1].data > 0:
        return False
    return node.op in ("div", "pow", "log", "log10") and simplified(node.args[node.op == "div"], {key: ZERO}) is ZERO


def printable(root: Expr | None, longest: int = LONGEST) -> Expr | None:
    """The expression in the model language, if it can be written there."""
    if root is None or length(root) > longest:
        return None

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op in SLOPES and node.data == 1 and args[0].op == "dist" and args[1] is not ZERO:
            return _hazard_slope(node.op.removesuffix("_slope"), *args) or rebuild(node, args)
        if node.op != "ratio":
            return rebuild(node, args)
        above, below = node.data.as_integer_ratio()
        return (ZERO + above) / below if below < 1000 else ZERO + float(node.data)

    written = fold(root, visit)
    return None if ops_in(written) & UNWRITTEN else written


def _hazard_slope(op: str, dist: Expr, x: Expr) -> Expr | None:
    """At a share, only where that needs no age."""
    stay = stay_of(dist)
    known = op == "hazard" or stay.regular
    return stay.hazard_slope(dist, make(op, dist, x), x) if stay.hazard_slope and known else None


def text(root: Expr | None, longest: int = LONGEST) -> str | None:
    written = printable(root, longest)
    return None if written is None else format_expression(written)
