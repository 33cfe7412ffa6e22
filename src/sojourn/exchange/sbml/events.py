"""The events of an SBML file."""

from dataclasses import dataclass
from typing import Any

from sojourn.exchange.sbml.document import invalid, refused
from sojourn.exchange.sbml.quantities import Quantities
from sojourn.language.lexer import KEYWORDS, SECTIONS
from sojourn.model.errors import Span
from sojourn.model.expr import ZERO, Expr, names_in

JUST_AFTER = 1e-12  # `time > 5` has not fired in the row at 5, where a pulse at 5 would show


@dataclass(frozen=True)
class Event:
    """As the file has it. `values` are by the name that each sets, and for a species may be concentrations."""

    name: str
    span: Span
    trigger: Expr
    values: dict[str, Expr]
    delay: Expr | None
    priority: Expr | None
    true_before: bool  # whether the trigger counts as true before the start
    persistent: bool  # or else called off if the trigger turns false while it waits
    early: bool  # whether the values are those at the time of the trigger


def events_of(quantities: Quantities) -> list[Event]:
    """Those that can fire, and set something."""
    read = (_read(x, f"event_{k}", quantities) for k, x in enumerate(quantities.model.getListOfEvents(), 1))
    return [*filter(None, read)]


def _read(element: Any, default: str, quantities: Quantities) -> Event | None:
    key, span, trigger = element.getId() or default, quantities.span(element), element.getTrigger()
    key += "_" * (key in KEYWORDS or key in SECTIONS)
    assignments = [x for x in element.getListOfEventAssignments() if x.isSetMath()]
    if trigger is None or not trigger.isSetMath() or not assignments:
        return None
    values = {}
    for assignment in assignments:
        if (target := quantities.by_id[assignment.getVariable()].name) in values:
            raise invalid(f"the event `{key}` sets `{target}` twice", span)
        values[target] = quantities.formula(assignment)
    for target in values:
        if not names_in(quantities.expand(quantities.held[target].size)).isdisjoint(values):
            raise refused(f"the event `{key}`, which sets both `{target}` and the size that holds it", span)
    delay, priority = (
        quantities.formula(x) if x is not None and x.isSetMath() else None
        for x in (element.getDelay(), element.getPriority())
    )
    if quantities.is_constant(delay or ZERO) and quantities.first_value(delay or ZERO) < 0:
        raise invalid(f"the delay of `{key}` is negative", span)
    flags = trigger.getInitialValue(), trigger.getPersistent(), element.getUseValuesFromTriggerTime()
    return Event(key, span, quantities.formula(trigger), values, delay, priority, *flags)
