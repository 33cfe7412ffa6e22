"""The equilibria at given parameters: by proof if that is in reach, and else by search."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equations import Equations
from sojourn.longrun.equilibria.proof import Found, Proof, Within
from sojourn.longrun.equilibria.search import STARTS, search
from sojourn.longrun.tape import Tape
from sojourn.model.errors import InputError, suggest

SAME_PROVED = 1e-13  # the relative difference within which two states are one
SAME_FOUND = 1e-5  # the same, for one from the search


@dataclass(frozen=True)
class Located:
    """`gap` says why the list is not proved complete. `boxed` says that the proof needed intervals."""

    found: list[Found]
    gap: str | None
    boxed: bool


def locate(
    system: DenseSystem, values: Sequence[float], within: Within, seconds: float, starts: int = STARTS
) -> Located:
    proof = Proof(system, values, within, seconds)
    found = proof.run()
    proved = len(found)
    if proof.gap:
        found += search(system, values, within, starts)
    kept: list[Found] = []
    for k, new in sorted(enumerate(found), key=lambda item: (item[0] >= proved, -len(item[1].free))):
        if not any(_holds(system, old, new, SAME_PROVED if k < proved else SAME_FOUND) for old in kept):
            kept.append(new)
    kept.sort(key=lambda x: (x.state[system.infected].sum(), *x.state))
    return Located(kept, proof.gap, proof.boxed)


def _holds(system: DenseSystem, old: Found, new: Found, tolerance: float) -> bool:
    """Whether `new` is `old`, or a part of its continuum."""
    if not old.free:
        return bool(np.allclose(old.state, new.state, rtol=tolerance, atol=0))
    if not set(old.free) <= set(system.names):
        return False
    states = [new.state]
    if new.free and set(new.free) <= set(system.names):  # a second point of it, off any special place
        values = [new.state[system.names.index(key)] for key in new.free]
        moved = [value * (0.9 - 0.01 * k) + 0.0123 * (k + 1) for k, value in enumerate(values)]
        states.append(Tape([*new.formulas.values()], new.free)(moved))
    tape, places = Tape([*old.formulas.values()], old.free), [system.names.index(key) for key in old.free]
    if old.span and not old.span[0] <= new.state[places[0]] <= old.span[1]:
        return False
    return all(np.allclose(tape(x[places]), x, rtol=1e-9, atol=1e-12 * abs(x).max()) for x in states)


def checked_ranges(ranges: object, flag: str) -> dict[str, tuple[float, float]]:
    """Names, each with a pair of finite numbers, the lower first."""
    found: dict[str, tuple[float, float]] = {}
    try:
        for key, (low, high) in dict(ranges or {}).items():  # type: ignore[call-overload]
            found[key] = float(low), float(high)
            if not -np.inf < found[key][0] < found[key][1] < np.inf:
                raise InputError(
                    "E604", f"the range of `{key}` in {flag} is empty or endless", "Give low:high, with low below high."
                )
    except (TypeError, ValueError):
        raise InputError(
            "E604", f"{flag} takes a range for each name", 'In Python, write {"name": (low, high)}.'
        ) from None
    return found


def checked_within(system: Equations, within: object) -> Within:
    """A stratified compartment's bare name bounds each of its strata."""
    found: dict[str, tuple[float, float]] = {}
    for key, ends in checked_ranges(within, "--within").items():
        members = [x for x in system.compartments if key in (x, x.partition("[")[0])]
        if not members:
            what = "a tally, which is left out" if key in system.tallies else "not a compartment"
            remedy = suggest(str(key), system.compartments, f"Bound one of {', '.join(system.compartments[:20])}.")
            raise InputError("E605", f"--within names `{key}`, which is {what}", remedy)
        found |= dict.fromkeys(members, ends)
    return found
