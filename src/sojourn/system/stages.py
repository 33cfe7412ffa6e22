"""Which clocks are exactly a chain of exponential stages (Hurtado and Kirosingh, J. Math. Biol. 79, 2019)."""

from collections.abc import Collection

from sojourn.model.axes import is_identity
from sojourn.model.evaluate import value_of
from sojourn.model.expr import ONE, Expr, names_in, substitute
from sojourn.model.model import Flow, Kind
from sojourn.system.fluxes import Fluxes

MOST_STAGES = 100  # a longer chain is slower than the integral equation


def erlang_chains(fluxes: Fluxes, varied: Collection[str]) -> dict[Flow, tuple[int, Expr]]:
    """For each such flow, the number of stages and the rate of leaving one.

    A chain needs a shape that is the same in every run, and a compartment whose other exits are per head or pulses.
    """
    if not any(flow.kind is Kind.AFTER for flow in fluxes.model.flows):
        return {}
    chains, values, derived = {}, fluxes.parameter_values(), fluxes.in_terms_of(varied)
    for flow in fluxes.model.flows:
        if flow.kind is not Kind.AFTER or flow.rate.op != "dist":
            continue
        family, keys = flow.rate.data
        given = dict(zip(keys, map(fluxes.expand, flow.rate.args), strict=True))
        if family != "Exponential" and not (family in ("Erlang", "Gamma") and "shape" in keys):
            continue
        shape = substitute(given.get("shape", ONE), derived)
        if not names_in(shape).isdisjoint(varied):
            continue
        count = value_of(shape, values)
        whole = flow.exists is ONE and is_identity(flow.place) and len(flow.place) == len(flow.axes)
        if not (whole and isinstance(count, float)):
            continue
        others = [other.kind for other in fluxes.leaving(flow.source) if other is not flow]
        if count == 1 or (count in range(2, MOST_STAGES + 1) and set(others) <= {Kind.PER_CAPITA, Kind.PULSE}):
            rate = (
                given["rate"] if "rate" in given else 1 / given["scale"] if "scale" in given else count / given["mean"]
            )
            chains[flow] = int(count), rate
    # An exponential clock beside another kind of clock stays a clock, so that the two compete in one place.
    clocked = {flow.source for flow in fluxes.model.flows if flow.kind is Kind.AFTER and flow not in chains}
    return {flow: chain for flow, chain in chains.items() if flow.source not in clocked}
