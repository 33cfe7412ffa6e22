"""Timed events. Those that set species become pulses, and those that set parameters become steps in time."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from sojourn.exchange.sbml.algebra import difference
from sojourn.exchange.sbml.events import JUST_AFTER, Event
from sojourn.exchange.sbml.formulas import NAN
from sojourn.exchange.sbml.pulses import gathered, pulses_of
from sojourn.exchange.sbml.quantities import Quantities
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import ONE, TIME, ZERO, Expr, make, name, names_in, num, ops_in, substitute
from sojourn.model.model import Flow

_MIRRORED = {"ge": "le", "gt": "lt", "le": "ge", "lt": "gt", "eq": "eq"}


@dataclass(frozen=True)
class _Event:
    """It comes once, at `time` or, if `strict`, just after, provided that the constant `condition` holds."""

    name: str
    time: Expr
    strict: bool
    condition: Expr
    values: dict[str, Expr]

    @property
    def moment(self) -> Expr:
        if not self.strict:
            return self.time
        return _folded(make("max", self.time * (1 + JUST_AFTER), JUST_AFTER))

    def meets(self, other: "_Event") -> bool:
        """Whether their order matters."""
        return any(not a.values.keys().isdisjoint({*b.values, *names_in(*b.values.values())})
                   for a, b in ((self, other), (other, self)))  # fmt: skip


def _folded(value: Expr) -> Expr:
    return value if names_in(value) else num(evaluate(value, {}))


def _all(conditions: list[Expr]) -> Expr:
    left = [x for x in map(_folded, conditions) if x is not ONE]
    return ZERO if ZERO in left else reduce(lambda a, b: make("and", a, b), left) if left else ONE


def pulses_and_steps(
    read: Sequence[Event], quantities: Quantities, equations: Collection[str]
) -> tuple[list[Flow], dict[str, Expr]] | None:
    """The pulses, and the formula in time of each parameter that events set. Its first value is `#name`.

    None unless each event comes once, at a time that parameters give, and does no more than these can say.
    """
    timed = [*filter(None, (_timed(event, quantities) for event in read))]
    if len(timed) < len(read):
        return None
    events = sorted((x for x in timed if x.condition is not ZERO), key=lambda x: quantities.first_value(x.moment))
    stepped = [key for key, x in quantities.held.items() if x.assigned and not x.reacts and not x.rate]
    now = {key: name(f"#{key}") for key in stepped}
    steps, pulses = dict(now), list[Flow]()
    for k, event in enumerate(events):
        # The order of events is built in. A run with parameters that change it must fail.
        in_order = _all([make("lt", other.moment, event.moment) for other in filter(event.meets, events[:k])])
        if not quantities.first_value(in_order):
            return None
        values = {key: make("if", in_order, substitute(value, now), NAN) for key, value in event.values.items()}
        changes = {}
        for key, value in values.items():
            if key in equations or quantities.held[key].rate:
                return None
            if key not in now:
                changes[key] = difference(value, name(key))
            elif names_in(value) & quantities.moving:
                return None
            else:
                come = make("gt" if event.strict else "ge", TIME, event.time)
                steps[key] = make("if", _all([come, event.condition]), value, steps[key])
                now[key] = make("if", event.condition, value, now[key])
        for pulse in pulses_of(event.name, changes, quantities, (event.moment,)):
            pulses.append(replace(pulse, rate=make("if", event.condition, pulse.rate, 0)))
    return gathered(pulses, quantities), steps


def _timed(event: Event, quantities: Quantities) -> _Event | None:
    delay, timing = event.delay or ZERO, _timing(event.trigger, event.true_before, quantities)
    if timing is None or not quantities.is_constant(delay):
        return None
    triggered, strict, condition, ends = timing
    # Nothing happens during a delay of 0. Where that matters, a run whose parameters lengthen it must fail.
    instant, may_end = quantities.first_value(delay) == 0, event.delay and ends and not event.persistent
    if event.delay:
        triggered = _folded(make("max", triggered, 0))
    time, early, values = _folded(triggered + delay), event.delay and event.early, {}
    for key, written in event.values.items():
        value = written if quantities.is_constant(written) else quantities.expand(written)
        if "lag" in ops_in(value):
            return None
        value = substitute(value, {"t": triggered if early else time})
        if may_end or (early and not quantities.is_constant(value)):
            if not instant:
                return None
            value = make("if", make("eq", delay, 0), value, NAN) if names_in(delay) else value
        values[key] = quantities.scaled(value, substitute(quantities.expand(quantities.held[key].size), {"t": time}))
    return _Event(event.name, time, strict, condition, values)


def _timing(trigger: Expr, true_before: bool, quantities: Quantities) -> tuple[Expr, bool, Expr, bool] | None:
    """When a trigger turns true, whether only just after, the condition that it does, and whether it turns back."""
    starts, others, stack = list[Expr](), list[Expr](), [quantities.expand(trigger)]
    while stack:
        part = stack.pop()
        if part.op == "and":
            stack += part.args
        elif quantities.is_constant(part):
            others.append(part)
        elif bound := _bound(part, quantities):
            (others if bound.op in ("le", "lt") else starts).append(bound)
        else:
            return None
    if len(starts) > 1:
        return None
    op, start = (starts[0].op, _folded(starts[0].args[1])) if starts else ("ge", ZERO)
    value, strict = quantities.first_value(start), op == "gt"
    if start.op == "num" or value < 0:
        time, strict = _folded(make("max", start, 0)), strict and value >= 0
    else:
        time = start
    later = time + JUST_AFTER * (1 + time) if strict else time
    conditions = [substitute(part, {"t": later}) for part in others]
    if op == "eq" or (true_before and op == "gt"):
        conditions.append(make("ge", start, 0))
    if true_before and op != "gt":
        conditions.append(make("gt", start, 0))
    return time, strict, _all(conditions), op == "eq" or "t" in names_in(*others)


def _bound(part: Expr, quantities: Quantities) -> Expr | None:
    """A comparison with the time alone on its left, and a constant on its right."""
    if part.op not in _MIRRORED:
        return None
    for op, (left, right) in ((part.op, part.args), (_MIRRORED[part.op], part.args[::-1])):
        offset = difference(left, TIME)
        if quantities.is_constant(right) and quantities.is_constant(offset):
            return make(op, TIME, right - offset)
    return None
