"""What a Model means: its fluxes, its stays, its events, and what it remembers.

The engines, the long run and the SBML writer all start here. Each adds only how it stores and solves these.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sojourn.language.dependencies import expressions_of
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError, Span
from sojourn.model.expr import ONE, TIME, ZERO, Expr, fold, make, ops_in, total, walk
from sojourn.model.model import Flow, Kind

MEMORIES = frozenset({"latch", "cumulative", "new", "lag", "weighted"})
"""The operations whose value depends on the run so far."""


@dataclass(frozen=True)
class Event:
    """A pulse. Events that come together all act on the state before them."""

    flow: Flow

    @property
    def count(self) -> Expr:
        """How often it has come by `t`. `rises(c)` counts the times that `c` became true, or started so."""
        times, period = self.flow.times, self.flow.period
        if self.flow.condition:
            return Expr("rises", (self.flow.condition,))
        if period is None:
            return total(make("ge", TIME, time) for time in times)
        return make("max", make("floor", (TIME - times[0]) / period) + 1, 0)

    @property
    def missed(self) -> Expr:
        """How often it came before the run began."""
        times, period = self.flow.times, self.flow.period
        if period is None:
            return total(make("lt", time, 0) for time in times)
        return make("max", -make("floor", times[0] / period), 0)

    def due(self, done: Expr) -> Expr:
        """How often it is to come now, if it has come `done` times and no time has been passed over."""
        times, period = self.flow.times, self.flow.period
        return make("ge", TIME, times[0] + done * period) if period else self.count - done


class System(Dynamics):
    @cached_property
    def steady(self) -> list[Flow]:
        """The flows whose flux is a function of the state."""
        return [flow for flow in self.model.flows if flow.kind not in (Kind.AFTER, Kind.PULSE)]

    @cached_property
    def stays(self) -> list[Flow]:
        """Those whose flux depends on when each member entered."""
        return [flow for flow in self.model.flows if flow.kind is Kind.AFTER]

    @cached_property
    def events(self) -> list[Event]:
        return [Event(flow) for flow in self.model.flows if flow.kind is Kind.PULSE]

    @cached_property
    def continuous(self) -> list[Flow]:
        """The steady flows and the stays, in the model's order."""
        return [flow for flow in self.model.flows if flow.kind is not Kind.PULSE]

    def speed(self, stay: Flow) -> Expr:
        return self.expand(stay.speed) if stay.speed else ONE

    def may_need_integrals(self, asked: Sequence[Expr] = ()) -> bool:
        return bool(self.stays or ops_in(*expressions_of(self.model), *asked) & {"lag", "weighted"})

    def weighted(self, asked: Sequence[Expr] = ()) -> list[Expr]:
        """The `weighted` sums of the flows, the equations and the `asked` expressions, written out."""
        if "weighted" not in ops_in(*expressions_of(self.model), *asked):
            return []
        roots = [*expressions_of(replace(self.model, observations=()), used_only=True), *asked]
        return [node for node in walk(*map(self.expand, roots)) if node.op == "weighted"]

    def refuse(self, what: str, operations: Collection[str], remedy: str) -> None:
        """Name the first of these `operations` that the model uses, and its first place, where `what` lacks it."""
        model = self.model
        if ops_in(*expressions_of(model)).isdisjoint(operations):
            return
        rules = model.network.rules if model.network else ()
        places: list[tuple[Sequence[Expr], Span | None]] = [(flow.expressions, flow.span) for flow in model.flows]
        places += [([x.equation], x.span) for x in model.variables if x.equation] + [([x.rate], x.span) for x in rules]
        for op in operations:
            for roots, span in places:
                if op in ops_in(*map(self.expand, roots)):
                    raise InputError("E356", f"`{op}` does not work in {what}", remedy, span)

    def drains(self, flow: Flow) -> bool:
        """Whether it may go on when its source is empty."""
        if flow.kind is Kind.TOTAL and flow.source:
            return not vanishes(self.expand(flow.rate), flow.held)
        return flow.kind is Kind.UP_TO


def vanishes(root: Expr, variable: Expr) -> bool:
    """Whether an expression is plainly zero when the variable is."""

    def visit(node: Expr, zero: list[bool]) -> bool:
        match node.op:
            case _ if node is variable:
                return True
            case "mul":
                return any(zero)
            case "add" | "sub" | "neg" | "sqrt" | "abs" | "positive":
                return all(zero)
            case "div":
                return zero[0] and not zero[1]
            case "pow":
                return zero[0] and node.args[1].op == "num" and node.args[1].data > 0
            case "if":
                return all(zero[1:])
        return node is ZERO

    return fold(root, visit)
