"""R0 under periodic forcing (Bacaër and Guernaoui, 2006; Wang and Zhao, 2008).

It is the number by which new infections must be divided for a few infected to neither grow nor shrink over a period of
the disease-free orbit.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.longrun.autonomous import Move
from sojourn.longrun.cycles import floquet, refining
from sojourn.longrun.cycles.forcing import Forced, forced, timed_pulses
from sojourn.longrun.cycles.orbit import JUST_AFTER, PHASE
from sojourn.longrun.cycles.propagator import Propagator, Starts
from sojourn.longrun.memories import Lagged
from sojourn.longrun.r0.carriers import carriers, refuse
from sojourn.longrun.r0.generation import is_new_infection
from sojourn.longrun.r0.past import refuse_delayed_exits, with_exits
from sojourn.longrun.rewriting import simplified
from sojourn.longrun.tape import Array, root_between
from sojourn.model.errors import InputError
from sojourn.model.expr import ONE, ZERO, Expr, name
from sojourn.model.model import Kind, Model, Parameter

SEGMENTS = (16, 256)  # of a period. With more, a faster growth stays within the range of floats
SETTLING = (2, 30, 500, 4000)  # periods that are run before each try of Newton's method
STEP, CONSERVED, AT_REST = 1e-6, 3e-8, 1e-11  # relative: of a difference, a singular value, a mismatch
BALANCED = 1e-11  # a growth over a period that is rounding
WIDEST = 35.0  # the log of an R0 that counts as infinite
_FACTOR = "#factor of new infections"


def with_seasons(
    model: Model, infected: Sequence[str], varied: Sequence[str], period: float | None, rows: Array | None = None
) -> Forced:
    """The last of the flows' parameters multiplies the new infections."""
    variables = tuple(replace(x, initial=ZERO) if x.name in infected else x for x in model.variables)
    healthy = replace(model, variables=variables, parameters=(*model.parameters, Parameter(_FACTOR, ONE)))
    given = None if rows is None else np.column_stack([rows, np.ones(len(rows))])
    forcing = forced(
        with_exits(replace(healthy, infected=tuple(infected)), infected), [*varied, _FACTOR], given, period
    )
    refuse_delayed_exits(forcing.flows, infected)
    refuse(carriers(forcing.flows, infected) if forcing.period else [], "r0")
    for flow in (x for x in model.flows if x.kind is Kind.UP_TO and x.source in infected):
        cause = "`total up to` out of the infected does not work with a periodic R0"
        raise InputError("E356", cause, "Write it `per capita`, or give --at.", flow.span)
    return forcing


