"""A cohort as a compartment of its own, beside the epidemic and with no effect on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sojourn.model.errors import InputError, suggest
from sojourn.model.expr import ONE, TIME, ZERO, Expr, fold, make, name, names_in, ops_in, rebuild, total
from sojourn.model.model import Branch, Flow, Kind, Model, Parameter, Variable
from sojourn.system.ode.fluxes import Fluxes
from sojourn.transforms.prepare import deterministic

# No user can write these names.
ENTER, STAYING = name("time of entry"), name("cohort's share")
_OF_THE_RUN = {"flux", "cumulative", "links", "latch", "weighted"}


@dataclass(frozen=True)
class Exit:
    """A way out that counts: a flow, or the `share` of a split that takes one branch."""

    label: str
    flow: Flow
    share: Expr


def exits_of(model: Model, compartment: str, named: Sequence[str]) -> list[Exit]:
    variable = next((x for x in model.variables if x.name == compartment), None)
    if variable is None:
        strata = [key for key in model.names if key.startswith(compartment + "[")]
        remedy = f"Follow one stratum, such as '{strata[0]}'." if strata else ""
        remedy = remedy or suggest(compartment, model.names, f"Choose from {', '.join(model.names[:12])}.")
        raise InputError("E204", f"the model has no compartment `{compartment}`", remedy)
    if variable.equation is not None:
        cause = f"`{compartment}` has an equation, which does not say who leaves it"
        raise InputError("E354", cause, "Write the model with `flows:` to follow people.", variable.span)
    leaving = [flow for flow in model.flows if flow.source == compartment]
    chosen = set()
    for key in named:
        moves = {move for move in model.moves.get(key, ()) if move[0].source == compartment}
        if not moves:
            labels = [flow.label for flow in leaving]
            remedy = suggest(key, labels, f"Its exits are: {', '.join(dict.fromkeys(labels)) or 'none'}.")
            raise InputError("E204", f"`{key}` is no flow out of `{compartment}`", remedy)
        chosen |= moves
    found = []
    for flow in leaving:
        kept = [branch for branch in flow.branches if not named or (flow, branch) in chosen]
        if len(kept) == len(flow.branches) and (flow.name or len(kept) == 1):
            found.append(Exit(flow.label, flow, ONE))
        else:
            found += [Exit(replace(flow, name=None, branches=(x,)).label, flow, x.share) for x in kept]
    return found


def per_head(way: Exit) -> Expr:
    """The hazard of an exit that is no clock, or the share that a pulse takes."""
    flow, size = way.flow, name(way.flow.source or "")
    if flow.kind is Kind.PER_CAPITA:
        return flow.rate * way.share
    if flow.kind is Kind.CONTACT:
        return flow.rate * Expr("links", (), (flow.source, flow.partner)) / size * way.share
    return flow.rate / size * way.share


def traced(
    model: Model,
    compartment: str,
    ways: Sequence[Exit],
    unclocked: Expr,
    asked: Sequence[Expr],
    sped: Sequence[Flow],
) -> tuple[Model, list[Expr]]:
    """The model with `STAYING`, the share that none of `ways` has taken since `ENTER`, and their hazards.

    Clocks are left to the caller: `unclocked` is the share that they spare. The k-th way has a tally, `taken(k)`.
    The k-th of the `sped` clocks reads `own_age(k)`.
    Where the epidemic has no bearing on these ways or on `asked`, it is left out.
    """
    asked = [*asked, *filter(None, [*(x.speed for x in sped), *(way.flow.condition for way in ways)])]
    closed = deterministic(model, [*map(per_head, ways), *asked])
    fluxes, size = Fluxes(closed), name(compartment)
    hazards = [fluxes.expand(per_head(way)) for way in ways]
    roots = [*hazards, *map(fluxes.expand, asked)]
    if names_in(*roots).isdisjoint(closed.names) and not ops_in(*roots) & _OF_THE_RUN:
        closed = replace(closed, variables=(), flows=(), infected=(), observations=())
    shown = [ZERO if way.flow.kind is Kind.PULSE else hazard for way, hazard in zip(ways, hazards, strict=True)]
    if any(map(fluxes.singular, hazards)):
        # As the compartment empties a hazard may pass all bounds. It is held to what time can resolve.
        floored = Expr("positive", (size,)) + 1e-100
        hazards = [_with_size(hazard, size, floored) for hazard in hazards]
        shown = [hazard if x is not ZERO else x for hazard, x in zip(hazards, shown, strict=True)]
        hazards = [Expr("capped", (x,)) if y is not ZERO else x for x, y in zip(hazards, shown, strict=True)]
        brake = 1 + total(x for x, y in zip(hazards, shown, strict=True) if y is not ZERO) * (1e-12 * TIME + 1e-40)
        hazards = [x / brake if x is not ZERO else hazard for hazard, x in zip(hazards, shown, strict=True)]
    flows = []
    for k, (way, hazard) in enumerate(zip(ways, hazards, strict=True)):
        if way.flow.kind is Kind.PULSE:
            kind, rate = Kind.PULSE, make("if", make("gt", TIME, ENTER), make("min", hazard, 1) * STAYING, 0)
        else:
            kind, rate = Kind.PER_CAPITA, make("if", make("ge", TIME, ENTER), hazard, 0)
        branches = (Branch(taken(k).data, unclocked), *[Branch(None, 1 - unclocked)] * (unclocked is not ONE))
        label = f"{way.label} (of the cohort)"
        flows.append(
            replace(way.flow, name=label, source=STAYING.data, branches=branches, kind=kind, rate=rate, partner=None)
        )
    tallies = [Variable(taken(k).data) for k in range(len(ways))]
    for k, flow in enumerate(sped):
        rate, branches = make("if", make("ge", TIME, ENTER), flow.speed or ONE, 0), (Branch(own_age(k).data),)
        flows.append(Flow(f"speed of {flow.label}", None, branches, Kind.TOTAL, rate, span=flow.span))
        tallies.append(Variable(own_age(k).data))
    changed = replace(
        closed,
        variables=(*closed.variables, Variable(STAYING.data, ONE), *tallies),
        parameters=(*closed.parameters, Parameter(ENTER.data, ZERO)),
        flows=(*closed.flows, *flows),
    )
    return changed, shown


def taken(way: int) -> Expr:
    return name(f"cohort's exit {way}")


def own_age(clock: int) -> Expr:
    return name(f"cohort's age on clock {clock}")


def _with_size(root: Expr, size: Expr, value: Expr) -> Expr:
    """Put `value` for the compartment, but not in conditions: they must still see it reach zero."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        return value if node is size else node if node.op in ("lt", "le", "gt", "ge") else rebuild(node, args)

    return fold(root, visit)
