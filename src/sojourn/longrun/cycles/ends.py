"""The ends that a family only approaches, and their values: a saddle, a fold, or an orbit with fewer compartments."""

from collections.abc import Sequence

import numpy as np

from sojourn.longrun.cycles.family import Row
from sojourn.longrun.cycles.following import Step
from sojourn.longrun.cycles.orbit import Orbit
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.tape import Array

NEAR, TOO_NEAR = 0.02, 1e-7  # of the amplitude: an orbit's distance from the equilibrium
SETTLED, NEARLY_SETTLED = 1e-9, 1e-5  # the relative change of the value, if the period were to grow by its own size
LONG = 10.0  # times the shortest period of the family, before it may end on a fold


def _slowest(orbit: Orbit) -> Array:
    """The compartments where the orbit all but stands still."""
    times, states = orbit.sample(256)
    speeds = abs(np.diff(states, axis=0) / _widths(orbit)).max(axis=1) / np.diff(times)
    return np.asarray(states[np.where(np.diff(times) > 1e-6 * orbit.period, speeds, np.inf).argmin()])


def _widths(orbit: Orbit) -> Array:
    low, high = orbit.extremes
    return np.asarray(high - low + 1e-6 * orbit.sizes)


def distance_from_rest(system: DenseSystem, orbit: Orbit) -> float:
    """From the orbit to the nearest equilibrium, by Newton's method."""
    from sojourn.longrun.equilibria.search import newton

    places, state = [orbit.propagator.compartments.index(key) for key in system.names], _slowest(orbit)
    found = newton(system, np.append(state[places], orbit.values)[None])[:, : len(places)]
    return float(abs((found - state[places]) / _widths(orbit)[places]).max()) if len(found) else np.inf


def homoclinic(system: DenseSystem, steps: Sequence[Step], scale: float, *, is_last: bool) -> float | None:
    """The value at which the orbit reaches a saddle. The gap to it falls exponentially with the period."""
    if len(steps) < 4 or not all(x.b.z[-2] > x.a.z[-2] for x in steps[-3:]):
        return None
    periods = np.array([x.end.orbit.period for x in steps[-2:]])
    slopes = np.array([x.b.tangent[-1] / x.b.tangent[-2] for x in steps[-2:]])  # in the log of the period
    if not abs(slopes[-1]) < NEARLY_SETTLED * scale:
        return None
    distance = distance_from_rest(system, steps[-1].end.orbit)
    if not (distance < NEAR and (abs(slopes).max() < SETTLED * scale or distance < TOO_NEAR or is_last)):
        return None
    power = np.log(slopes[0] / slopes[1]) / np.log(periods[1] / periods[0])  # with which the slope falls
    return steps[-1].values[1] + (float(slopes[1] / power) if power > 0.5 else 0.0)


def on_fold(folds: Sequence[tuple[float, Array]], steps: Sequence[Step]) -> float | None:
    """The value of the fold of equilibria that appears on the orbit. The gap to it falls as the period squared."""
    last, orbit = steps[-1], steps[-1].end.orbit
    if orbit.period < LONG * min(x.end.orbit.period for x in steps):
        return None
    for value, state in folds:
        gap, expected = value - last.values[1], last.b.tangent[-1] / last.b.tangent[-2] / 2
        if abs(gap - expected) < 0.1 * abs(gap) and abs((state - _slowest(orbit)) / _widths(orbit)).max() < NEAR:
            return value
    return None


def vanishing(rows: Sequence[Row], scale: float) -> Row | None:
    """The orbit in which a compartment has vanished. The gap to it falls in proportion to that compartment."""
    highs, values = np.array([x.high for x in rows]), np.array([x.value for x in rows])
    falling = (highs[-1] > 0) & (highs[1:] < 0.97 * highs[:-1]).all(axis=0) & (highs[-1] < NEAR * highs[-1].max())
    if len(rows) < 3 or not falling.any():
        return None
    sizes = highs[:, falling.argmax()]
    first, second = np.diff(values) / np.diff(sizes)
    is_linear = abs(second / first - 1) < NEAR and abs(second * sizes[-1]) < NEAR**2 * scale
    if not is_linear:
        return None
    (before, last), share = rows[-2:], sizes[-1] / (sizes[-2] - sizes[-1])
    low, high = ((x + share * (x - y)) * ~falling for x, y in ((last.low, before.low), (last.high, before.high)))
    period = last.period + share * (last.period - before.period)
    return Row(float(values[-1] - second * sizes[-1]), float(period), low, high, last.orbit)
