"""Plain proofs that a rate is not negative, which spare the solver from watching it at every step."""

import math
from collections.abc import Collection, Mapping

from sojourn.model.expr import Expr, fold

Range = tuple[float, float]
ANY, NOT_NEGATIVE = (-math.inf, math.inf), (0.0, math.inf)


def _product(a: Range, b: Range) -> Range:
    ends = [x * y if x and y else 0.0 for x in a for y in b]
    return min(ends), max(ends)


class Signs:
    """`values` are those of the parameters that no run changes. Rounding is covered by the slack in `negative`."""

    def __init__(self, not_negative: Collection[str], values: Mapping[str, float]) -> None:
        self._known = dict.fromkeys(not_negative, NOT_NEGATIVE) | {key: (x, x) for key, x in values.items()}
        self._ranges: dict[Expr, Range] = {}

    def not_negative(self, root: Expr) -> bool:
        return fold(root, self._range, self._ranges)[0] >= 0

    def _range(self, node: Expr, args: list[Range]) -> Range:
        if not args:
            return (
                (node.data, node.data)
                if node.op == "num"
                else self._known.get(node.data, ANY)
                if node.op == "name"
                else ANY
            )
        a, b = args[0], args[-1]
        match node.op:
            case "add":
                return a[0] + b[0], a[1] + b[1]
            case "sub":
                return a[0] - b[1], a[1] - b[0]
            case "neg":
                return -a[1], -a[0]
            case "mul":
                return _product(a, b)
            case "div" if b[0] >= 0 and b[1] > 0:
                return _product(a, (1 / b[1], 1 / b[0] if b[0] else math.inf))
            case "if":
                return min(args[1][0], b[0]), max(args[1][1], b[1])
            case "sin" | "cos" | "tanh":
                return -1.0, 1.0
            case "exp" | "sqrt" | "abs" | "positive" | "capped" | "hazard" | "survival" | "state_rate":
                return NOT_NEGATIVE
            case "pow" if a[0] >= 0:
                return NOT_NEGATIVE
            case "dot" if all(low >= 0 for low, _ in args):
                return NOT_NEGATIVE
        return ANY


def factors(root: Expr) -> list[Expr]:
    """What is multiplied or divided at the top of an expression."""
    found, waiting = [], [root]
    while waiting:
        node = waiting.pop()
        if node.op in ("mul", "div"):
            waiting += node.args
        else:
            found.append(node)
    return found
