"""The part that `after` flows play in a cohort. It depends on age alone, or on a clock's own if that has a speed."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from sojourn.analysis.cohort.tracer import ENTER, Exit, own_age
from sojourn.analysis.runs import Array
from sojourn.engine.distributions import Duration
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import ONE, TIME, Expr, make, names_in, total
from sojourn.model.model import Flow, Model

_PANELS = np.concatenate([2.0 ** np.arange(-50, -6), np.linspace(2**-6, 0.5, 63)])  # of the share left, up to a half
OWN_AGE_ERROR = 1e-9  # relative, in the search for the real age at which a clock shows a given one
MOST_PASSES = 50

Readings = Callable[[Array], Array]
"""From real ages to the values of `Clocks.columns`."""


class Clocks:
    """`survival` is the share that these ways spare, as an expression of time.

    `columns` are the own age of each clock that has a speed, and then those speeds.
    """

    def __init__(self, model: Model, ways: Sequence[Exit]) -> None:
        self.ways, self.survival = ways, ONE
        self.sped = [flow for flow in dict.fromkeys(way.flow for way in ways) if flow.speed]
        self.columns = [*map(own_age, range(len(self.sped))), *(flow.speed or ONE for flow in self.sped)]
        dynamics = Dynamics(model)
        values = dynamics.parameter_values()
        self.durations: dict[Flow, Duration] = {}
        self.powers: dict[Flow, float] = {}  # where only some branches count, their share of the hazard
        for flow in dict.fromkeys(way.flow for way in ways):
            shares = [dynamics.expand(way.share) for way in ways if way.flow is flow]
            whole = shares == [ONE] or len(shares) == len(flow.branches)
            if not whole and names_in(*shares) & {"t", *model.names}:
                cause = f"the shares of `{flow.label}` change over time, so one branch has no hazard of its own"
                raise InputError("E354", cause, "Give the whole flow to --exit, or leave --exit out.", flow.span)
            self.powers[flow] = 1.0 if whole else evaluate(total(shares), values)
            self.durations[flow] = Duration(dynamics.expand(flow.rate), values, flow.span)
            own = own_age(self.sped.index(flow)) if flow.speed else None
            self.survival = self.survival * _survival(flow.rate, self.durations[flow], own) ** self.powers[flow]

    def _shows(self, flow: Flow, ages: Array, readings: Array) -> tuple[Array, Array]:
        """A clock's own ages and its speeds, at some real ages."""
        if not flow.speed:
            return ages, np.ones(len(ages))
        k = self.sped.index(flow)
        return readings[:, k], readings[:, len(self.sped) + k]

    def hazard(self, ages: Array, readings: Array) -> Array:
        found = np.zeros(len(ages))
        for flow, duration in self.durations.items():
            own, speeds = self._shows(flow, ages, readings)
            found += self.powers[flow] * speeds * np.where(speeds > 0, duration.hazard(own), 0)
        return found

    def _real_ages(self, flow: Flow, own: Array, grid: Array, read: Readings) -> Array:
        """When a clock first shows these ages, by Newton's method within brackets. Past the `grid` that is infinite."""
        grid = np.append(0, grid)
        shown = np.maximum.accumulate(self._shows(flow, grid, read(grid))[0])
        found, reached = np.full(len(own), math.inf), own <= shown[-1]
        own, after = own[reached], np.maximum(np.searchsorted(shown, own[reached]), 1)
        low, high = grid[after - 1], grid[after]
        ages = np.clip(np.interp(own, shown, grid), low, high)
        for _ in range(MOST_PASSES if len(own) else 0):
            now, speeds = self._shows(flow, ages, read(ages))
            done = (abs(now - own) <= OWN_AGE_ERROR * own + 1e-12 * own.max()) | (high - low <= OWN_AGE_ERROR * high)
            if done.all():
                break
            low, high = np.where(now < own, ages, low), np.where(now < own, high, ages)
            with np.errstate(all="ignore"):
                step = ages + (own - now) / speeds
            ages = np.where(done, ages, np.where((low < step) & (step < high), step, (low + high) / 2))
        found[reached] = ages
        return found

    def quadrature(self, grid: Array, read: Readings) -> tuple[Array, Array]:
        """Ages, and for each way the chance that its clock is the first to run out there. `grid` ends at the oldest."""
        nodes, weights = [], []
        for flow, duration in self.durations.items():
            ages, chances = self._endings(flow, duration)
            if flow.speed:
                ages = self._real_ages(flow, ages, grid, read)
                chances = np.where(np.isfinite(ages), chances, 0)
            oldest, earlier = grid[-1], True
            readings = read(np.minimum(ages, oldest)) if self.sped else np.zeros(0)
            for other, rival in self.durations.items():
                earlier &= other is not flow
                if other is not flow:  # in a tie, the flow that is written first wins
                    own = self._shows(other, np.minimum(ages, oldest) if flow.speed else ages, readings)[0]
                    margin = 10 * OWN_AGE_ERROR * own * bool(self.sped and len(rival.atoms[0]))
                    own = own + margin if earlier else np.nextafter(own - margin, -1)
                    chances = chances * rival.survival(own) ** self.powers[other]
            # A pulse at the very age of an atom comes after it.
            nodes.append(np.minimum(ages, oldest) * (1 - 1e-12))
            weights.append(np.outer(chances / (self.powers[flow] or 1), [way.flow is flow for way in self.ways]))
        return np.concatenate(nodes), np.concatenate(weights)

    def _endings(self, flow: Flow, duration: Duration) -> tuple[Array, Array]:
        """Gauss's rule over the share that is left, which takes any singular density in its stride."""
        power, ages = self.powers[flow], duration.atoms[0]
        if len(ages) or power == 0:
            return ages, duration.survival(np.nextafter(ages, -1)) ** power - duration.survival(ages) ** power
        kinks = [duration.survival(x.breaks) ** power for x in self.durations.values()]
        edges = np.unique(np.concatenate([[0, 1], _PANELS, 1 - _PANELS, *kinks]))
        x, w = np.polynomial.legendre.leggauss(8)
        left = np.concatenate([a + (b - a) * (x + 1) / 2 for a, b in pairwise(edges)])
        return duration.age_at(left ** (1 / power)), np.outer(np.diff(edges), w / 2).ravel()


def _survival(written: Expr, duration: Duration, own: Expr | None) -> Expr:
    """Each break is a condition on time, or on the clock's `own` age, so that the solver stops there."""

    def before(age: float) -> Expr:
        return make("lt", own, age) if own else make("lt", TIME, ENTER + age)

    ages, shares = duration.atoms
    if len(ages):
        return make(
            "min", total(share * before(age) for age, share in zip(ages.tolist(), shares.tolist(), strict=True)), 1
        )
    low, high = duration.support
    inside = make("if", before(low), 1, Expr("survival", (written, own or TIME - ENTER)))
    return make("if", before(high), inside, 0) if high < math.inf else inside
