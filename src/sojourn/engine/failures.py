"""Turns how a run ended into words."""

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.compiled import Compiled
from sojourn.engine.layout import located
from sojourn.engine.ode import state
from sojourn.model import calendar
from sojourn.model.errors import Error, InputError, Notice, RunError, Span
from sojourn.model.expr import Expr, walk
from sojourn.model.model import Model
from sojourn.system.ode.fluxes import Fluxes

_DOUBTS = {
    state.ROUNDED: (
        "W502",
        "a compartment fell so low that rounding error in its rates took over; from there it is accurate only to "
        "1e-12 of its largest size",
    ),
    state.REVIVED: (
        "W503",
        "a compartment fell below 1e-280 and was set to zero, though by the end it would be growing again; "
        "a later wave may be missing",
    ),
    state.LEAKED: (
        "W504",
        "the density of an `after` duration is too singular for the solver to follow: the compartment and its "
        "outflow disagree by more than 1e-6",
    ),
}


def doubts(flags: NDArray[np.int64]) -> list[Notice]:
    found = []
    for bit, (code, message) in _DOUBTS.items():
        if count := np.count_nonzero(flags & bit):
            found.append(Notice(code, message if len(flags) == 1 else f"in {count:,} of the runs {message}"))
    return found


def error(model: Model, compiled: Compiled, status: int, detail: int, t: float) -> Error:
    when = f"at {calendar.when(t, model.calendar)}"
    if status == state.VIOLATED:
        fault, axes, element = compiled.fault(detail)
        cause = fault.cause + f" for {model.labels_at(axes, element)}" * bool(axes)
        if fault.code == "E503" and (beyond := outside_series(model, [fault.condition], compiled, t * (1 + 1e-14))):
            return beyond
        if fault.code in ("E508", "E513"):
            return InputError(fault.code, cause, fault.remedy, fault.span)
        return RunError(fault.code, f"{cause} {when}", fault.remedy, fault.span)
    triggered = [flow for flow in model.flows if flow.condition]
    if status == state.ENDLESS or (status == state.CHATTERED and triggered and _on_condition(model, compiled, detail)):
        cause = f"{' or '.join(f'`{x.label}`' for x in triggered[:3])} fires without end {when}"
        remedy = "Let each pulse move enough that its condition stays false for a while, or use `latch(on, off)`."
        return RunError("E514", cause, remedy, triggered[0].span)
    if status == state.CHATTERED:
        origin = compiled.system.watches[located(compiled.watches, detail)[0]].origin if detail >= 0 else None
        span = _statement_with(model, origin) if origin else None
        which = f"the switch on line {span.line}" if span and span.line else "a switch"
        remedy = "Give it two levels with `latch(on, off)`, smooth it, or for a capacity use `total up to`."
        return RunError("E505", f"{which} chatters {when}: each side sends the state back to the other", remedy, span)
    if status == state.TOO_LONG:
        remedy = "Look for a rate that oscillates very fast or for ever. Where the verb allows, shorten the run."
        return RunError("E509", f"the run reached its limit of steps {when}", remedy, Span(model.file))
    if status == state.NO_MEMORY:
        return RunError("E509", f"the run ran out of memory {when}", "Shorten the run.", Span(model.file))
    known = detail < model.size
    subject = f"`{model.flat_names[detail]}`" if known else "a total that was asked for"
    span = (model.variables[located(compiled.variables, detail)[0]].span if known else None) or Span(model.file)
    if status == state.BLEW_UP:
        return RunError("E504", f"{subject} blows up {when}", "End the run earlier, or bound what drives it.", span)
    remedy = "Look for a rate that becomes infinite or undefined there."
    return RunError("E510", f"the solver cannot follow {subject} past {calendar.when(t, model.calendar)}", remedy, span)


def _on_condition(model: Model, compiled: Compiled, detail: int) -> bool:
    """Whether the watched value that chatters belongs to a `when`."""
    origin = compiled.system.watches[located(compiled.watches, detail)[0]].origin if detail >= 0 else None
    conditions = [Fluxes(model).expand(flow.condition) for flow in model.flows if flow.condition]
    return origin is None or origin.op == "rises" or origin in {*walk(*conditions)}


def outside_series(model: Model, roots: list[Expr], compiled: Compiled, t: float) -> Error | None:
    """The error for a `series` that these expressions use and that has no row for time `t`."""
    modes = dict(compiled.system.modes)
    for node in walk(*roots):
        update = modes.get(node.data) if node.op == "name" else None
        if update is not None and update.op == "row":
            series = update.data[0]
            if not series.hold and not series.times[0] <= t <= series.times[-1]:
                cause = (
                    f"`{series.column}` in {series.file} covers t = {series.times[0]:.6g} to {series.times[-1]:.6g}, "
                    f"and the run needs it {'before' if t < series.times[0] else 'after'} that"
                )
                remedy = "Keep the run within those rows, or write `series(…, hold)` to hold the first and last values."
                return InputError("E511", cause, remedy, Span(model.file))
    return None


def _statement_with(model: Model, node: Expr) -> Span | None:
    """The smallest statement that holds a node once its definitions are written out."""
    fluxes = Fluxes(model)
    statements = [(d.body, d.span) for d in model.definitions] + [(flow.rate, flow.span) for flow in model.flows]
    statements += [(v.equation, v.span) for v in model.variables if v.equation is not None]
    found = [(len(nodes), span) for body, span in statements if node in (nodes := set(walk(fluxes.expand(body))))]
    return min(found, key=lambda pair: pair[0])[1] if found else None
