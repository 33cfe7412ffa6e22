"""A Model in the terms that SBML has: values, rules, reactions and events."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise

from sojourn.exchange.piecewise import by_time
from sojourn.exchange.sbml.mathml import OPERATIONS
from sojourn.model.errors import InputError, Notice, Span
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import DISTRIBUTIONS, ONE, TIME, ZERO, Expr, Series, fold, make, name, num, ops_in, rebuild
from sojourn.model.families import family_name
from sojourn.model.model import Branch, Definition, Flow, Kind, Model, Variable
from sojourn.system.system import Event as Pulse
from sojourn.system.system import System
from sojourn.transforms.naming import Names
from sojourn.transforms.prepare import deterministic
from sojourn.transforms.stages import MAX_STAGES, chain_of, staged

Move = tuple[Flow, Branch, Expr]  # and how many

OVERSHOOT = -1e-9  # where another solver may land as a compartment empties


@dataclass(frozen=True)
class Reaction:
    name: str
    source: str | None
    target: str | None
    law: Expr
    description: str


@dataclass(frozen=True)
class Event:
    """It fires when `trigger` turns true, also at the start. All its values are worked out before any is assigned.

    One that comes `last` waits for the others that fire with it, and works out its values then.
    """

    name: str
    trigger: Expr
    assignments: Mapping[str, Expr]
    last: bool = False


class Flat:
    """`helpers` are variables beyond the model's own: running totals, latches and counts of pulses."""

    def __init__(self, model: Model) -> None:
        self.notices: list[Notice] = []
        if model.network:
            self.notices.append(Notice("W850", "SBML has no networks, so the file holds the model's pair equations"))
        self.model = model = _with_stages(deterministic(model))
        self._names, self._full = Names(model), System(model)
        self._full.refuse("SBML", ["weighted"], "Share the model as an .epi file.")
        self._values = self._full.parameter_values()
        self._dynamics = System(replace(model, definitions=()))  # definitions stay by name, as rules
        self._lowered: dict[Expr, Expr] = {}
        self._totals: dict[str, str] = {}
        self.helpers: list[Variable] = []
        self.events: list[Event] = []
        self.parameters = [replace(x, value=self._lower(x.value, x.span)) for x in model.parameters]
        self.rules = [replace(x, body=self._lower(x.body, x.span)) for x in model.definitions if self._is_rule(x)]
        self.variables = [
            replace(x, initial=self._lower(x.initial, x.span), equation=x.equation and self._lower(x.equation, x.span))
            for x in model.variables
        ]
        self.reactions = [x for flow in self._full.continuous for x in self._reactions(flow)]
        self._add_pulses([x for x in self._full.events if not x.flow.condition])
        self._add_triggered([x.flow for x in self._full.events if x.flow.condition])

    def _is_rule(self, definition: Definition) -> bool:
        """One with `new(…)` serves only `observe:`, which is no part of the dynamics."""
        return "new" not in ops_in(self._full.expand(definition.body))

    def _lower(self, root: Expr, span: Span | None) -> Expr:
        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node.op in OPERATIONS or node.op in ("dist", "empirical"):
                return rebuild(node, args)
            if node.op == "lag" and args[1].op not in DISTRIBUTIONS:
                return make("if", make("lt", TIME, args[1]), args[2], Expr("delay", args[:2]))
            if node.op == "series":
                return _series(node.data)
            if node.op == "pick":
                return by_time(args[1:], range(1, len(args) - 1), args[0])
            if node.op == "latch":
                return self._latch(*args)
            if node.op == "cumulative":
                return self._running_total(node.data)
            self._full.require_known(node)
            remedy = "Write it as a formula, or share the model as an .epi file."
            what = "`lag` by a distribution" if node.op == "lag" else f"`{node.op}(…)`"
            raise InputError("E853", f"SBML has nothing like {what}", remedy, span)

        result = fold(self._dynamics.expand(root), visit, self._lowered)
        for flow in [flow for flow, key in self._totals.items() if all(x.name != key for x in self.helpers)]:
            self._add_total(flow, span)
        return result

    def _add_total(self, flow: str, span: Span | None) -> None:
        """It is listed before its rate is lowered, since that rate may read it."""
        if all(x.name != self._totals[flow] for x in self.helpers):
            place = len(self.helpers)
            self.helpers.append(Variable(self._totals[flow], signed=True))
            self.helpers[place] = replace(self.helpers[place], equation=self._lower(Expr("rate", (), flow), span))

    def _running_total(self, flow: str) -> Expr:
        if flow not in self._totals:
            self._totals[flow] = self._names.fresh(f"cumulative_{flow}")
        return name(self._totals[flow])

    def _counter(self, wanted: str) -> Expr:
        self.helpers.append(Variable(self._names.fresh(wanted), signed=True))
        return name(self.helpers[-1].name)

    def _latch(self, on: Expr, off: Expr) -> Expr:
        state = self._counter("latch")
        self.events.append(Event(f"{state.data}_on", make("and", on, make("not", off)), {state.data: ONE}))
        self.events.append(Event(f"{state.data}_off", off, {state.data: ZERO}))
        return state

    def _reactions(self, flow: Flow) -> Iterator[Reaction]:
        flux = self._dynamics.flux(flow)
        if flow.source and flow.kind is not Kind.UP_TO and self._singular(flow, flow.source):
            flux = make("if", make("gt", name(flow.source), 0), flux, 0)
        several = len(self.model.moves[flow.label]) > 1
        for branch in flow.branches:
            label = flow.label
            if several and flow.name:
                label = "_".join(filter(None, [label, flow.source, branch.target]))
            law = self._lower(flux * branch.share, flow.span)
            yield Reaction(label, flow.source, branch.target, law, flow.description)

    def _singular(self, flow: Flow, source: str) -> bool:
        """Whether the flux has no value where another solver lands as the source empties."""
        flux, state = self._full.flux(flow), self._values | dict.fromkeys(("t", *self.model.names), 1.0)
        full, *empty = (math.isfinite(evaluate(flux, state | {source: size})) for size in (1.0, 0.0, OVERSHOOT))
        return full and not all(empty)

    def _add_pulses(self, events: list[Pulse]) -> None:
        """Pulses that coincide act on the same state, so they must share one event."""
        pulses = [event.flow for event in events]
        times = [self._lower(time, flow.span) for flow in pulses for time in flow.times]
        if all(flow.period is None for flow in pulses) and (len(times) == 1 or ops_in(*times) <= {"num"}):
            for time in dict.fromkeys(times):
                due = {flow: num([self._lower(x, None) for x in flow.times].count(time)) for flow in pulses}
                labels = {flow.label for flow in pulses if due[flow] is not ZERO}
                label = labels.pop() if len(labels) == 1 else f"pulses_at_{time.data:g}"
                self.events.append(Event(label, make("ge", TIME, time), self._moved([(x, due[x]) for x in pulses])))
            return
        waiting, counts = [], {}
        for event in events:
            done = self._counter(f"{event.flow.label}_count")
            waiting.append((event.flow, pending := self._lower(event.due(done), event.flow.span)))
            counts[done.data] = done + pending
        trigger = reduce(lambda a, b: make("or", a, b), (pending for _, pending in waiting))
        self.events.append(Event("pulses", trigger, self._moved(waiting) | counts))

    def _add_triggered(self, pulses: list[Flow]) -> None:
        """Events on different conditions may come together, and one's assignment would undo another's. Where they
        share a variable, each first notes its amounts, and adds them once all have done so."""
        groups: dict[Expr, list[Flow]] = {}
        for flow in pulses:
            groups.setdefault(self._lower(flow.condition or ZERO, flow.span), []).append(flow)
        moves = {trigger: self._moves([(x, ONE) for x in flows]) for trigger, flows in groups.items()}
        changed = Counter(
            key for x in (*(x.assignments for x in self.events), *map(self._after, moves.values())) for key in x
        )
        for trigger, own in moves.items():
            label, after = own[0][0].label, self._after(own)
            if all(changed[key] == 1 for key in after):
                self.events.append(Event(label, trigger, after))
                continue
            noted = {self._counter(f"{flow.label}_amount"): (flow, branch, amount) for flow, branch, amount in own}
            self.events.append(Event(f"{label}_noted", trigger, {key.data: move[2] for key, move in noted.items()}))
            self.events.append(Event(label, trigger, self._after([(*x[:2], key) for key, x in noted.items()]), True))

    def _moved(self, due: list[tuple[Flow, Expr]]) -> dict[str, Expr]:
        """The values after each pulse has come so many times."""
        return self._after(self._moves(due))

    def _moves(self, due: list[tuple[Flow, Expr]]) -> list[Move]:
        moves = []
        for flow, count in due:
            for branch in flow.branches:
                amount = self._lower(flow.rate * branch.share, flow.span)
                moves.append(
                    (flow, branch, count * amount if count.op == "num" else make("if", count, count * amount, 0))
                )
        return moves

    def _after(self, moves: list[Move]) -> dict[str, Expr]:
        after: dict[str, Expr] = {}
        for flow, branch, amount in moves:
            counted = [key for label, key in self._totals.items() if (flow, branch) in self.model.moves[label]]
            for key, change in [(flow.source, -amount), *((key, amount) for key in (branch.target, *counted))]:
                if key and amount is not ZERO:
                    after[key] = after.get(key, name(key)) + change
        return after


def _with_stages(model: Model) -> Model:
    dynamics = System(model)
    for flow in dynamics.stays:
        if not chain_of(flow, dynamics, dynamics.parameter_values()):
            remedy = "Use `after Erlang(mean=…, shape=…)`, whose shape is (mean / sd)^2. It is written as stages."
            raise InputError("E853", f"SBML has nothing like `after {family_name(flow.rate)}(…)`", remedy, flow.span)
    try:
        return staged(model)
    except InputError as error:
        remedy = f"In SBML a compartment with a clock has at most {MAX_STAGES} stages, and no `total up to` flow."
        raise InputError("E853", "this flow cannot be written as stages", remedy, error.span) from None


def _series(series: Series) -> Expr:
    times, values = series.times, series.values
    pieces = [
        num(a) if series.steps else a + (b - a) / (end - start) * (TIME - start)
        for (start, end), (a, b) in zip(pairwise(times), pairwise(values), strict=True)
    ]
    first, last = (num(value if series.hold else math.nan) for value in (values[0], values[-1]))
    return by_time([first, *pieces, make("if", make("le", TIME, times[-1]), values[-1], last)], times)
