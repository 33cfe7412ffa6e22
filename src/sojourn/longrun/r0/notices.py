"""The warnings of `r0`."""

from collections.abc import Set

from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import Notice
from sojourn.model.expr import names_in
from sojourn.model.model import Kind, Model

NOTABLE = 0.005  # a relative change of R0
NO_INFECTION = Notice("W602", "no flow into the infected depends on them, so R0 is 0. Check `infected:`")
NEGATIVE = Notice("W601", "a rate is negative or has no limit at the disease-free state, so there is no R0")
NO_SPLIT = Notice(
    "W601", "`equations:` do not say which terms are new infections, so there is no R0. Mark them with --new"
)
NO_GROWTH = Notice("W601", "infection does not grow or decay at an exponential rate that could be computed")
PATH_DEPENDENT = Notice(
    "W600",
    "where the model comes to rest without infection depends on the past that `lag` or `weighted` reads, so there is "
    "no R0. Give --at a time by which it has settled",
)


def no_disease_free_state(*, imported: bool, switched: bool = False) -> Notice:
    if imported:
        return Notice("W600", "infection arises where there is none, so there is no disease-free state and no R0")
    how = "does not come to rest" + ", or rests on a jump of a rate" * switched
    return Notice("W600", f"without infection the model {how}, so there is no R0; see `at_start`, or give --at")


def exhausted(*, held: bool) -> Notice:
    rest = "at that time, so there is no R0" if held else "once the model settles, so there is no R0; see `at_start`"
    return Notice("W600", f"no susceptible is left {rest}")


def reversed_sides(what: str, first: float, last: float) -> Notice:
    cause = f"{what} is {first:.6g} at the start and {last:.6g} once the state has settled without this infection"
    verdict = "can grow at first" if first > last else "shrinks at first, and can grow later"
    return Notice("W606", f"{cause}, so an outbreak {verdict}. --at gives {what} at one time")


def if_pulsed(model: Model, dynamics: Dynamics, infected: Set[str]) -> list[Notice]:
    for flow in (x for x in model.flows if x.kind is Kind.PULSE):
        feeds = infected & {x.target for x in flow.branches} and infected & names_in(dynamics.expand(flow.rate))
        if flow.source in infected or feeds:
            cause = f"the pulse `{flow.label}` moves or adds infected, and has no rate to hold"
            return [Notice("W607", f"{cause}, so R0 and the growth rate leave it out")]
    return []


def falls_short(left: float, whole: float) -> bool:
    """`S = 900` beside `I = 100` leaves a smaller population once the infected are set to 0."""
    return 0 < left < (1 - NOTABLE) * whole


def short_of_people(left: float, whole: float, value: float, with_all: float) -> list[Notice]:
    if not (with_all < (1 - NOTABLE) * value or with_all > (1 + NOTABLE) * value):  # either may be 0
        return []
    cause = f"with the infected at 0, `initial:` has {left:.6g} of its {whole:.6g} people"
    return [Notice("W604", f"{cause}; with all of them R0 is {with_all:.6g}. Write the susceptible as in `S = N - I`")]
