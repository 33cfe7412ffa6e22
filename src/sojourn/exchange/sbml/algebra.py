"""The little algebra that turns a kinetic law into the rate of a flow."""

import math
import operator
import random
from collections.abc import Callable, Collection
from functools import reduce

from sojourn.model.evaluate import evaluate
from sojourn.model.expr import ONE, ZERO, Expr, fold, make, names_in, ops_in, rebuild, total

_SMOOTH = {"num", "name", "add", "sub", "mul", "div", "neg", "pow", "exp"}
MOST_TERMS = 200  # of a sum or a product that is taken apart
TRIAL_POINTS, TRIAL_RTOL = 5, 1e-12  # at which two formulas must agree


def _factors(root: Expr) -> tuple[list[Expr], list[Expr]]:
    """Those above the line and those below."""
    sides: tuple[list[Expr], list[Expr]] = ([], [])
    stack = [(root, False)]
    while stack:
        node, below = stack.pop()
        if node.op in ("mul", "div") and len(stack) + len(sides[0]) + len(sides[1]) < MOST_TERMS:
            stack += [(node.args[1], below != (node.op == "div")), (node.args[0], below)]
        else:
            sides[below].append(node)
    return sides


def _product(above: list[Expr], below: list[Expr]) -> Expr:
    return reduce(operator.truediv, below, reduce(operator.mul, above, ONE))


def cancelled(root: Expr, sizes: Collection[Expr]) -> Expr:
    """`volume * k * (S / volume)` becomes `k * S`, for each of these `sizes`."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        node = rebuild(node, args)
        if node.op not in ("mul", "div"):
            return node
        above, below = _factors(node)
        common = next((x for x in above if x in sizes and x in below), None)
        if common is None:
            return node
        above.remove(common)
        below.remove(common)
        return _product(above, below)

    return fold(root, visit) if sizes else root


def without_factor(root: Expr, factor: Expr) -> Expr | None:
    """`root / factor`, if `factor` multiplies every term."""

    def visit(node: Expr, parts: list[Expr | None]) -> Expr | None:
        if node is factor or node is ZERO:
            return ONE if node is factor else ZERO
        found = [part for part in parts if part is not None]
        if node.op in ("add", "sub", "neg") and len(found) == len(parts):
            return rebuild(node, found)
        if node.op in ("mul", "div") and parts[0] is not None:
            return make(node.op, parts[0], node.args[1])
        if node.op == "mul" and parts[1] is not None:
            return node.args[0] * parts[1]
        if node.op == "if" and parts[1] is not None and parts[2] is not None:
            return make("if", node.args[0], parts[1], parts[2])
        return None

    return fold(root, visit)


def forward_and_back(law: Expr) -> tuple[Expr, Expr]:
    """`v * (a - b)` as `v * a` and `v * b`. The second is zero if the law is no such difference."""
    above, below = _factors(law)
    for k, factor in enumerate(above):
        if factor.op == "sub" and all(other.op != "sub" for other in above[k + 1 :]):
            forward, back = (_product([*above[:k], side, *above[k + 1 :]], below) for side in factor.args)
            return forward, back
    return law, ZERO


def never_negative(root: Expr, leaf: Callable[[Expr], bool | None]) -> bool:
    """Whether its form shows it. `leaf` gives the answer for a part where it knows it, and else None."""

    def visit(node: Expr, args: list[bool]) -> bool:
        if (known := leaf(node)) is not None:
            return known
        if node.op in ("add", "mul", "div", "min", "floor"):
            return all(args)
        if node.op == "if":
            return all(args[1:])
        return any(args) if node.op == "max" else args[0] if node.op == "pow" else node.op in ("exp", "sqrt", "abs")

    return fold(root, visit)


def signed_terms(root: Expr) -> list[tuple[Expr, int]]:
    """The terms of a sum, each with its sign."""
    terms, stack = list[tuple[Expr, int]](), [(root, 1)]
    while stack:
        node, sign = stack.pop()
        if node.op in ("add", "sub") and len(terms) + len(stack) < MOST_TERMS:
            stack += [(node.args[1], -sign if node.op == "sub" else sign), (node.args[0], sign)]
        elif node.op == "neg" or (node.op == "num" and node.data < 0):
            terms.append((-node, -sign))
        else:
            terms.append((node, sign))
    return terms


def difference(new: Expr, old: Expr) -> Expr:
    """`new - old`, with no `old - old` left in it."""
    terms = signed_terms(new)
    if (old, 1) not in terms:
        return new - old
    terms.remove((old, 1))
    return total(sign * term for term, sign in terms)


def opposite(a: Expr, b: Expr) -> bool:
    """Whether `a + b` is zero. Smooth formulas that agree at random points are the same."""
    if a is -b or b is -a:
        return True
    if not ops_in(a, b) <= _SMOOTH:
        return False
    draw, keys = random.Random(0), sorted(names_in(a, b))
    points = [{key: draw.uniform(0.2, 0.9) for key in keys} for _ in range(TRIAL_POINTS)]
    pairs = [(evaluate(a, point), -evaluate(b, point)) for point in points]
    return all(x != 0 and math.isfinite(x) and math.isclose(x, y, rel_tol=TRIAL_RTOL) for x, y in pairs)
