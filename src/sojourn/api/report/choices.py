"""What to ask of a model whose user has asked nothing in particular."""

from collections.abc import Iterable

from sojourn.api.calls import Call
from sojourn.api.model import Model
from sojourn.api.report.draft import inapplicable
from sojourn.language.printing import format_name
from sojourn.longrun.r0.result import R0
from sojourn.model.errors import InputError
from sojourn.model.model import Model as Core

MOST_SUMMED = 6  # infected compartments, in the heading of their peak


def peak_summaries(core: Core) -> list[str]:
    """The height and the time of the peak. A stratified compartment goes by its bare name if all of it is infected."""
    healthy = {key.partition("[")[0] for key in core.names if key not in core.infected}
    bases = ((key, key.partition("[")[0]) for key in core.infected)
    infected = [*dict.fromkeys(format_name(key) if base in healthy else base for key, base in bases)]
    return [f"{kind}({' + '.join(infected)})" for kind in ("peak", "peak_time") if 0 < len(infected) <= MOST_SUMMED]


def compartments_left(core: Core) -> list[str]:
    """Those that a flow leads out of."""
    sources = {flow.source for flow in core.flows}
    if not (left := [key for key in core.names if key in sources]):
        raise inapplicable("no flow leads out of a compartment, so there are no people to follow")
    return left


def stays_of_interest(core: Core) -> list[str]:
    """The infected and those with a clock that slows: one stratum of each before the others."""
    left, slowed = compartments_left(core), {flow.source for flow in core.flows if flow.speed}
    left = [key for key in left if key in core.infected or key in slowed] or left
    firsts = {key.partition("[")[0]: key for key in reversed(left)}.values()
    return sorted(left, key=lambda key: key not in firsts)


def cohort_call(compartment: str, peak: float | None, until: float | None) -> Call:
    """Of those who enter at the start, at the peak and after it."""
    later: Iterable[float] = [peak, 2 * peak] if peak else [until / 4] if until else []
    times = sorted({0.0, *(float(f"{x:.2g}") for x in later if x <= (until or 0))})
    return Call("cohort", {"enter": times}, (compartment,))


def r0_of(model: Model) -> tuple[R0, Call]:
    """At the start, if the rates change with time."""
    try:
        return (call := Call("r0")).on(model), call
    except InputError as error:
        if error.code != "E600":
            raise
    return (call := Call("r0", {"at": 0})).on(model), call


def equilibria_call(core: Core) -> Call:
    return Call("equilibria", {"symbolic": True} if any(x.body is None for x in core.functions) else {})
