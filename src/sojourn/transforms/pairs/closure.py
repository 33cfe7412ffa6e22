"""The pair equations: a compartment for each kind of link that matters to the nodes, and for no other."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from sojourn.language.dependencies import expressions_of
from sojourn.model.errors import InputError
from sojourn.model.expr import ONE, ZERO, Expr, name, total, walk
from sojourn.model.model import Branch, Flow, Kind, Model, Variable
from sojourn.model.networks import check_network
from sojourn.transforms.naming import Names, without_aliases
from sojourn.transforms.pairs.moves import Move, Moves, Pair, links
from sojourn.transforms.pairs.schedules import flag_parts, flags_of
from sojourn.transforms.stages import staged

MAX_NODE_KINDS = 140  # their pairs are then within the limit on compartments


class Degrees(NamedTuple):
    """`<n>` and `<n (n - 1)> / <n>^2`, over the degrees `n` of the nodes."""

    mean: Expr
    excess: Expr


def closure(model: Model, asked: Iterable[Expr] = (), degrees: Degrees | None = None) -> Model:
    """The links that `asked` mentions are kept too. `degrees` replaces the model's own, as for a given graph."""
    check_network(model)
    degrees = degrees or degrees_of(model)
    model = staged(model)
    nodes = [variable.name for variable in model.variables if variable.equation is None]
    if len(nodes) > MAX_NODE_KINDS:
        cause = f"pair equations take at most {MAX_NODE_KINDS} compartments and stages, not {len(nodes):,}"
        raise InputError("E801", cause, "Use fewer strata or stages, or run `simulate`.")
    names = Names(model)
    flags = flags_of(model, names)
    rules = Moves(model, nodes, degrees.excess, flags)
    moves = [move for move in rules.all() if move.source != move.target and move.rate is not ZERO]
    flows = _node_flows(model, rules)
    on_nodes = replace(model, flows=tuple(flows), network=None)
    asked = [dict(model.aliases).get(node, node) for node in walk(*asked) if node.op == "links"]
    kept = _needed([*expressions_of(on_nodes), *asked], moves, rules)

    kinds = [pair for pair in itertools.combinations_with_replacement(nodes, 2) if pair in kept]
    labels = {(a, b): names.fresh(a + b if len(a + b) == 2 else f"{a}_{b}") for a, b in kinds}
    occupied = [x.name for x in model.variables if x.equation is None and x.initial is not ZERO]
    aliases = {links(ends): name(label) for pair, label in labels.items() for ends in (pair, pair[::-1])}
    flag_variables, flag_flows = flag_parts(flags)
    closed = replace(
        on_nodes,
        variables=(
            *model.variables,
            *(_kind(pair, labels[pair], degrees.mean, occupied) for pair in kinds),
            *flag_variables,
        ),
        flows=(*flows, *_link_flows(moves, labels), *flag_flows),
        infected=(*model.infected, *(labels[pair] for pair in kinds if {*pair} & {*model.infected})),
        aliases=(*model.aliases, *aliases.items()),
    )
    return without_aliases(closed)


def degrees_of(model: Model) -> Degrees:
    assert model.network
    degree = model.network.degree
    if degree is None:
        remedy = "Add a line such as `degree ~ Poisson(10)` under `network:`."
        raise InputError("E802", "pair equations need the distribution of degrees", remedy, model.network.span)
    mean = degree.args[0]
    match degree.data[0]:
        case "Poisson":
            return Degrees(mean, ONE)
        case "Fixed":
            return Degrees(mean, ZERO if mean is ZERO else (mean - 1) / mean)
    return Degrees(mean, 1 + 1 / degree.args[1])


def _node_flows(model: Model, rules: Moves) -> list[Flow]:
    """A contact flow becomes a total. Its copies for the stages of its partner become one again."""
    flows: list[Flow] = []
    for before, flow in itertools.pairwise([None, *model.flows]):
        assert flow
        if flow.partner is None:
            flows.append(flow)
            continue
        rate = flow.rate * rules.exposure(flow)
        if before and before.partner and replace(before, partner=flow.partner) == flow:
            rate = flows.pop().rate + rate
        flows.append(replace(flow, kind=Kind.TOTAL, rate=rate, partner=None))
    return flows


def _needed(roots: list[Expr], moves: list[Move], rules: Moves) -> set[Pair]:
    """The kinds of link that the roots read, those that flow into them, and those that their rates read."""
    touching: dict[Pair | None, list[Move]] = {}
    for move in moves:
        for end in (move.source, move.target):
            touching.setdefault(end, []).append(move)
    kept: set[Pair] = set()
    seen: set[Expr] = set()
    while roots:
        for node in walk(roots.pop(), skip=seen.__contains__):
            seen.add(node)
            if node.op == "links" and (pair := rules.pair(*node.data)) not in kept:
                kept.add(pair)
                roots += [x for move in touching.get(pair, []) for x in (move.rate, links(move.source))]
    return kept


def _kind(pair: Pair, label: str, mean: Expr, occupied: list[str]) -> Variable:
    """The nodes are placed at random, so a link's ends are independent at the start."""
    a, b = map(name, pair)
    everyone = total(map(name, occupied))
    initial = mean * a**2 / (2 * everyone) if a is b else mean * a * b / everyone
    description = f"links within {pair[0]}" if a is b else f"links between {pair[0]} and {pair[1]}"
    return Variable(label, initial if {*pair} <= {*occupied} else ZERO, description=description)


def _link_flows(moves: list[Move], labels: dict[Pair, str]) -> list[Flow]:
    """A link that becomes a kind which is not kept leaves the model."""
    rates: dict[Flow, Expr] = {}
    for move in moves:
        if move.source in labels:
            source, cause = labels[move.source], move.cause
            branches = (Branch(labels.get(move.target) if move.target else None),)
            flow = Flow(None, source, branches, Kind.PER_CAPITA, move.rate, span=cause.span)
            flow = replace(flow, description=move.description)
            if isinstance(cause, Flow) and cause.kind is Kind.PULSE:
                amount = move.rate * name(source)
                flow = replace(
                    flow,
                    kind=Kind.PULSE,
                    rate=amount,
                    times=cause.times,
                    period=cause.period,
                    condition=cause.condition,
                )
            rates[flow] = rates.get(flow, ZERO) + flow.rate  # equal flows add up
    order = {label: k for k, label in enumerate(labels.values())}
    return sorted((replace(flow, rate=rate) for flow, rate in rates.items()), key=lambda x: order[x.source or ""])
