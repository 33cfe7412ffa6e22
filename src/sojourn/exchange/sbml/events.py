"""Timed events. Those that set species become pulses, and those that set parameters become steps in time."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from sojourn.exchange.sbml.algebra import difference
from sojourn.exchange.sbml.document import invalid, refused
from sojourn.exchange.sbml.formulas import NAN
from sojourn.exchange.sbml.pulses import gathered, pulses_of
from sojourn.exchange.sbml.quantities import Quantities
from sojourn.exchange.sbml.repeating import counted_pulses
from sojourn.language.lexer import KEYWORDS, SECTIONS
from sojourn.model.errors import InputError, Span
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import ONE, TIME, ZERO, Expr, make, name, names_in, num, substitute
from sojourn.model.model import Flow

JUST_AFTER = 1e-12  # `time > 5` has not fired in the row at 5, where a pulse at 5 would show
_MIRRORED = {"ge": "le", "gt": "lt", "le": "ge", "lt": "gt", "eq": "eq"}
_USE_LATCH = "Remove it and convert the file. In the .epi file, `latch` can switch a rate at a threshold."
_USE_PULSE = "Remove it and convert the file. In the .epi file, write a pulse: `S -> R every 30 from 10 move 0.1 * S`."


@dataclass(frozen=True)
class _Event:
    """It comes once, at `time` or, if `strict`, just after, provided that the constant `condition` holds."""

    name: str
    span: Span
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


def pulses_and_steps(quantities: Quantities, equations: Collection[str]) -> tuple[list[Flow], dict[str, Expr]]:
    """The pulses, and the formula in time of each parameter that events set. Its first value is `#name`."""
    if (counted := counted_pulses(quantities)) is not None:
        for key in sorted(x for x in equations if quantities.held[x].assigned):
            raise refused(f"an event that sets `{key}` although that has an equation", quantities.held[key].span)
        return gathered(counted, quantities), {}
    read = [_read(element, k, quantities) for k, element in enumerate(quantities.model.getListOfEvents(), 1)]
    events = sorted(filter(None, read), key=lambda event: quantities.first_value(event.moment))
    stepped = [key for key, x in quantities.held.items() if x.assigned and not x.reacts and not x.rate]
    now = {key: name(f"#{key}") for key in stepped}
    steps, pulses = dict(now), list[Flow]()
    for k, event in enumerate(events):
        in_order = _all(list(_order(event, events[:k], quantities)))
        values = {key: make("if", in_order, substitute(value, now), NAN) for key, value in event.values.items()}
        changes = {}
        for key, value in values.items():
            if key in equations or quantities.held[key].rate:
                raise refused(f"the event `{event.name}`, which sets `{key}` although that has an equation", event.span)
            if key not in now:
                changes[key] = difference(value, name(key))
            elif state := sorted(names_in(value) & quantities.moving):
                raise refused(f"the event `{event.name}`, which keeps the value of `{state[0]}` in `{key}`", event.span)
            else:
                come = make("gt" if event.strict else "ge", TIME, event.time)
                steps[key] = make("if", _all([come, event.condition]), value, steps[key])
                now[key] = make("if", event.condition, value, now[key])
        for pulse in pulses_of(event.name, changes, quantities, (event.moment,)):
            pulses.append(replace(pulse, rate=make("if", event.condition, pulse.rate, 0)))
    return gathered(pulses, quantities), steps


def _order(event: _Event, earlier: list[_Event], quantities: Quantities) -> Iterator[Expr]:
    """The order of events is built in. A run with parameters that change it must fail."""
    for other in filter(event.meets, earlier):
        before = make("lt", other.moment, event.moment)
        if not quantities.first_value(before):
            what = f"the events `{other.name}` and `{event.name}`, which come at once and touch the same values"
            raise refused(what, event.span, "Join them into one event.")
        yield before


def _untimed(key: str, span: Span, timing: Expr, quantities: Quantities) -> InputError:
    """`timing` holds the trigger and the delay."""
    read = sorted(names_in(quantities.expand(timing)) & quantities.moving - {"t"})
    if state := [x for x in read if quantities.held[x].reacts or quantities.held[x].rate]:
        return refused(f"the event `{key}`, whose time depends on `{state[0]}`", span, _USE_LATCH)
    return refused(f"the event `{key}`, which may repeat or has no one fixed time", span, _USE_PULSE)


def _read(element: Any, place: int, quantities: Quantities) -> _Event | None:
    """None for an event that never fires or sets nothing."""
    key, span, trigger = element.getId() or f"event_{place}", quantities.span(element), element.getTrigger()
    key += "_" * (key in KEYWORDS or key in SECTIONS)
    assignments = [x for x in element.getListOfEventAssignments() if x.isSetMath()]
    if trigger is None or not trigger.isSetMath() or not assignments:
        return None
    delayed = element.isSetDelay() and element.getDelay().isSetMath()
    delay = quantities.formula(element.getDelay()) if delayed else ZERO
    timing = _timing(quantities.formula(trigger), trigger.getInitialValue(), quantities)
    if timing is None or not quantities.is_constant(delay):
        raise _untimed(key, span, quantities.formula(trigger) + delay, quantities)
    triggered, strict, condition, ends = timing
    # Nothing happens during a delay of 0. Where that matters, a run whose parameters lengthen it must fail.
    instant, may_end = quantities.first_value(delay) == 0, delayed and ends and not trigger.getPersistent()
    if may_end and not instant:
        raise refused(f"the event `{key}`, which may be called off during its delay", span)
    if quantities.first_value(delay) < 0:
        raise invalid(f"the delay of `{key}` is negative", span)
    if delayed:
        triggered = _folded(make("max", triggered, 0))
    time, early = _folded(triggered + delay), delayed and element.getUseValuesFromTriggerTime()
    values = {}
    for assignment in assignments:
        target = quantities.by_id[assignment.getVariable()]
        value = quantities.formula(assignment)
        value = value if quantities.is_constant(value) else quantities.expand(value)
        value = substitute(value, {"t": triggered if early else time})
        looks_back = early and not quantities.is_constant(value)
        if looks_back and not instant:
            raise refused(f"the event `{key}`, which assigns values from before its delay", span)
        if (looks_back or may_end) and names_in(delay):
            value = make("if", make("eq", delay, 0), value, NAN)
        if target.name in values:
            raise invalid(f"the event `{key}` sets `{target.name}` twice", span)
        values[target.name] = quantities.scaled(value, substitute(quantities.expand(target.size), {"t": time}))
    for target in map(quantities.held.__getitem__, values):
        if not names_in(quantities.expand(target.size)).isdisjoint(values):
            raise refused(f"the event `{key}`, which sets both `{target.name}` and the size that holds it", span)
    return None if condition is ZERO else _Event(key, span, time, strict, condition, values)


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
