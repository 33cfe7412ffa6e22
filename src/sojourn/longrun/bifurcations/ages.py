"""How finely a diagram with `after` flows must approximate ages, and what is left of it if that is out of reach."""

from dataclasses import replace

import numpy as np

from sojourn.longrun.bifurcations.branches import Diagram
from sojourn.longrun.bifurcations.dense import DenseFrame
from sojourn.longrun.bifurcations.faces import Special
from sojourn.longrun.clocks import LEVELS, USUAL_LEVELS
from sojourn.longrun.equilibria.classify import held
from sojourn.longrun.resolution import RESOLVED, missed_gain
from sojourn.longrun.tape import Array

LARGEST = 130  # eigenvalues at each point of a branch, past the usual levels
GROWING = 1e-7  # of its size or of the fastest rate: a real part that is more than the error
AGREED = 1e-9  # the relative gap between the Hopf eigenvalues of two levels
ROUGHLY_AGREED = 1e-6


def level_for(diagram: Diagram, frame: DenseFrame) -> int | None:
    """The diagram's own level if that will do, else the next worth trying, or None if there is none."""
    rows = [row for branch in diagram.branches for row in (*branch.rows[1:-1:8], *branch.rows[-2:-1])]
    level, rows = frame.level, [row for row in rows if not _plainly_unstable(frame, row)]
    resolved = True
    for row in rows:
        # These are only a sample, so they get a margin.
        while (gain := _gain(replace(frame, level=level), row)) > 0.7 * RESOLVED and _can_refine(frame, level, row):
            level += 1
        resolved &= gain < RESOLVED
    if level > frame.level:
        return level
    if resolved and all(_holds(frame, x) for x in diagram.specials) and all(_agrees(frame, row) for row in rows):
        return level
    return level + 1 if _can_refine(frame, level, diagram.branches[0].rows[0]) else None


def drop_doubtful(diagram: Diagram, frame: DenseFrame) -> None:
    """Leave only the Hopf points and the labels that a finer approximation would not change."""
    finer = replace(frame, level=frame.level + 1)
    for branch in diagram.branches:
        branch.specials = [x for x in branch.specials if _holds(frame, x, ROUGHLY_AGREED)]
        for k, row in enumerate(branch.rows):
            if branch.stable[k]:
                sure = _gain(frame, row) < RESOLVED
            else:
                values = finer.eigenvalues(row)
                growing = values[values.real >= -GROWING * abs(values)]
                sure = (abs(growing[:, None] - frame.eigenvalues(row)).min(axis=1) < abs(growing.real) / 10).any()
                sure = sure or any((x.point == row).all() for x in branch.specials)
            branch.stable[k] = branch.stable[k] if sure else None


def _plainly_unstable(frame: DenseFrame, row: Array) -> bool:
    """Nobody is on a clock, and a real root grows: further roots would change nothing."""
    first = frame.eigenvalues(row)[0]
    return bool(first.real > 0 == first.imag) and not any(frame.system.linear.at(row).loaded)


def _can_refine(frame: DenseFrame, level: int, row: Array) -> bool:
    """One level is always kept back, to check against."""
    if level + 2 >= len(LEVELS):
        return False
    return level + 2 < USUAL_LEVELS or len(frame.system.linear.at(row, level + 1).matrix) <= LARGEST


def _gain(frame: DenseFrame, row: Array) -> float:
    system = frame.system
    return missed_gain(system.linear, system.linear.at(row, frame.level), frame.eigenvalues(row), held(system, row))


def _holds(frame: DenseFrame, special: Special, tolerance: float = AGREED) -> bool:
    if not special.period:
        return True
    values = replace(frame, level=frame.level + 1).eigenvalues(special.point)
    return bool(abs(values * special.period / (2j * np.pi) - 1).min() <= tolerance)


def _agrees(frame: DenseFrame, row: Array) -> bool:
    small, finer = GROWING * frame.system.linear.pace(row), replace(frame, level=frame.level + 1)
    counts = {int((x.eigenvalues(row).real > small).sum()) for x in (frame, finer)}
    return len(counts) == 1
