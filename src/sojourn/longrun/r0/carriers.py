"""Compartments that infection passes through on its way back to the infected, though they are not listed as such."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sojourn.longrun.autonomous import Autonomous
from sojourn.longrun.rewriting import blocks, jacobian, simplified
from sojourn.longrun.tape import FEW, Array, Tape
from sojourn.model.errors import InputError
from sojourn.model.expr import ZERO, Expr, names_in


def carriers_at(flows: Autonomous, names: Sequence[str], infected: Collection[str], points: Array) -> list[str]:
    """From the whole Jacobian at disease-free points. With none, its block for the infected gives their growth."""
    if not is_fed(flows, infected):
        return []
    tape = Tape(jacobian([flows.equations[key] for key in names], names), [*names, *flows.parameters])
    linked = (abs(tape.from_above(points, len(names))) > FEW).any(axis=0)
    return _on_loops(names, infected, linked.reshape(len(names), -1))


def carriers(flows: Autonomous, infected: Collection[str]) -> list[str]:
    """From the form of the rates, for a model that has no disease-free point to look at."""
    if not is_fed(flows, infected):
        return []
    names = _empty_without_infection(flows, infected)
    linked = np.zeros((len(names), len(names)), bool)
    for row, key in enumerate(names):
        for term in flows.terms[key]:
            for other in names_in(term.value) & {*names}:
                linked[row, names.index(other)] |= not _vanishes(flows, term.value, {*names} - {other})
    return _on_loops(names, infected, linked)


def left_out(found: Sequence[str]) -> str:
    listed = ", ".join(f"`{key}`" for key in found[:8]) + ", …" * (len(found) > 8)
    return f"infection passes through {listed} and comes back"


def refuse(found: Sequence[str], what: str) -> None:
    if found:
        remedy = f"List {'it' if len(found) == 1 else 'them'} under `infected:`."
        raise InputError("E602", f"{left_out(found)}, which `{what}` would leave out", remedy)


def _zeros(flows: Autonomous, empty: Collection[str]) -> Mapping[str, Expr]:
    return dict.fromkeys([*empty, *(key for key, x in flows.values.items() if not x and key not in flows.varied)], ZERO)


def _vanishes(flows: Autonomous, root: Expr, empty: Collection[str]) -> bool:
    return simplified(root, _zeros(flows, empty)) is ZERO


def is_fed(flows: Autonomous, infected: Collection[str]) -> bool:
    """Whether anything can enter the infected while they are empty."""
    zeros, memo = dict.fromkeys(infected, ZERO), dict[Expr, Expr]()
    terms = [term for key in infected for term in flows.terms[key] if term.per_head_of not in infected]
    return any(simplified(term.value, zeros, memo) is not ZERO for term in terms)


def _empty_without_infection(flows: Autonomous, infected: Collection[str]) -> list[str]:
    """The infected, and the largest set that nothing else fills and that starts empty or drains by itself."""
    everyone = {*flows.model.names}
    exposed = {
        move.flow.source
        for move in flows.moves
        if names_in(move.at_rest) & {*infected}
        and (move.target in infected or _vanishes(flows, move.at_rest, infected))
    }

    def drains(key: str) -> bool:
        own = [term.value for term in flows.terms[key] if key in names_in(term.value)]
        return key not in exposed and not all(_vanishes(flows, x, everyone - {key}) for x in own)

    empty = {key for key, start in flows.initial(infected).items() if _vanishes(flows, start, ()) or drains(key)}
    while filled := {
        key for key in empty - {*infected} if not all(_vanishes(flows, x.value, empty) for x in flows.terms[key])
    }:
        empty -= filled
    return [key for key in flows.model.names if key in empty]


def _on_loops(names: Sequence[str], infected: Collection[str], linked: NDArray[np.bool_]) -> list[str]:
    places = [k for k, key in enumerate(names) if key in infected]
    linked[np.ix_(places, places)] = True
    loop = next(block for block in blocks(linked) if places[0] in block)
    return [names[k] for k in loop if k not in places]
