"""Plain proofs that a rate is not negative, which spare the solver from watching it at every step."""

from collections.abc import Collection, Mapping
from typing import Any

from sojourn.model.expr import Expr, fold
from sojourn.model.operations import ANY, NOT_NEGATIVE, OPERATIONS, Range

_NEVER_NEGATIVE = ("mask", "positive", "capped", "hazard", "survival", "state_rate", "age", "flux", "cumulative")


class Signs:
    """`values` are those of the inputs that no run changes. Rounding is covered by the slack in `negative`.

    `proved` gathers what was shown, which must hold again for other values if they are to share an OdeSystem.
    """

    def __init__(self, not_negative: Collection[str], values: Mapping[str, Any]) -> None:
        self._not_negative, self._values = set(not_negative), values
        self._ranges: dict[Expr, Range] = {}
        self.proved: dict[Expr, None] = {}

    def not_negative(self, root: Expr) -> bool:
        if holds := fold(root, self._range, self._ranges)[0] >= 0:
            self.proved[root] = None
        return holds

    def _range(self, node: Expr, args: list[Range]) -> Range:
        if operation := OPERATIONS.get(node.op):
            return operation.bounds(*args) if callable(operation.bounds) else operation.bounds
        match node.op:
            case "num":
                return node.data, node.data
            case "name" if node.data in self._values:
                value = self._values[node.data]
                return (value, value) if isinstance(value, float) else (value.items.min(), value.items.max())
            case "name" if node.data in self._not_negative:
                return NOT_NEGATIVE
            case "gather":
                return args[0]
            case "sum":
                return args[0][0] * node.data.size, args[0][1] * node.data.size
        return NOT_NEGATIVE if node.op in _NEVER_NEGATIVE else ANY