class Periodic:
    """`values` are those of the varied parameters, and `rows` are some that span them."""

    def __init__(self, forcing: Forced, rows: Array, level: int = 0) -> None:
        flows, infected = forcing.flows, forcing.flows.model.infected
        self.forcing, self.infected, self.rows, self.level = forcing, infected, rows, level

        def gain(move: Move) -> Expr:
            return name(_FACTOR) if is_new_infection(move, infected) else ONE

        self.whole = whole = Propagator(forcing, np.column_stack([rows, np.ones(len(rows))]), level, gain)
        zeros = dict.fromkeys(infected, ZERO)
        lags = [x for x in flows.memories if isinstance(x, Lagged)]
        carrying = {*infected, *(x.outputs[0] for x in lags if simplified(flows.resting(x.subject), zeros) is ZERO)}
        self._absent = np.array([whole.contents[k] in carrying for k in whole.owners])
        absent = [key for key, is_absent in zip(whole.names, self._absent, strict=True) if is_absent]
        self._linear = whole.without(absent)
        self.has_split = not flows.raw.keys() & {*infected}
        self.new = [x for x in flows.moves if is_new_infection(x, infected)]
        pulses = [
            x.rate
            for x in timed_pulses(flows)
            if x.source not in infected and any(b.target in infected for b in x.branches)
        ]
        # Those who infect nobody any more, such as the members of a renewal equation, need not leave.
        feeding = whole.feeding([*(x.flux for x in self.new), *pulses])
        self._keys = [key for key in absent if key in feeding] or absent
        self.imported = False

    @functools.cached_property
    def finer(self) -> "Periodic":
        return Periodic(self.forcing, self.rows, self.level + 1)

    def period(self, values: Array) -> float:
        return float(self.whole.period(np.append(values, 1)[None])[0])

    def _later(self, starts: Starts, begin: float, length: float) -> Starts:
        runs = self.whole.run(starts, begin, length)
        self.imported = bool(np.nan_to_num(runs.states[0, 0, self._absent]).any())
        return Starts(runs.states[:, 0], starts.values, runs.marks[:, 0, : starts.latches.shape[1]])

    def disease_free(self, values: Array) -> Starts | None:
        """A state on the orbit that the initial state leads to, at the phase `PHASE`."""
        given, period = np.append(values, 1), self.period(values)
        if not 0 < period < math.inf or not self.forcing.holds(given[None]):
            return None
        initial = self.whole.initial(given)
        start = self._later(self.whole.starts(initial[None], given), 0.0, PHASE * period)
        for count in SETTLING:
            if self.imported or not np.isfinite(start.states).all():
                break
            start = self._later(start, PHASE * period, count * period)
            if not self.imported and (found := self._newton(start, period)):
                return found
        return None

    def _newton(self, start: Starts, period: float) -> Starts | None:
        """Steps keep to the range of the Jacobian less the identity, and so change no conserved sum."""
        free, state = np.flatnonzero(~self._absent), start.states[0].copy()
        sizes = abs(state[free]) + 1e-3 * (abs(state).max() or 1)
        for _ in range(12):
            states = np.tile(state, (1 + len(free), 1))
            states[1 + np.arange(len(free)), free] += STEP * sizes
            moved = replace(start[np.zeros(len(states), int)], states=states)
            ends = self._later(moved, PHASE * period, period).states[:, free] / sizes
            if not np.isfinite(ends).all():
                return None
            mismatch, jacobian = ends[0] - state[free] / sizes, (ends[1:] - ends[0]).T / STEP
            left, singular, _ = np.linalg.svd(matrix := np.eye(len(free)) - jacobian)
            basis = left[:, singular > CONSERVED]
            step = basis @ np.linalg.lstsq(basis.T @ matrix @ basis, basis.T @ mismatch)[0]
            state[free] += step * sizes
            state[~self.whole.signed] = np.maximum(state[~self.whole.signed], 0)
            if abs(mismatch).max(initial=0) < AT_REST:
                attracts = abs(np.linalg.eigvals(jacobian)).max(initial=0) < 1 + 10 * STEP
                return replace(start, states=state[None]) if attracts else None
        return None

    def at_whole_periods(self, start: Starts) -> dict[str, float]:
        period = self.period(start.values[0, :-1])
        contents = self.whole.run(start, PHASE * period, (1 - PHASE + JUST_AFTER) * period).contents[0, 0]
        contents[abs(contents) < AT_REST * abs(contents).max()] = 0
        return dict(zip(self.whole.compartments, contents.tolist(), strict=False))

    def has_negative_rate(self, start: Starts) -> bool:
        period, phases = self.period(start.values[0, :-1]), np.linspace(0, 1, 1000)
        states = self.whole.run(start, PHASE * period, period, phases).contents[0, :, : len(self.whole.compartments)]
        return self.whole.backwards((PHASE + phases) * period, states, start.values[0]) is not None

    def growth(self, start: Starts, log_factor: float = 0.0) -> float:
        """Of the log of a few infected over one period, if new infections are multiplied by a factor."""
        period, found = self.period(start.values[0, :-1]), math.nan
        for count in SEGMENTS:
            phases = np.arange(count) / count
            runs = self.whole.run(start, PHASE * period, period, phases)
            values = np.tile(np.append(start.values[0, :-1], math.exp(log_factor)), (count, 1))
            nodes = Starts(runs.states[0], values, runs.marks[0, :, : start.latches.shape[1]])
            factors = floquet.invasion(
                self._linear, nodes, (PHASE + phases) * period, np.full(count, period / count), self._keys
            )
            if math.isfinite(found := floquet.log_radius(factors)) or len(self._keys) > 12:
                break
        return found

    def r0(self, start: Starts, guess: float = math.nan) -> float:
        def growth(log_factor: float) -> float:
            found = self.growth(start, log_factor)
            return 0.0 if abs(found) < BALANCED else max(found, -1e6)

        near, step = (-math.log(guess), 1e-3) if 0 < guess < math.inf else (0.0, 0.5)
        at_near = growth(near)
        while abs(near) < WIDEST and not math.isnan(at_near):
            far = near - math.copysign(step, at_near)
            if at_near == 0:
                return math.exp(-near)
            if math.isnan(at_far := growth(far)):
                if (step := step / 4) < 1e-4:
                    break
            elif (at_far > 0) != (at_near > 0):
                return math.exp(-root_between(growth, near, far, at_near, at_far, 1e-11))
            else:
                near, at_near, step = far, at_far, step * (4 if step < 0.1 else 1.5)
        return math.nan if abs(near) < WIDEST else 0.0 if near > 0 else math.inf

    def refined(self, values: Array) -> "Refined | None":
        """None if there is no disease-free orbit."""
        own, enough, error, period = self, self, 0.0 if self.whole.exact else math.nan, self.period(values)
        numbers, start = np.full(2, np.nan), self.disease_free(values)
        while start:
            before, state = numbers, own.at_whole_periods(start)
            if own.has_negative_rate(start):
                return Refined(math.nan, math.nan, state, 0.0, enough)
            numbers = np.array([own.r0(start, before[0]) if own.has_split else np.nan, own.growth(start)])
            if own is not self:
                error = float(np.nan_to_num(abs(numbers - before) / (abs(numbers) + np.array([0, 1]))).max())
            goes_on = not error < refining.ACCURATE and refining.can_refine(own.whole)
            if not (goes_on and (start := own.finer.disease_free(values))):
                return Refined(float(numbers[0]), float(numbers[1] / period), state, error, enough)
            enough, own = own, own.finer
        return None


@dataclass(frozen=True)
class Refined:
    """`error` is the change that the last halving of the ages made, and `enough` has the ages before that."""

    r0: float
    growth_rate: float
    disease_free: dict[str, float]
    error: float
    enough: Periodic


def of_rows(model: Model, infected: Sequence[str], varied: Sequence[str], rows: Array) -> Array:
    """R0 for each row of the `varied` parameters. It is NaN where there is none, or none to 1e-6."""
    sample, found = rows[np.unique(np.linspace(0, len(rows) - 1, 3).astype(int))], np.full(len(rows), np.nan)
    own = Periodic(with_seasons(model, infected, varied, None, sample[:1]), sample)
    with np.errstate(all="ignore"):
        for k, row in enumerate(rows):
            if (each := own.refined(row)) and each.error < refining.ACCURATE and (each.r0 or not own.new):
                found[k] = each.r0
    return found
