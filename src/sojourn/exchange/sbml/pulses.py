"""What events do to species, as pulses with names."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from sojourn.exchange.sbml.algebra import opposite, signed_terms
from sojourn.exchange.sbml.quantities import Quantities
from sojourn.model.expr import ZERO, Expr, make, name, names_in, substitute, total
from sojourn.model.model import Branch, Flow, Kind

Move = tuple[str | None, str | None, Expr]  # source, target and amount


def pulses_of(
    event: str, changes: Mapping[str, Expr], quantities: Quantities, times: tuple[Expr, ...], period: Expr | None = None
) -> list[Flow]:
    """What one species loses and another gains is one pulse, so that individuals can be followed.

    Only a lone pulse takes the name of its event: among several, that name may belong to any of them.
    """

    def certain(amount: Expr) -> bool:
        stand_ins = {key: name(key[1:]) for key in names_in(amount) if key.startswith("#")}
        return quantities.never_negative(substitute(amount, stand_ins))

    left = {key: change for key, change in changes.items() if change is not ZERO}
    moves = [*_exchanges(left, certain), *_shares(left, certain)]
    for key, change in left.items():
        moves += _forwards([(None, key, change), (key, None, -change)], certain) if change is not ZERO else []
    label = event if len(moves) == 1 else None
    return [Flow(label, a, (Branch(b),), Kind.PULSE, amount, times=times, period=period) for a, b, amount in moves]


def _forwards(ways: list[Move], certain: Callable[[Expr], bool]) -> list[Move]:
    """The way that is known to run forwards, or else both."""
    return [way for way in ways if certain(way[2])][:1] or [(a, b, make("max", amount, 0)) for a, b, amount in ways]


def _exchanges(left: dict[str, Expr], certain: Callable[[Expr], bool]) -> Iterator[Move]:
    """Takes out the pairs of opposite changes. Equal amounts pair off in order, so that strata stay apart."""
    keys = list(left)
    for k, target in enumerate(keys):
        earlier = [key for key in keys[:k] if key in left and opposite(left[target], left[key])]
        if not earlier:
            continue
        # A loss is taken to come before its gain, unless no such gain follows.
        if not certain(left[target]) and any(opposite(left[target], left[key]) for key in keys[k + 1 :]):
            continue
        gain, loss = left.pop(target), left.pop(earlier[0])
        yield from _forwards([(earlier[0], target, gain), (target, earlier[0], loss)], certain)


def _shares(left: dict[str, Expr], certain: Callable[[Expr], bool]) -> Iterator[Move]:
    """Takes out the terms that one species loses and another gains, as where a source has two targets."""
    terms = {key: signed_terms(change) for key, change in left.items()}
    for source, own in terms.items():
        only_loses = all(sign < 0 and certain(amount) for amount, sign in own)
        for amount in [amount for amount, sign in own if sign < 0 and certain(amount)]:
            target = next((key for key, theirs in terms.items() if key != source and (amount, 1) in theirs), None)
            if target and (only_loses or source in names_in(amount)):  # or it might be paid out of a gain
                for key, sign in ((source, -1), (target, 1)):
                    terms[key].remove((amount, sign))
                    left[key] = total(way * term for term, way in terms[key])
                yield source, target, amount


def gathered(pulses: list[Flow], quantities: Quantities) -> list[Flow]:
    """One flow for a pulse that comes at several times, and a name of its own for each flow."""
    groups: dict[object, list[Flow]] = {}
    for k, flow in enumerate(pulses):
        groups.setdefault(k if flow.period else (flow.source, flow.branches, flow.rate), []).append(flow)
    flows = []
    for group in groups.values():
        label = _shared_name([flow.name for flow in group if flow.name]) or replace(group[0], name=None).label
        label = quantities.fresh(label, True)
        flows.append(replace(group[0], name=label, times=tuple(time for flow in group for time in flow.times)))
    return flows


def _shared_name(names: list[str]) -> str | None:
    """`dose` stands for `dose`, `dose_2` and so on."""
    shared = all(re.fullmatch(rf"{re.escape(names[0])}(_\d+)?", key) for key in names)
    return names[0] if names and shared else None
