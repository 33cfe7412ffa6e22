"""Whether each force of infection is well posed, rising and concave (Greenhalgh and Day, 2017)."""

from dataclasses import dataclass

import numpy as np

from sojourn.longrun.tape import Array, Tape, root_between
from sojourn.model.calculus import derivative
from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import Expr, name, names_in, ops_in, substitute, walk
from sojourn.model.model import Kind

MOST_FLOWS = 100
_LEVELS = np.union1d(np.logspace(-7, 0, 300), np.linspace(0, 1, 201)[1:])
_INSIDE = 1 - 1e-9  # keeps rounding from carrying a share past 1
_UNREADABLE = {"call", "flux", "links", "cumulative", "latch", "series", "residual_rate", "lag", "weighted"}


@dataclass(frozen=True)
class Force:
    """The rate per head of an infection flow, as a function of the one infected compartment that it reads.

    It is `well_posed` if it vanishes with them. The rest is sampled from 0 to `up_to`, with the other compartments at
    their initial values. That is the whole population, or where the share of a `state_rate` reaches 1: no run goes
    past that. None is where the force has no value to judge.
    """

    flow: str
    infected: str
    well_posed: bool | None
    rising: bool | None
    concave: bool | None
    up_to: float


def forces(dynamics: Dynamics) -> tuple[Force, ...]:
    model, found = dynamics.model, list[Force]()
    infected = set(model.infected)
    for flow in model.flows:
        targets = {branch.target for branch in flow.branches}
        if flow.source in infected or not targets & infected or flow.kind not in (Kind.PER_CAPITA, Kind.TOTAL):
            continue
        force = dynamics.expand(flow.rate / name(flow.source) if flow.source and flow.kind is Kind.TOTAL else flow.rate)
        read = names_in(force) & infected
        if len(read) == 1 and not ops_in(force) & _UNREADABLE:
            force = substitute(force, dynamics.in_terms_of(()))
            if not ops_in(force, *dynamics.initial.values()) & _UNREADABLE:
                found.append(_judged(dynamics, flow.label, force, read.pop()))
        if len(found) == MOST_FLOWS:
            break
    return tuple(found)


def _judged(dynamics: Dynamics, label: str, force: Expr, key: str) -> Force:
    values = dynamics.parameter_values()
    start = Tape([*dynamics.initial.values()], [*values])([*values.values()])
    values |= dict(zip(dynamics.initial, start.tolist(), strict=True))
    size, others = float(abs(start).sum()) or 1.0, sorted(names_in(force) - {key, "t", "pi"})
    times = [0.0, *np.geomspace(0.37, 1000, 24)] if "t" in names_in(force) else [0.0]
    tape = Tape([force, derivative(force, key)], [key, "t", *others])
    shares = Tape(
        [x.args[1] for x in walk(force) if x.op == "state_rate" and key in names_in(x.args[1])], [key, "t", *others]
    )
    verdicts, tops = [], []
    for time in times:
        rows = np.tile([0.0, time, *(values[x] for x in others)], (len(_LEVELS), 1))
        at_zero = _at_zero(tape, rows[0])
        tops.append(_highest(shares, rows, size))
        rows[:, 0] = _LEVELS * tops[-1] * (_INSIDE if tops[-1] < size else 1)
        heights, slopes = tape.rows(rows).T
        slopes[abs(slopes * rows[:, 0]) < 1e-12 * abs(heights)] = 0  # all that rounding leaves of a level force
        verdicts.append((None if np.isnan(at_zero) else at_zero == 0, _never_falls(heights), _never_falls(-slopes)))
    well_posed, rising, concave = (
        False if False in x else None if None in x else True for x in zip(*verdicts, strict=True)
    )
    return Force(label, key, well_posed, rising, concave, min(tops))


def _highest(shares: Tape, rows: Array, size: float) -> float:
    """The prevalence at which one of the shares first passes 1, if that is above 0 and below `size`."""

    def excess(level: float) -> float:
        return float(shares([level, *rows[0, 1:]]).max(initial=0)) - 1

    levels = np.append(0, size * _LEVELS)
    past = (shares.rows(np.column_stack([levels[1:], rows[:, 1:]])) > 1).any(axis=1)
    if not past.any() or not excess(0) < 0:
        return size
    low, high = levels[past.argmax() :][:2]
    return root_between(excess, low, high, excess(low), excess(high))


def _at_zero(tape: Tape, point: Array) -> float:
    if np.isfinite(value := tape(point)[0]):
        return float(value)
    from sojourn.longrun.balls import limit_at

    return float(limit_at(tape, point, [0])[0])


def _never_falls(values: Array) -> bool | None:
    known = values[np.isfinite(values)]
    if (np.diff(known) < -1e-9 * np.maximum(abs(known[1:]), abs(known[:-1])) - 1e-14 * abs(known).max(initial=0)).any():
        return False
    return True if len(known) == len(values) else None
