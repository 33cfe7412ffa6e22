"""Fluxes as the solver needs them: defined on an empty source, and with the conditions that make them valid."""

import functools
import operator
from collections.abc import Callable, Mapping

from sojourn.model.expr import Expr, fold, make, name, ops_in
from sojourn.model.model import Flow, Kind, Model
from sojourn.system.system import System

ROUNDING = 1e-9  # a rate may fall this far below zero, relative to its terms, and counts as zero
_POLES = {"div": 1, "pow": 0, "log": 0, "log10": 0, "state_rate": 1}  # the argument that may be singular
_STATEFUL, _SINGULAR, _SUBTRACTS = 1, 2, 4


class Fluxes(System):
    """`copies` gives for a hidden compartment the name of a flow whose people also enter it."""

    def __init__(self, model: Model, copies: Mapping[str, str] | None = None) -> None:
        super().__init__(model)
        self._copies = copies or {}
        self._names = {name(key) for key in model.names}
        self._traits: dict[Expr, int] = {}

    def arriving(self, compartment: str, amount: Callable[[Flow, Expr], Expr]) -> Expr:
        copied = self._copies.get(compartment)
        return self.moved(copied, amount) if copied else super().arriving(compartment, amount)

    def _traits_of(self, root: Expr) -> int:
        def visit(node: Expr, args: list[int]) -> int:
            own = _STATEFUL * (node in self._names or node.op == "flux") | _SUBTRACTS * (node.op == "sub")
            pole = node.op == "hazard" or (node.op in _POLES and args[_POLES[node.op]] & _STATEFUL)
            return functools.reduce(operator.or_, args, own | _SINGULAR * bool(pole))

        return fold(root, visit, self._traits)

    def _flux(self, flow: Flow) -> Expr:
        if flow.kind not in (Kind.PER_CAPITA, Kind.TOTAL):
            return super()._flux(flow)
        rate = self.rate(flow)
        if flow.kind is Kind.TOTAL or flow.source is None:
            return rate
        flux = rate * flow.held
        return Expr("occupied", (flow.held, flux)) if self.singular(rate) else flux

    def singular(self, rate: Expr) -> bool:
        """Whether a rate, written out, may be infinite at some state, or past the end of a duration."""
        return bool(self._traits_of(rate) & _SINGULAR)

    def rate(self, flow: Flow) -> Expr:
        return self.rounded(flow.own_rate)

    def rounded(self, written: Expr) -> Expr:
        """A rate or a share, written out. Rounding must not take it below zero; `negative` catches all else."""
        value = self.expand(written)
        return Expr("positive", (value,)) if self._traits_of(value) & _SUBTRACTS else value


def negative(value: Expr) -> Expr:
    """Positive where the value is below zero by more than rounding."""
    if "sub" not in ops_in(value):
        return -value

    def size(node: Expr, sizes: list[Expr]) -> Expr:
        match node.op:
            case "add" | "sub":
                return sizes[0] + sizes[1]
            case "mul":
                return sizes[0] * sizes[1]
            case "div":
                return sizes[0] / make("abs", node.args[1])
            case "if":
                return make("if", node.args[0], *sizes[1:])
        return make("abs", node)

    return -value - ROUNDING * fold(value, size)
