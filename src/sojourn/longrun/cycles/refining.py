"""How finely the ages of stays and lags must be approximated for an orbit."""

from dataclasses import replace

import numpy as np

from sojourn.longrun.cycles.orbit import Orbit
from sojourn.longrun.cycles.propagator import MOST_VARIABLES, Propagator
from sojourn.longrun.cycles.shooting import Solved, solved
from sojourn.model.errors import Notice

ACCURATE, ROUGH = 1e-6, 1e-3  # relative errors: that aimed at, and that for which any cost is borne
CHEAP, AFFORDABLE = 100, 250  # variables: along a family, and for one orbit


def can_refine(propagator: Propagator, most: int = MOST_VARIABLES) -> bool:
    added = sum(x.size for x in propagator.ageings if not x.exact)
    return bool(added) and len(propagator.names) + added <= most


def finer(orbit: Orbit) -> Orbit:
    return replace(orbit, propagator=orbit.propagator.finer, nodes=orbit.propagator.halved(orbit.nodes))


def truncation(orbit: Orbit) -> float:
    """The relative change in the compartments over the segments, if the panels are halved. NaN if they cannot be."""
    if not can_refine(orbit.propagator):
        return 0.0 if orbit.propagator.exact else np.nan
    times, count = (orbit.phases * orbit.period, orbit.shares * orbit.period), len(orbit.propagator.compartments)
    coarse, fine = (x.propagator.run(x.starts, *times, (0.5, 1)).contents[..., :count] for x in (orbit, finer(orbit)))
    return float(np.nan_to_num(abs(fine - coarse) / orbit.sizes, nan=1).max())


def refined(found: Solved) -> tuple[Solved, float]:
    """With its error: the change that the last halving made. That is infinite if the orbit was then lost."""
    error = 0.0 if found.orbit.propagator.exact else np.nan
    while not error < ACCURATE and can_refine(found.orbit.propagator, AFFORDABLE if error < ROUGH else MOST_VARIABLES):
        if (better := solved(finer(found.orbit))) is None:
            return found, np.inf
        sizes = abs(better.multipliers[0]), abs(found.multipliers[0])
        found, error = better, max(better.orbit.gap(found.orbit), abs(sizes[0] - sizes[1]) / max(*sizes, 1))
    return found, error


def inaccuracy(errors: list[float], what: str) -> list[Notice]:
    if all(x < ACCURATE for x in errors):
        return []
    known = max((x for x in errors if not np.isnan(x)), default=0.0)
    how = f"a finer one changes {what} by up to {known:.0e}, relatively"
    if np.isnan(errors).any() or not known < 1:
        how = f"{what} could not all be checked against a finer one"
    return [Notice("W626", f"the ages in stays and lags are followed by an approximation, and {how}")]
