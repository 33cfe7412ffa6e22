"""The conditions that end a run, each with its message."""

import functools
import operator
from collections.abc import Mapping, Sequence

from sojourn.model.axes import factors
from sojourn.model.distributions import are_positive
from sojourn.model.errors import Span
from sojourn.model.expr import INF, ONE, ZERO, Expr, fold, make, name, rebuild, total, walk
from sojourn.model.families import family_name
from sojourn.model.model import Flow, Kind, Variable
from sojourn.system.ode.expansions import Expansion
from sojourn.system.ode.fluxes import ROUNDING, Fluxes, negative
from sojourn.system.ode.hybrid import Fault
from sojourn.system.ode.signs import Signs
from sojourn.system.ode.switches import Switches
from sojourn.system.system import vanishes

MOST_SHARE = 1.001  # of `state_rate`


def is_root(node: Expr) -> bool:
    """Whether it has no real value for a negative first argument."""
    return node.op == "sqrt" or (node.op == "pow" and not (node.args[1].op == "num" and node.args[1].data % 1 == 0))


def _not_finite(value: Expr) -> Expr:
    return make("not", make("lt", make("abs", value), INF))


class Faults:
    """`guards` are the values to watch: a fault holds where its guard is positive."""

    def __init__(self, fluxes: Fluxes, switches: Switches, signs: Signs) -> None:
        self.fluxes, self.switches, self.signs = fluxes, switches, signs
        self.at_start: list[Fault] = []
        self.at_pulses: list[Fault] = []
        self.on_the_way: list[Fault] = []
        self.guards: list[Expr] = []

    def _frozen(self, written: Expr) -> Expr:
        return self.switches.freeze(self.fluxes.expand(written))

    def _live(self, written: Expr) -> Expr:
        return self.switches.live(self.fluxes.expand(written))

    def _watch(self, guard: Expr, code: str, cause: str, remedy: str, span: Span | None, also: Expr = ONE) -> None:
        if guard.op != "num" or guard.data > 0:
            self.guards.append(guard)
            self.on_the_way.append(Fault(make("gt", guard, 0) * also, code, cause, remedy, span))

    def _below_zero(self, rate: Expr) -> Expr:
        """A guard that needs no watching, if only the rate's constant factors can be negative."""
        doubtful = [factor for factor, _ in reversed(factors(rate)) if not self.signs.not_negative(factor)]
        if any(map(self.switches.motion, doubtful)):
            return negative(rate)
        return negative(functools.reduce(operator.mul, doubtful, ONE))

    def flows(self) -> None:
        for flow in self.fluxes.model.flows:
            if flow.kind not in (Kind.PULSE, Kind.AFTER):
                guard = self._below_zero(self._frozen(flow.own_rate))
                if flow.kind is Kind.PER_CAPITA and flow.source and self.switches.motion(guard):
                    guard = make("if", make("gt", flow.held, 0), guard, -1)
                remedy = "Bound it with `max(0, …)`, or write the reverse flow as one of its own."
                self._watch(guard, "E501", f"the rate of `{flow.label}` is negative", remedy, flow.span)
            if flow.speed:
                speed, cause = (
                    self._frozen(make("if", flow.exists, flow.speed, 0)),
                    f"the speed of `{flow.label}` is negative",
                )
                remedy = "A clock cannot run backwards. Bound it with `max(0, …)`."
                self._watch(self._below_zero(speed), "E512", cause, remedy, flow.span)
            if flow.speed and family_name(flow.rate) in ("Fixed", "Empirical"):
                self._standstill(flow, flow.speed)
            if len(flow.branches) > 1:
                shares = [self._frozen(make("if", flow.exists, x.share, 1 / len(flow.branches))) for x in flow.branches]
                cause = f"the shares of `{flow.label}` are not each between 0 and 1 with a sum of 1"
                for guard in (*map(negative, shares), make("abs", total(shares) - 1) - ROUNDING):
                    self._watch(guard, "E506", cause, "Write them as `(1 - p)` and `(p)`.", flow.span)
            for node in walk(ZERO if flow.kind is Kind.PULSE else self._frozen(flow.rate)):
                if node.op == "state_rate":
                    cause = f"the share given to `state_rate` in `{flow.label}` passes {MOST_SHARE}"
                    remedy = "Divide by the largest size that the compartment reaches."
                    guard = node.args[1] - MOST_SHARE
                    self.switches.guards.setdefault(guard, node)
                    self._watch(guard, "E507", cause, remedy, flow.span)

    def _standstill(self, flow: Flow, speed: Expr) -> None:
        """All who entered meanwhile would later leave at one instant."""
        inflow = self.fluxes.arriving(flow.source or "", lambda x, share: self.fluxes.flux(x) * share)
        piling = self._frozen(make("and", make("le", speed, 0), make("gt", inflow, 0)))
        cause = f"people enter `{flow.source}` while its `{family_name(flow.rate)}` clock stands still"
        remedy = "Give the stay a spread, as with `Gamma`, or keep its speed above 0. `simulate` can run this."
        self._watch(make("if", piling, 1, -1), "E512", cause, remedy, flow.span)

    def lags(self, times: Sequence[Expr]) -> None:
        for time in times:
            wrong, remedy = make("not", make("ge", self._live(time), 0)), "A lag looks back, so give it 0 or more."
            self.at_start.append(Fault(wrong, "E513", "the time of a `lag` is negative", remedy, None))

    def stage_rate(self, flow: Flow, rate: Expr) -> None:
        wrong = make("or", _not_finite(self._live(rate)), make("le", self._live(rate), 0))
        cause = f"the duration of `{flow.label}` has no positive mean"
        self.at_start.append(Fault(wrong, "E508", cause, "Check the parameters that it uses.", flow.span))

    def scale(self, expansion: Expansion) -> None:
        if stay := expansion.stay:
            self.stage_rate(stay, make("if", are_positive(stay.rate), expansion.scale, 0))

    def may_drain(self, variable: Variable) -> bool:
        own = name(variable.name)
        if variable.equation is None or vanishes(equation := self.fluxes.expand(variable.equation), own):
            return False

        def emptied(node: Expr, args: list[Expr]) -> Expr:  # other elements of an array need not be empty
            return ZERO if node is own else node if node.op in ("gather", "sum") else rebuild(node, args)

        return not self.signs.not_negative(fold(equation, emptied))

    def overdraft(self, variable: Variable, deficit: Expr, drains: Sequence[Flow]) -> None:
        for flow in drains:
            if flow.kind is Kind.TOTAL:
                cause = f"`{flow.label}` would take more than `{variable.name}` holds"
                remedy = "To take only what is there, write `total up to`; for a rate per head, `per capita`."
                self._watch(
                    deficit,
                    "E502",
                    cause,
                    remedy,
                    flow.span,
                    make("gt", self._frozen(flow.by_source(flow.own_rate)), 0),
                )
        if variable.equation is not None:
            cause = f"the equation of `{variable.name}` takes it below zero"
            remedy = "If it may be negative, leave it out of `compartments:`."
            self._watch(deficit, "E502", cause, remedy, variable.span)

    def undefined(self, derivatives: Sequence[Expr]) -> None:
        model = self.fluxes.model
        roots = [node.args[0] for node in walk(*derivatives) if is_root(node)]
        if any(self.switches.motion(base) and not self.signs.not_negative(base) for base in roots):
            everything = total(map(self.switches.least, derivatives))
            self.guards.append(make("ne", everything, everything) - 0.5)
        remedy = "Look for a division by zero, or the root or logarithm of a negative number."
        for flow in self.fluxes.continuous:
            condition = _not_finite(self._frozen(self.fluxes.flux(flow)))
            self.on_the_way.append(Fault(condition, "E503", f"`{flow.label}` has no finite value", remedy, flow.span))
        for variable, derivative in zip(model.variables, derivatives, strict=False):
            if variable.equation is not None:
                cause = f"the equation of `{variable.name}` has no finite value"
                self.on_the_way.append(Fault(_not_finite(derivative), "E503", cause, remedy, variable.span))

    def pulse(self, flow: Flow, pending: Expr) -> None:
        amount = self._live(flow.own_rate)
        ends = {flow.source, *(branch.target for branch in flow.branches)}
        people = any(x.name in ends and not x.signed for x in self.fluxes.model.variables)
        backwards = make("gt", negative(amount), 0) if people else ZERO
        wrong = make("and", pending, make("or", backwards, _not_finite(amount)))
        cause = f"the pulse `{flow.label}` is negative or has no finite value"
        self.at_pulses.append(Fault(wrong, "E501", cause, "A pulse moves zero or more people.", flow.span))
        if flow.period is not None:
            wrong = make("not", make("gt", self._live(flow.period), 0))
            cause = f"the period of `{flow.label}` is not positive"
            self.at_start.append(Fault(wrong, "E508", cause, "Give it a period above zero.", flow.span))

    def jump(self, variable: Variable, arriving: Expr, leaving: Expr, amounts: Mapping[Flow, Expr]) -> Expr:
        """A variable after the pulses that are due, which all act on the state before them."""
        held = name(variable.name) + arriving
        if leaving is ZERO or variable.signed:
            return name(variable.name) - leaving + arriving  # exact where a value is replaced
        for flow in self.fluxes.leaving(variable.name):
            if flow.kind is Kind.PULSE:
                wrong = make(
                    "and",
                    make("gt", self._live(flow.by_source(amounts[flow])), 0),
                    make("gt", leaving, held * (1 + 1e-12)),
                )
                cause = f"the pulse `{flow.label}` would take more than `{variable.name}` holds"
                remedy = f"Move `min(…, {variable.name})`, or spread it over time with `total up to`."
                self.at_pulses.append(Fault(wrong, "E502", cause, remedy, flow.span))
        return make("if", make("gt", held - leaving, 1e-15 * held), held - leaving, 0)

    def start(self, initial: Sequence[Expr]) -> None:
        for variable, value in zip(self.fluxes.model.variables, initial, strict=True):
            if value.op != "num":
                wrong = make("or", _not_finite(value), ZERO if variable.signed else make("lt", value, 0))
                cause = (
                    f"the initial value of `{variable.name}` is {'' if variable.signed else 'negative or '}not finite"
                )
                self.at_start.append(Fault(wrong, "E508", cause, "Check the parameters that it uses.", variable.span))
