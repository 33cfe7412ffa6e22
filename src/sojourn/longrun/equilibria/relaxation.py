"""Equilibria of a large model, by pseudo-transient continuation (Kelley and Keyes, 1998).

That is implicit Euler steps which grow into those of Newton's method.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sojourn.longrun.equilibria.proof import Found, Within
from sojourn.longrun.equilibria.search import BALANCED
from sojourn.longrun.faces import TRACE, Face, filled
from sojourn.longrun.rightmost import pace_of
from sojourn.longrun.sparse import SparseSystem
from sojourn.longrun.stability import NEGLIGIBLE
from sojourn.longrun.tape import Array

FAST, SLOW = 3.0, 1.4  # by which each step of time is longer than the last
LONGEST = 1e13  # step of time, against the fastest rate
NEWTON_STEPS = 25  # once the steps have that length
VANISHED = 1e-18  # of its group's size
FAINT = 1e-10  # of the same
MOST, MANY, SOME = 10.0, 0.1, 1e-5  # the infected that a start adds, against their group's size
MOST_STRAINS = 4  # that each get a start of their own
MOST_INVADED = 16  # states
STEEPEST_FALL = 0.01  # what a step leaves of a compartment at least, so that none goes below 0
LEAST, GREATEST = 1e-200, 1e30  # sizes of a compartment that is not empty
STILL = 1e-26  # of its group's size, times the fastest rate: a change that counts as none
SAME = 1e-5  # the relative difference within which two states are one
NUDGE = 1e-3  # of its group's size: the change that tells a continuum from an isolated state


def relaxed(system: SparseSystem, point: Array, growth: float = FAST, length: float = 1.0) -> Array | None:
    """The equilibrium that a point leads to, if any. `length` is that of the first step.

    The equations of the infected are divided by their sizes, so that the disease-free state is no root of them.
    """
    n, sizes = len(system.names), system.sizes
    point, face = filled(system, point), None
    for _ in range(int(np.log(LONGEST / length) / np.log(growth)) + NEWTON_STEPS):
        if face is None:
            face, strains = Face(system, point), system.strains(point[:n] != 0)
        active, jacobian, changes = face.active, system.jacobian(point), system.changes(point)
        x, values, own, pace = point[active], face.residual(point, changes), face.own(jacobian), pace_of(jacobian)
        allowed = BALANCED * (abs(own) @ abs(x)) + STILL * pace * sizes[active]
        if (abs(changes[active]) <= allowed).all() and (
            abs(values[face.replaced]) <= BALANCED * (face.laws @ abs(x))
        ).all():
            if (rest := _without_faint(system, point, strains)) is not None:
                point, face = rest, None
                continue
            gone = (point[:n] < 100 * VANISHED * sizes) & ~system.signed
            emptied = filled(system, np.append(point[:n] * ~gone, point[n:]))
            if ((emptied != 0) & (point == 0)).any():  # a switch has opened
                point, face = np.where(point == 0, emptied, point), None
                continue
            return np.where(emptied == 0, 0, point)
        infected = system.infected[active]
        damping = pace / length + np.where(infected, changes[active] / np.where(infected, x, 1), 0)
        weights = abs(x) + np.where(infected, 0, np.where(system.signed[active], 1, TRACE) * sizes[active])
        if (solve := face.solver(face.with_laws(own - sparse.diags_array(damping)), weights)) is None:
            return None
        change = solve(-values)
        falls = np.where(infected, x / (1 + abs(change / weights)), np.maximum(x + change, STEEPEST_FALL * x))
        point[active] = np.where((change >= 0) | system.signed[active], x + change, np.maximum(falls, LEAST))
        if not (abs(point) < GREATEST).all():
            return None
        length = min(length * growth, LONGEST)
        for strain in strains:
            if (point[strain] < VANISHED * sizes[strain]).all():
                point[strain], face = 0, None
        point = filled(system, point) if face is None else point
    return None


def _without_faint(system: SparseSystem, point: Array, strains: Sequence[Any]) -> Array | None:
    """At its very threshold a strain balances, but for rounding, at any level that is low enough. None if none does."""
    for strain in strains:
        if 0 < (point[strain] / system.sizes[strain]).max() < FAINT:
            rest = point.copy()
            rest[strain] = 0
            if not (rest := filled(system, rest))[strain].any():
                return rest
    return None


def _at_totals(system: SparseSystem, state: Array, values: Sequence[float]) -> Array:
    """A point with the state scaled to the conserved totals. A group that it leaves empty is filled evenly."""
    groups, wanted = system.groups, np.bincount(system.groups, system.initial(values))
    lacking = system.conserved & (np.bincount(groups, state) == 0) & (wanted != 0)
    healthy = np.bincount(groups, ~system.infected) > 0
    state = np.where(lacking[groups] & ~(system.infected & healthy[groups]), 1.0, state)
    held = np.bincount(groups, state)
    scales = np.where(system.conserved & (held != 0), wanted / np.where(held != 0, held, 1), 1)
    return np.append(state * scales[groups], values)


def disease_free(system: SparseSystem, values: Sequence[float]) -> Array | None:
    """Where `initial:` leads without its infected. With imports it is not free of them."""
    start = _at_totals(system, system.initial(values) * ~system.infected, values)
    found = relaxed(system, start)
    return relaxed(system, start, SLOW) if found is None else found


def _starts(system: SparseSystem, base: Array, values: Sequence[float]) -> Iterator[tuple[Array, float]]:
    """At several levels of infection: along the dynamics to a stable state, and by Newton's method to a saddle."""
    strains = system.strains(system.infected)
    if not strains:
        return
    for places in [np.flatnonzero(system.infected), *(strains if 1 < len(strains) <= MOST_STRAINS else ())]:
        for share, length in ((MOST, 1.0), (MANY, 1.0), (MANY, LONGEST), (SOME, LONGEST)):
            state = base.copy()
            state[places] += share * system.sizes[places]
            yield _at_totals(system, state, values), length


