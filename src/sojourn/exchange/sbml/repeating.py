"""The event of an export whose pulses repeat, or come at times that parameters give.

Each pulse has a count `n`, and is due `time >= first + n * period` times, or `(time >= a) + (time >= b) - n` times.
The event fires when any is due. It adds `due` to each count, and `if(due, due * amount, 0)` to species.
"""

from collections.abc import Collection
from typing import Any

from sojourn.exchange.sbml.algebra import difference, signed_terms, without_factor
from sojourn.exchange.sbml.pulses import pulses_of
from sojourn.exchange.sbml.quantities import Quantities
from sojourn.model.expr import ONE, TIME, ZERO, Expr, make, name, names_in, total
from sojourn.model.model import Flow

Schedule = tuple[tuple[Expr, ...], Expr | None]  # times and period


def counted_pulses(quantities: Quantities, equations: Collection[str]) -> list[Flow] | None:
    """None unless the model's one event has just this form. The counts are then dropped from `quantities`."""
    events = list(quantities.model.getListOfEvents())
    if len(events) != 1 or not _is_prompt(events[0], quantities):
        return None
    values = {
        quantities.by_id[x.getVariable()].name: quantities.formula(x) for x in events[0].getListOfEventAssignments()
    }
    if not values.keys().isdisjoint(equations):
        return None
    counts = [key for key in values if not quantities.held[key].species]
    due = {key: _added(values[key], key) for key in counts}
    schedules = {key: found for key in counts if (found := _schedule(key, due[key], quantities))}
    if not counts or len(schedules) < len(counts):
        return None
    tests = {x.args[0] if x.op == "if" else make("ne", x, 0): key for key, x in due.items()}
    if _alternatives(quantities.formula(events[0].getTrigger())) != tests.keys():
        return None
    changes: dict[str, dict[str, Expr]] = {key: {} for key in counts}
    for key in (key for key in values if key not in due):
        for term, sign in signed_terms(_added(values[key], key)):
            count = tests.get(term.args[0]) if term.op == "if" and term.args[2] is ZERO else None
            amount = without_factor(term.args[1], due[count]) if count else None
            if count is None or amount is None:
                return None
            changes[count][key] = changes[count].get(key, ZERO) + sign * amount
    formulas = quantities.written()
    if not names_in(*formulas, *(x for each in changes.values() for x in each.values())).isdisjoint(counts):
        return None
    pulses = []
    for key in counts:
        pulses += pulses_of(key.rpartition("_count")[0] or "pulse", changes[key], quantities, *schedules[key])
    for key in counts:
        del quantities.held[key]
    return pulses


def _is_prompt(event: Any, quantities: Quantities) -> bool:
    """Whether it may fire at the start, has no delay, and sets only plain amounts, each once."""
    trigger, assignments = event.getTrigger(), list(event.getListOfEventAssignments())
    if trigger is None or not trigger.isSetMath() or trigger.getInitialValue() or event.isSetDelay():
        return False
    targets = [quantities.by_id[x.getVariable()] for x in assignments if x.isSetMath()]
    plain = {x.name for x in targets if x.size is ONE and not x.rate and x.reacts == x.species}
    return len(plain) == len(assignments)


def _added(value: Expr, key: str) -> Expr:
    return value.args[1] if value.op == "add" and value.args[0] is name(key) else difference(value, name(key))


def _alternatives(trigger: Expr) -> set[Expr]:
    found, stack = set(), [trigger]
    while stack:
        part = stack.pop()
        if part.op == "or":
            stack += part.args
        else:
            found.add(part)
    return found


def _threshold(term: Expr) -> Expr | None:
    """`x`, from `if(time >= x, 1, 0)`."""
    if term.op == "if" and term.args[1:] == (ONE, ZERO) and term.args[0].op == "ge" and term.args[0].args[0] is TIME:
        return term.args[0].args[1]
    return None


def _schedule(key: str, due: Expr, quantities: Quantities) -> Schedule | None:
    period = None
    if threshold := _threshold(due):
        parts = signed_terms(threshold)
        times = [total(sign * term for term, sign in parts if key not in names_in(term))]
        period = without_factor(total(sign * term for term, sign in parts if key in names_in(term)), name(key))
        if period is None or not quantities.is_constant(period) or not quantities.first_value(period) > 0:
            return None
    elif due.op == "sub" and due.args[1] is name(key):
        parts = signed_terms(due.args[0])
        times = [time for term, sign in parts if sign > 0 and (time := _threshold(term))]
        if len(times) < len(parts):
            return None
    else:
        return None
    fixed = all(quantities.is_constant(time) and quantities.first_value(time) >= 0 for time in times)
    return (tuple(times), period) if fixed and quantities.held[key].start is ZERO else None
