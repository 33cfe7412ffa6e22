"""Small rewrites of expressions."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from sojourn.model.calculus import derivative, directional
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import LOGIC, ONE, ZERO, Expr, fold, make, name, num, readers, rebuild, walk
from sojourn.model.operations import OPERATIONS

_FOLDED = LOGIC | {"pow", *(op for op, x in OPERATIONS.items() if x.usage)} - {"if"}


def exact(value: Fraction) -> Expr:
    """A fraction as a leaf. Those that a float cannot hold have the op `ratio`."""
    return num(value.numerator) if value.denominator == 1 and abs(value) < 2**53 else Expr("ratio", (), value)


def fraction(node: Expr) -> Fraction:
    """The value of a leaf. A float means the decimal that was typed."""
    return Fraction(repr(node.data) if node.op == "num" else node.data)


def simplified(root: Expr, values: Mapping[str, Expr] | None = None, memo: dict[Expr, Expr] | None = None) -> Expr:
    """Replace names, and work out what then has a whole value, such as `exp(0)` or `1 < 2`."""
    given = values or {}
    return fold(root, lambda node, args: given.get(node.data, node) if node.op == "name" else _folded(node, args), memo)


def _folded(node: Expr, args: list[Expr]) -> Expr:
    if node.op == "pow" and args[0] is ONE:
        return ONE
    if node.op == "sub" and args[0] is args[1]:
        return ZERO
    if node.op == "and" and ZERO in args:
        return ZERO
    if node.op == "pick" and all(x.op == "num" or x.op in OPERATIONS for x in walk(args[0])):
        return OPERATIONS["pick"].value(evaluate(args[0], {}), *args[1:])  # type: ignore[no-any-return]
    made = rebuild(node, args)
    if made.op in _FOLDED and all(x.op in ("num", "add", "sub", "mul", "div", "neg") for x in walk(*made.args)):
        value = evaluate(made, {})
        if made.op in LOGIC or (value in (0, 1) and all(x.op == "num" and abs(x.data) < 700 for x in made.args)):
            return num(value)
    return made


def with_ifs(root: Expr, memo: dict[Expr, Expr] | None = None) -> Expr:
    """Write `min`, `max` and `abs` with `if`, so that every kink is a comparison."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("min", "max"):
            return make("if", make("le" if node.op == "min" else "ge", *args), *args)
        return make("if", make("ge", args[0], 0), args[0], -args[0]) if node.op == "abs" else rebuild(node, args)

    return fold(root, visit, memo)


def replaced(root: Expr, nodes: Mapping[Expr, Expr], memo: dict[Expr, Expr] | None = None) -> Expr:
    return fold(root, lambda node, args: nodes[node] if node in nodes else _folded(node, args), memo)


def summands(root: Expr) -> Iterator[Expr]:
    """The terms of a sum, each with its sign."""
    stack = [(root, False)]
    while stack:
        node, negated = stack.pop()
        if node.op in ("add", "sub"):
            stack += [(node.args[1], negated != (node.op == "sub")), (node.args[0], negated)]
        elif node.op == "neg":
            stack.append((node.args[0], not negated))
        elif node is not ZERO:
            yield -node if negated else node


def factors_of(root: Expr) -> tuple[list[Expr], list[Expr]]:
    """Those of a product above the fraction bar, and those below it."""
    sides: tuple[list[Expr], list[Expr]] = [], []
    stack = [(root, False)]
    while stack:
        node, below = stack.pop()
        if node.op in ("mul", "div"):
            stack += [(node.args[1], below != (node.op == "div")), (node.args[0], below)]
        else:
            sides[below].append(node)
    return sides


class _Derivatives(dict[Expr, Expr]):
    """A memo that already knows the derivative of whatever does not read the variable."""

    def __init__(self, masks: dict[Expr, int], bit: int) -> None:
        self.masks, self.bit = masks, bit

    def __contains__(self, node: object) -> bool:
        return not self.masks[node] & self.bit or super().__contains__(node)  # type: ignore[index]

    def __missing__(self, node: Expr) -> Expr:
        return ZERO


def jacobian(roots: Sequence[Expr], names: Sequence[str]) -> list[Expr]:
    """Row by row, in one list."""
    masks = readers(roots, names)
    memos = [_Derivatives(masks, 1 << k) for k in range(len(names))]
    return [
        derivative(root, key, memos[k]) if masks[root] >> k & 1 else ZERO
        for root in roots
        for k, key in enumerate(names)
    ]


def along(roots: Sequence[Expr], names: Sequence[str], most: int) -> tuple[list[list[Expr]], list[str]]:
    """The derivatives along a step, by order from 0 to `most`, and the names of the step's parts."""
    step = {key: name(f"#step{k}") for k, key in enumerate(names)}
    orders, memo = [list(roots)], dict[Expr, Expr]()
    for _ in range(most):
        orders.append([directional(root, step, memo) for root in orders[-1]])
    return orders, [x.data for x in step.values()]


def length(root: Expr) -> float:
    """How many nodes an expression has when written out."""
    return float(fold(root, lambda _, sizes: 1.0 + sum(sizes)))


def blocks(linked: ArrayLike) -> list[list[int]]:
    """The diagonal blocks of a matrix with this pattern: the sets of rows that all reach each other."""
    reach = np.asarray(linked, bool) | np.eye(len(np.asarray(linked)), dtype=bool)
    for _ in range(len(reach).bit_length()):
        reach = reach.astype(np.float32) @ reach.astype(np.float32) > 0
    mutual = reach & reach.T
    return [np.flatnonzero(row).tolist() for k, row in enumerate(mutual) if row.argmax() == k]