def _invaded(system: SparseSystem, point: Array) -> Iterator[Array]:
    """With a few of all that can invade an equilibrium, and of each alone."""
    n, jacobian = len(system.names), system.regular_jacobian(point)
    growing = [x for x in Face(system, point).invasions(jacobian) if x.rate > NEGLIGIBLE * pace_of(jacobian)]
    for chosen in filter(None, [growing, *([x] for x in growing if 1 < len(growing) <= MOST_STRAINS)]):
        state = point[:n].copy()
        for x in chosen:
            state[x.places] = SOME * system.sizes[x.places] * np.maximum(x.vector, TRACE)
        yield filled(system, _at_totals(system, state, point[n:].tolist()))


def search(system: SparseSystem, values: Sequence[float], within: Within) -> list[Found]:
    """From a few starts, and then from each state that an infection can invade. By rising number infected."""
    n, found = len(system.names), list[Found]()

    def add(point: Array | None) -> None:
        if point is None or any(_is_same(system, x.state, point[:n]) for x in found):
            return
        if not any(x.continuum and ((x.state == 0) == (point[:n] == 0))[system.infected].all() for x in found):
            found.append(Found(point[:n], _on_continuum(system, point)))

    with np.errstate(all="ignore"):
        add(disease_free(system, values))
        base = found[0].state if found else system.initial(values)
        for start, length in _starts(system, base, values):
            add(relaxed(system, start, FAST, length))
        for _, one in zip(range(MOST_INVADED), found, strict=False):  # which grows meanwhile
            for start in () if one.continuum else _invaded(system, np.append(one.state, values)):
                if not any(((x.state == 0) == (start[:n] == 0)).all() for x in found):
                    add(relaxed(system, start, SLOW))
    states = ((x, system.state_of(x.state)) for x in found)
    found = [x for x, state in states if all(low <= state[key] <= high for key, (low, high) in within.items())]
    return sorted(found, key=lambda x: x.state[system.infected].sum())


def _is_same(system: SparseSystem, a: Array, b: Array) -> bool:
    return bool(((a == 0) == (b == 0)).all() and (abs(a - b) <= SAME * abs(a) + TRACE * system.sizes).all())


def _on_continuum(system: SparseSystem, point: Array) -> bool:
    """Whether a small change of the uninfected leads to another equilibrium close by."""
    n, sizes = len(system.names), system.sizes
    shift = NUDGE * sizes * np.random.default_rng(0).random(n) * ~system.infected
    other = relaxed(system, _at_totals(system, point[:n] + shift, point[n:].tolist()), length=NUDGE * LONGEST)
    moved = 0.0 if other is None else float((abs(other - point)[:n] / (sizes + abs(point[:n]))).max())
    return NUDGE**2 < moved < math.sqrt(NUDGE)
