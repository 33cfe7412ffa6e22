"""Turns how a run ended into words."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn.engine.jump import state
from sojourn.engine.jump.bounds import rounded
from sojourn.engine.jump.code import Code
from sojourn.engine.jump.plan import Plan, run_in_words
from sojourn.engine.jump.process import series_in
from sojourn.model import calendar
from sojourn.model.errors import Error, InputError, RunError
from sojourn.model.expr import Expr
from sojourn.model.model import Flow, Kind, LinkRule

_UNDEFINED = "Look for a division by zero, or the root or logarithm of a negative number."


def failure(plan: Plan, code: Code, s: state.Run, x: Any) -> Error:
    """`x` holds the numbers of the run at fault."""
    t, run = float(x[state.TIME]), run_in_words(s.run, plan.own.each if plan.own else 0)
    when = f"at {calendar.when(t, plan.calendar)} in {run}"
    match s.fault:
        case state.WRONG_RATE:
            return _wrong_rate(plan, code, s, x, when)
        case state.TOO_MANY_EVENTS:
            cause = f"the limit of {s.most_steps:,} events was reached {when}"
            remedy = "Shorten the run, use fewer people or `solve`, or raise --max-events."
            remedy += "" if plan.net else " Steps, as with --leap 0.1, cost the same in any population."
            return RunError("E808", cause, remedy)
        case state.UNBOUNDED:
            cause = f"a hazard that varies with time rose above the bound that was put on it {when}"
            return RunError("E809", cause, "Write that stay with `after`, or the hazard as a formula.")
        case state.NO_GRAPH:
            cause = f"no graph without self-links and repeats was found for the degrees drawn in {run}"
            return InputError("E807", cause, "Lower the degree or its spread, use more nodes, or give --graph.")
        case state.TOO_MANY_CLOCKS:
            held = f"`{plan.process.compartments[s.culprit]}` holds over {state.MAX_CLOCKS:,} people"
            return RunError(
                "E808", f"{held} with a clock each, the limit, {when}", "Use --leap, fewer people, or `solve`."
            )
        case state.UNDEFINED_SPEED if beyond := outside_series([timer.speed for timer in plan.process.timers], t):
            return beyond
        case state.NO_MEMORY:
            return RunError("E348", f"there is not enough memory {when}", "Use fewer people or fewer --workers.")
        case state.STOPPED:
            return RunError("E808", f"the run was stopped {when}")
    return of_flow(plan.process.routes[s.culprit].origin, s.fault, when)


def _label(origin: Flow | LinkRule) -> str:
    return origin.label if isinstance(origin, Flow) else origin.name or f"{origin.keeper} drops {origin.dropped}"


def of_flow(flow: Flow | LinkRule, fault: int, when: str) -> Error:
    assert isinstance(flow, Flow)
    if fault == state.WRONG_SHARE:
        cause = f"the shares of `{flow.label}` are not each between 0 and 1 {when}"
        return RunError("E506", cause, "Write them as `(1 - p)` and `(p)`.", flow.span)
    if fault == state.WRONG_PULSE:
        cause = f"the pulse `{flow.label}` is negative or has no finite value {when}"
        return RunError("E501", cause, "A pulse moves zero or more people.", flow.span)
    if fault == state.ENDLESS:
        remedy = "Let each pulse move enough that its condition stays false for a while, or use `latch(on, off)`."
        return RunError("E514", f"`{flow.label}` fires without end {when}", remedy, flow.span)
    if fault == state.NEGATIVE_SPEED:
        remedy = "A clock cannot run backwards. Bound it with `max(0, …)`."
        return RunError("E512", f"the speed of `{flow.label}` is negative {when}", remedy, flow.span)
    if fault == state.UNDEFINED_SPEED:
        return RunError("E503", f"the speed of `{flow.label}` has no finite value {when}", _UNDEFINED, flow.span)
    remedy = "To take only what is there, write `total up to`; for a rate per head, `per capita`."
    if flow.kind is Kind.PULSE:
        remedy = f"Move `min(…, {flow.source})`, or spread it over time with `total up to`."
    return RunError("E502", f"`{flow.label}` would take more than `{flow.source}` holds {when}", remedy, flow.span)


def _wrong_rate(plan: Plan, code: Code, s: state.Run, x: Any, when: str) -> Error:
    first = s.culprit if s.by_rejection else 0  # the direct method knows only that the total is wrong
    suspects = [rounded(plan.process.propensities[first])] if s.by_rejection else plan.process.propensities
    values = np.zeros(len(suspects))
    code.each_of(suspects)(x, values)
    k = int(np.argmax(np.where((values >= 0) & (values < math.inf), values, math.inf)))
    origin = plan.process.routes[first + k].origin
    beyond = None if values[k] < 0 else outside_series([suspects[k]], float(x[state.TIME]))
    return beyond or wrong_rate(origin, values[k] < 0, when)


def wrong_rate(origin: Flow | LinkRule, negative: bool, when: str) -> Error:
    if not negative:
        return RunError("E503", f"`{_label(origin)}` has no finite value {when}", _UNDEFINED, origin.span)
    what = "rate or a share" if isinstance(origin, Flow) and origin.branches[1:] else "rate"
    remedy = "Bound it with `max(0, …)`, or write the reverse flow as one of its own."
    return RunError("E501", f"the {what} of `{_label(origin)}` is negative {when}", remedy, origin.span)


def invalid_duration(flow: Flow) -> Error:
    cause = f"the duration of `{flow.label}` cannot be computed with these arguments"
    return InputError("E700", cause, "`sojourn explain E700` says what is allowed.", flow.span)


def outside_series(roots: Sequence[Expr], t: float) -> Error | None:
    """The error for a series that these expressions use and that has no row for time `t`."""
    for series in (node.data for node in series_in(roots)):
        if not series.hold and not series.times[0] <= t <= series.times[-1]:
            cause = f"`{series.column}` in {series.file} covers t = {series.times[0]:.6g} to {series.times[-1]:.6g}"
            cause += f", and the run needs it {'before' if t < series.times[0] else 'after'} that"
            remedy = "Keep the run within those rows, or write `series(…, hold)` to hold the first and last values."
            return InputError("E511", cause, remedy)
    return None
