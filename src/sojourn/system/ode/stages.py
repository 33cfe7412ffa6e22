"""Which stays the solver follows as stages, and not by an integral equation."""

from collections.abc import Collection, Sequence

from sojourn.model.expr import Expr, names_in, substitute
from sojourn.model.model import Flow, Kind
from sojourn.model.stays import shape_and_rate
from sojourn.system.ode.fluxes import Fluxes
from sojourn.transforms.stages import MAX_STAGES, chain_of


def erlang_chains(fluxes: Fluxes, varied: Collection[str], asked: Sequence[Expr] = ()) -> dict[Flow, tuple[int, Expr]]:
    """For each such flow, the number of stages and the rate of leaving one.

    A chain needs a shape that is the same in every run, and a compartment whose other exits are per head or pulses.
    """
    if not (stays := fluxes.stays):
        return {}
    chains, values, derived = {}, fluxes.parameter_values(), fluxes.in_terms_of(varied)
    for flow in stays:
        if chain := chain_of(flow, fluxes, values):
            fixed = names_in(substitute(fluxes.expand(shape_and_rate(flow.rate)[0]), derived)).isdisjoint(varied)
            others = {other.kind for other in fluxes.leaving(flow.source) if other is not flow}
            if fixed and (chain[0] == 1 or (chain[0] <= MAX_STAGES and others <= {Kind.PER_CAPITA, Kind.PULSE})):
                chains[flow] = chain
    # An exponential clock beside another kind of clock stays a clock, so that the two compete in one place.
    clocked = {flow.source for flow in stays if flow not in chains}
    clocked |= {node.args[0].data for node in fluxes.weighted(asked)}  # stages do not know their members' ages
    return {flow: chain for flow, chain in chains.items() if flow.source not in clocked}
