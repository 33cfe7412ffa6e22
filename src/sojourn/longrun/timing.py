"""Refusals of a model that depends on time or on its past, with a remedy that fits it."""

import math
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from sojourn.longrun.rewriting import simplified
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError, Notice, Span
from sojourn.model.expr import COMPARISONS, TIME, ZERO, Expr, names_in, num, walk
from sojourn.model.model import Flow, Model
from sojourn.model.operations import OPERATIONS

_OTHER_MODEL = (
    "That is another model: its R0 can lie on the other side of 1, so it does not say whether infection persists in "
    "this one. A periodic model has `cycles` and a periodic R0. `sojourn r0` with --at gives R0 at one time, and "
    "`effective_r()` follows a run of up to 1,000 compartments."
)


def follows_time(root: Expr) -> bool:
    return any(node is TIME or node.op in ("latch", "cumulative") for node in walk(root))


def without_idle_time(node: Expr, value: Callable[[Expr], float | None]) -> Expr:
    """Drop what the parameters switch off, such as a season with amplitude 0. `value` gives that of a constant."""
    if node.op not in COMPARISONS | {"mul", "if", "and"} or not follows_time(node):
        return node
    values = [*map(value, node.args)]
    if node.op in ("mul", "and") and 0 in values:
        return ZERO
    if node.op == "if" and values[0] is not None:
        return node.args[1 if values[0] else 2]
    if node.op == "if" and values[1] is not None and values[1] == values[2]:
        return node.args[1]
    if node.op in COMPARISONS and TIME in node.args and (bound := values[node.args[0] is TIME]) is not None:
        test = OPERATIONS[node.op].of_floats
        ends = {test(*(t if x is TIME else bound for x in node.args)) for t in (0.0, sys.float_info.max)}
        if len(ends) == 1 and (bound <= 0 or math.isinf(bound)):
            return num(ends.pop())
    return node


def moves_nobody(amount: Expr, value: Callable[[Expr], float | None]) -> bool:
    parts = {"mul": amount.args, "min": amount.args, "div": amount.args[:1], "floor": amount.args}.get(amount.op, ())
    return value(amount) == 0 or any(moves_nobody(part, value) for part in parts)


def is_trigger(flow: Flow, dynamics: Dynamics) -> bool:
    """Whether it is a pulse that the state alone sets off, and that therefore never comes at rest."""
    return flow.condition is not None and not follows_time(dynamics.expand(flow.condition))


def noting_triggers(model: Model) -> Model:
    """The model, with a warning for each trigger."""
    dynamics = Dynamics(model)
    effect = "It may keep a run from a state, or change a conserved sum and so move the state"
    notices = [
        Notice("W607", f"the `when` pulse `{x.label}` does not act at rest, so it is left out. {effect}")
        for x in model.flows
        if is_trigger(x, dynamics)
    ]
    return replace(model, notices=tuple(dict.fromkeys([*model.notices, *notices]))) if notices else model


def pulse_error(flow: Flow, amount: Expr, parameters: Sequence[str], varied: Collection[str]) -> InputError:
    used = [key for key in parameters if key in names_in(amount) and key not in varied]
    zeroing = [key for key in used if moves_nobody(simplified(amount, {key: ZERO}), lambda x: float(x is not ZERO))]
    first = f"Switch it off with --set {zeroing[-1]}=0" if zeroing else "Remove it"
    remedy = f"{first}, or write it as a steady flow. {_OTHER_MODEL}"
    on = "the time, or on a `latch` or total" if flow.condition else "time"
    return InputError("E600", f"the pulse `{flow.label}` makes the model depend on {on}", remedy, flow.span)


def history_error(written: Expr, span: Span | None) -> InputError | None:
    for node in walk(written):
        if node.op in ("latch", "cumulative"):
            remedy = (
                "Count with a compartment instead." if node.op == "cumulative" else "Replace it by 0 or 1 with --set."
            )
            cause = f"a rate with `{node.op}` depends on the past, not on the state alone"
            return InputError("E601", cause, f"{remedy} `sojourn r0` with --at gives R0 at one time.", span)
    return None


def time_error(
    rate: Expr, parameters: Sequence[str], varied: Collection[str], definitions: Sequence[str], span: Span | None
) -> InputError:
    """`rate` has its parameters as names. `definitions` are those that it reads and that follow time."""
    stilled = {key: simplified(rate, {key: ZERO}) for key in parameters if key in names_in(rate)}
    stilling = [key for key, x in stilled.items() if not follows_time(x)]
    amplitudes = [key for key in stilling if stilled[key] is not ZERO]
    if amplitudes:
        remedy = f"Hold it still with --set {amplitudes[0]}=0" + ", and do not vary that" * (amplitudes[0] in varied)
    elif definitions:
        remedy = f"Hold it still with --set {definitions[0]}=VALUE"
    elif stilling:
        remedy = f"Write it without `t`, or switch the flow off with --set {stilling[0]}=0"
    else:
        remedy = "Write it without `t`, or move that part under `define:` and give it a value with --set"
    return InputError(
        "E600", "this rate depends on time, so the model has no equilibria", f"{remedy}. {_OTHER_MODEL}", span
    )


def needless_period() -> InputError:
    return InputError("E611", "--period is given, but nothing depends on time", "Leave it out.")


@contextmanager
def unless_not_periodic(refusal: InputError) -> Iterator[None]:
    """Around a second try, as a forced model. If it is none, the first refusal stands."""
    try:
        yield
    except InputError as error:
        raise (refusal if error.code == "E610" else error) from None
