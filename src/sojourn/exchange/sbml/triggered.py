"""Any events, as `when` pulses.

Events that act at once and leave each other alone are pulses on their own triggers. Otherwise the model also holds the
queue of waiting events that SBML defines (Level 3 Version 2, section 4.12.7), as variables that only pulses change.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations

from sojourn.exchange.sbml.algebra import difference
from sojourn.exchange.sbml.document import refused
from sojourn.exchange.sbml.events import JUST_AFTER, Event
from sojourn.exchange.sbml.formulas import NAN
from sojourn.exchange.sbml.pulses import pulses_of
from sojourn.exchange.sbml.quantities import Quantities
from sojourn.model.calculus import derivative
from sojourn.model.errors import Notice
from sojourn.model.expr import COMPARISONS, ONE, TIME, ZERO, Expr, fold, make, name, names_in, num, rebuild, substitute
from sojourn.model.model import Branch, Flow, Kind

MOST_WAITING = 6  # of one event, at one time
FREE = num(-1)  # the time at which an empty place in the queue is due
LOWEST = num(-1e300)  # the priority of an event that has none


def triggered_pulses(events: Sequence[Event], quantities: Quantities) -> list[Flow]:
    writer = _Writer(quantities)
    events = [replace(x, trigger=_at_the_instant(x.trigger, quantities)) for x in events]
    meeting = [pair for pair in combinations(events, 2) if writer.meet(*pair)]
    apart = [writer.never_together(*pair) for pair in meeting]
    ranked = len(events) > 1 and any(x.priority for x in events)
    if ranked or None in apart or any(x.delay not in (None, ZERO) for x in events) or writer.start_each_other(events):
        return _Queue(quantities).pulses(events, meeting)
    still_apart = _all(x for x in apart if x and names_in(x))
    for event in events:
        values = {key: make("if", still_apart, x, NAN) for key, x in writer.amounts(event.values).items()}
        writer.assign(event.name, event.trigger, values, make("gt", TIME, 0) if event.true_before else ONE)
    return writer.flows


def _all(conditions: Iterable[Expr]) -> Expr:
    left = [x for x in conditions if x is not ONE]
    return reduce(lambda a, b: make("and", a, b), left) if left else ONE


def _at_the_instant(trigger: Expr, quantities: Quantities) -> Expr:
    """A comparison with the time has here the value just after its instant. So one that turns only then is put off."""

    def compared(op: str, a: Expr, b: Expr, rising: bool) -> Expr:
        if op in ("eq", "ne"):
            equal = make("and", compared("ge", a, b, rising), compared("le", a, b, rising))
            return equal if op == "eq" else make("not", equal)
        late = op in (("gt", "le") if rising else ("lt", "ge"))
        return substitute(make(op, a, b), {"t": TIME - JUST_AFTER * (1 + TIME)} if late else {})

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op in COMPARISONS and "t" in names_in(*(sides := [*map(quantities.expand, args)])):
            slope = derivative(sides[0] - sides[1], "t")
            if quantities.is_constant(slope) and (value := quantities.first_value(slope)):
                return compared(node.op, sides[0], sides[1], value > 0)
        return rebuild(node, args)

    return fold(quantities.expand(trigger) if "t" in names_in(quantities.expand(trigger)) else trigger, visit)


class _Writer:
    def __init__(self, quantities: Quantities) -> None:
        self.quantities = quantities
        self.flows: list[Flow] = []

    def reads(self, *roots: Expr) -> set[str]:
        return {*names_in(*map(self.quantities.expand, roots))}

    def amounts(self, values: Mapping[str, Expr]) -> dict[str, Expr]:
        return {key: self.quantities.scaled(x, self.quantities.held[key].size) for key, x in values.items()}

    def meet(self, first: Event, second: Event) -> bool:
        """Whether their order matters, should they come together."""

        def disturbs(a: Event, b: Event) -> bool:
            late = [self.quantities.held[key].size for key in b.values] + ([] if b.early else [*b.values.values()])
            return not a.values.keys().isdisjoint({*b.values, *self.reads(*late, ZERO if b.persistent else b.trigger)})

        return disturbs(first, second) or disturbs(second, first)

    def never_together(self, first: Event, second: Event) -> Expr | None:
        """The condition for that, if the triggers are thresholds of one value, like `I > high` and `I < low`."""
        bounds: dict[bool, tuple[Expr, Expr]] = {}
        for trigger in (first.trigger, second.trigger):
            if trigger.op in ("lt", "le", "gt", "ge"):
                (a, b), above = trigger.args, trigger.op in ("gt", "ge")
                a, b, above = (b, a, not above) if self.quantities.is_constant(a) else (a, b, above)
                bounds[above] = (a, b)
        if len(bounds) < 2 or bounds[True][0] is not bounds[False][0]:
            return None
        apart = make("gt", bounds[True][1], bounds[False][1])
        return apart if self.quantities.is_constant(apart) and self.quantities.first_value(apart) else None

    def start_each_other(self, events: Sequence[Event]) -> bool:
        """Whether an event at the very start may trigger one that could not fire then by itself."""
        changed = {key for event in events if not event.true_before for key in event.values}
        return not changed.isdisjoint(self.reads(*(x.trigger for x in events if x.true_before)))

    def assign(self, label: str, condition: Expr, values: Mapping[str, Expr], only_if: Expr = ONE) -> None:
        """A value that may be negative is taken out and put in anew, which leaves no rounding error."""
        quantities = self.quantities
        people = {key: difference(x, name(key)) for key, x in values.items() if not quantities.is_signed(key)}
        flows = pulses_of(label, people, quantities, ())
        for key, value in ((key, x) for key, x in values.items() if key not in people):
            change = difference(value, name(key))
            moves = [(key, None, name(key)), (None, key, value)] if key in names_in(change) else [(None, key, change)]
            flows += [Flow(None, a, (Branch(b),), Kind.PULSE, x) for a, b, x in moves if x is not ZERO]
        for flow in flows:
            key = label if len(flows) == 1 else f"{label}_{flow.label}"
            amount = make("if", only_if, flow.rate, 0)
            self.flows.append(replace(flow, name=quantities.fresh(key, True), rate=amount, condition=condition))


@dataclass(frozen=True)
class _Place:
    """In the queue. `values` are the variables that hold what the event will assign, or else its formulas."""

    event: Event
    due: Expr
    values: dict[str, Expr]

    @property
    def taken(self) -> Expr:
        return make("gt", self.due, FREE / 2)

    @property
    def ready(self) -> Expr:
        return make("and", self.taken, make("ge", TIME, self.due)) if self.event.delay else self.taken


class _Queue(_Writer):
    def pulses(self, events: Sequence[Event], meeting: Sequence[tuple[Event, Event]]) -> list[Flow]:
        """One event acts at a time, and only once every trigger's last change has been taken in."""
        places, unsettled = list[_Place](), []
        for event in events:
            own = self._places(event)
            unsettled += self._follow(event, own)
            places += own
        span, quantities = events[0].span, self.quantities
        settled = quantities.add_rule("triggers_settled", span, _all(make("not", x) for x in unsettled))
        top = None
        if any(x.priority for x in events):
            ranks = (make("if", x.ready, x.event.priority or LOWEST, LOWEST) for x in places)
            top = quantities.add_rule("top_priority", span, reduce(lambda a, b: make("max", a, b), ranks))
        rivals, turn = self._rivals(meeting), settled
        for place in places:
            event = place.event
            due = _all([place.ready, make("ge", event.priority or LOWEST, top) if top else ONE])
            due = quantities.add_rule(f"{event.name}_is_due", event.span, due)
            others = [x for x in places if (event.name, x.event.name) in rivals]
            alone = _all(make("not", make("and", x.ready, make("ge", x.event.priority or 0, top or 0))) for x in others)
            if alone is not ONE:
                self._require(f"{event.name}_has_no_equal_in_priority", make("and", turn, due), alone, place)
            self.assign(event.name, make("and", turn, due), self.amounts(place.values) | {place.due.data: FREE})
            if place is not places[-1]:
                turn = quantities.add_rule(f"after_{event.name}", event.span, make("and", turn, make("not", due)))
        return self.flows

    def _rivals(self, meeting: Sequence[tuple[Event, Event]]) -> set[tuple[str, str]]:
        """SBML draws lots between equal priorities, which one run cannot stand for. With none it allows any order."""
        quantities, rivals = self.quantities, set()
        for a, b in meeting:
            if a.priority and b.priority:
                tied = make("eq", a.priority, b.priority)
                if quantities.is_constant(tied) and quantities.first_value(tied) and a.trigger is b.trigger:
                    what = f"the events `{a.name}` and `{b.name}`, whose order is left to chance"
                    raise refused(what, b.span, "Give them different priorities.")
                rivals.add((a.name, b.name))
        for a, b in [pair for pair in meeting if not (pair[0].priority and pair[1].priority)][:1]:
            cause = f"no priorities order the events `{a.name}` and `{b.name}`, which touch the same values"
            quantities.notices.append(Notice("W852", f"{cause}. Events that come together act in the file's order"))
        return rivals

    def _require(self, label: str, when: Expr, condition: Expr, place: _Place) -> None:
        """A pulse with no value stops the run, and the message names it."""
        flow = Flow(None, None, (Branch(place.due.data),), Kind.PULSE, make("if", condition, 0, NAN), condition=when)
        self.flows.append(replace(flow, name=self.quantities.fresh(label)))

    def _places(self, event: Event) -> list[_Place]:
        """An event that is called off as its trigger turns false never waits twice."""
        quantities, places = self.quantities, []
        toggled = event.priority and any(quantities.held[key].assigned for key in self.reads(event.trigger) - {"t"})
        for _ in range(MOST_WAITING if event.persistent and (toggled or event.delay not in (None, ZERO)) else 1):
            values = {
                key: quantities.add_variable(f"{event.name}_{key}", event.span, ZERO)
                for key, x in event.values.items()
                if event.early and not quantities.is_constant(x)
            }
            due = quantities.add_variable(f"{event.name}_due", event.span, FREE)
            places.append(_Place(event, due, event.values | values))
        return places

    def _follow(self, event: Event, places: Sequence[_Place]) -> list[Expr]:
        """The pulses by which a trigger fills and empties its places, and the conditions on which they come."""
        was = self.quantities.add_variable(f"{event.name}_triggered", event.span, num(event.true_before))
        now, before = self.quantities.add_rule(f"{event.name}_trigger", event.span, event.trigger), make("gt", was, 0.5)
        rises, falls = make("and", now, make("not", before)), make("and", before, make("not", now))
        changes, full = {was.data: ONE}, ONE
        for place in places:
            first_free, full = _all([full, make("not", place.taken)]), _all([full, place.taken])
            new = {x.data: event.values[key] for key, x in place.values.items() if x is not event.values[key]}
            new[place.due.data] = TIME + (event.delay or ZERO)
            changes |= {key: make("if", first_free, x, name(key)) for key, x in new.items()}
        self._require(f"{event.name}_waits_at_most_{len(places)}_times", rises, make("not", full), places[0])
        if event.delay and event.delay.op != "num":
            self._require(f"{event.name}_has_no_negative_delay", rises, make("ge", event.delay, 0), places[0])
        self.assign(f"{event.name}_queued", rises, changes)
        called_off = {} if event.persistent else {places[0].due.data: FREE}
        self.assign(f"{event.name}_rearmed", falls, {was.data: ZERO} | called_off)
        return [rises, falls]
