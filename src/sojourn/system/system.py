"""What a Model means: its fluxes, its stays, its events, and what it remembers.

The engines, the long run and the SBML writer all start here. Each adds only how it stores and solves these.
"""

from dataclasses import dataclass
from functools import cached_property

from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import TIME, ZERO, Expr, fold, make, total
from sojourn.model.model import Flow, Kind

MEMORIES = frozenset({"latch", "cumulative", "new"})
"""The operations whose value is a state of its own: `latched` gives the rule of the first, and `moved` the others'."""


@dataclass(frozen=True)
class Event:
    """A pulse. Events that come together all act on the state before them."""

    flow: Flow

    @property
    def count(self) -> Expr:
        """How often it has come by `t`."""
        times, period = self.flow.times, self.flow.period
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

    def drains(self, flow: Flow) -> bool:
        """Whether it may go on when its source is empty."""
        if flow.kind is Kind.TOTAL and flow.source:
            return not vanishes(self.expand(flow.rate), flow.held)
        return flow.kind is Kind.UP_TO


def latched(on: Expr, off: Expr, before: Expr) -> Expr:
    """The state of a latch, which starts at 0. Where both conditions hold, it is off."""
    return make("and", make("not", off), make("or", on, before))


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
