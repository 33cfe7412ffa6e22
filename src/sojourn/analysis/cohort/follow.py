"""Follows a cohort as far as its tail needs."""

import math
from collections.abc import Sequence

import numpy as np

from sojourn.analysis.cohort import tail, tracer
from sojourn.analysis.cohort.clocks import Clocks
from sojourn.analysis.cohort.result import Cohort
from sojourn.analysis.cohort.tracer import ENTER, STAYING
from sojourn.analysis.rows import rows_of
from sojourn.analysis.runs import AIM, Array, expanded_for, inaccuracy
from sojourn.engine.ode.state import TOO_LONG
from sojourn.engine.solver import Batch, Solver
from sojourn.model.errors import Notice
from sojourn.model.expr import TIME, Expr, make, total
from sojourn.model.model import Kind, Model

RTOL, CLOCKED_RTOL = 1e-11, 1e-9
LAST_DOUBLING = 46  # the oldest age that is followed is 2 to this power
MOST_STEPS = 2_000_000
DEFAULT_ROWS = 200
_SURVIVAL, _STAYING, _HAZARD, _FIRST, _SECOND, _EXITS = range(6)


class Follower:
    """One compiled model for every time of entry. `notices` gathers the warnings."""

    def __init__(self, model: Model, compartment: str, named: Sequence[str] = ()) -> None:
        exits = tracer.exits_of(model, compartment, named)
        self.labels = list(dict.fromkeys(way.label for way in exits))
        self.ways = [way for way in exits if way.flow.kind is not Kind.AFTER]
        self.clocks = Clocks(model, [way for way in exits if way.flow.kind is Kind.AFTER])
        self.notices: list[Notice] = []
        shares = [way.share for way in self.clocks.ways]
        traced, hazards = tracer.traced(model, compartment, self.ways, self.clocks.survival, shares, self.clocks.sped)
        survival, entered = STAYING * self.clocks.survival, make("ge", TIME, ENTER)
        moments = [Expr("integral", (make("if", entered, x, 0),)) for x in (survival, 2 * (TIME - ENTER) * survival)]
        tallies = map(tracer.taken, range(len(self.ways)))
        columns = [survival, STAYING, total(hazards), *moments, *tallies, *shares, *hazards]
        self._readings = len(columns)
        columns += self.clocks.columns
        question = traced, columns, [make("time_above", survival, 0.5)], [ENTER.data]
        self.solver = self._rough = Solver(*question)
        clocks = self.solver.system.clocks
        self._costly, self.rtol = bool(clocks), CLOCKED_RTOL if clocks else RTOL
        # Quadrature would take seconds for each run. The rough runs have fewer terms, and so check the sums too.
        expanded = expanded_for(*question) if self.solver.system.by_quadrature else None
        if expanded and (levels := expanded.levels(AIM)):
            self._rough, self.solver = expanded.solver(levels), expanded.solver(expanded.finer(levels))

    def _run(self, enter: float, ages: Array, rtol: float) -> Batch:
        times, solver = enter + ages, self._rough if rtol > self.rtol else self.solver
        return solver.run(float(times[-1]), times, [[enter]], rtol=rtol, most_steps=MOST_STEPS)

    def _table(self, enter: float, ages: Array) -> Array:
        order = np.argsort(ages)
        batch = self._run(enter, ages[order], self.rtol)
        if batch.failed[0]:
            raise batch.error(0)
        return np.asarray(batch.table[0][np.argsort(order)])

    def _reach(self, enter: float) -> tuple[Array, Array, bool]:
        """Ever older ages, until the tail is negligible or can be followed no further: ages, rows, and which it was."""
        # An epidemic with memory takes no long steps, so it is followed less far, and by smaller strides.
        costly, before = self._costly, np.zeros(0)
        for doublings in range(2, LAST_DOUBLING + 1, 1 if costly else 4):
            ages = tail.ages_up_to(doublings)
            batch = self._run(enter, ages, 100 * self.rtol)
            rows = batch.table[0][~np.isnan(batch.table[0, :, _SURVIVAL])]
            ages, survival = ages[: len(rows)], rows[:, _SURVIVAL]
            common = min(len(before), len(survival))
            if (gap := abs(survival[:common] - before[:common]).max(initial=0)) > 1e3 * AIM:
                self.notices.append(inaccuracy(gap, "the survival, since a longer run steps over something brief"))
            least, before = 1e-9 if batch.failed[0] or costly else 1e-30, survival
            if len(rows) and tail.negligible(ages, survival, rows[-1, _SECOND], least):
                return ages, rows, True
            if batch.failed[0] and not (batch.outcomes[0, 0] == TOO_LONG and len(rows) and ages[-1] > 1):
                raise batch.error(0)
            if batch.failed[0] or (costly and doublings > 12 and survival[-1] > survival[-9] * (1 - 1e-12)):
                break
        return ages, rows, False

    def _at_once(self, enter: float) -> Cohort | None:
        """Those who enter an empty compartment that has exits to spare do not stay at all."""
        hazards = self._table(enter, np.zeros(1))[0, _EXITS + len(self.ways) + len(self.clocks.ways) : self._readings]
        if not math.inf > hazards.sum() > 1e40:
            return None
        exits = dict.fromkeys(self.labels, 0.0)
        for way, share in zip(self.ways, (hazards / hazards.sum()).tolist(), strict=True):
            exits[way.label] += share
        table = {"age": np.zeros(1), "survival": np.zeros(1), "density": np.zeros(1), "hazard": np.full(1, math.inf)}
        return Cohort(enter=enter, mean=0.0, sd=0.0, median=0.0, never=0.0, exits=exits, _table=table)

    def follow(self, enter: float, at: Sequence[float] | None = None) -> Cohort:
        if instant := self._at_once(enter):
            return instant
        ages, rough, gone = self._reach(enter)
        batch = self._run(enter, ages, self.rtol)
        if batch.failed[0]:
            batch = self._run(enter, ages, 100 * self.rtol)
        rows, last = batch.table[0], batch.table[0, -1].tolist()
        self.notices += batch.notices()
        if (error := abs(rough[-1, _FIRST] - last[_FIRST]) / (last[_FIRST] + 1e-9 * enter + 1e-30)) > 30 * AIM:
            self.notices.append(inaccuracy(error, f"the mean stay of the cohort of t = {enter:.6g}"))
        rest = tail.NO_TAIL if gone or last[_SURVIVAL] == 0 else tail.closed(ages, rows[:, _SURVIVAL])
        if not rest.settled:
            cause = f"{last[_SURVIVAL]:.3g} of the cohort of t = {enter:.6g} is left at age {ages[-1]:.3g}"
            self.notices.append(Notice("W509", f"{cause}, and its decline has not settled: the tail is extrapolated"))
        mean, square = last[_FIRST] + rest.first, last[_SECOND] + rest.second
        variance = square - mean * mean if square < math.inf else math.inf
        return Cohort(
            enter=enter,
            mean=mean,
            sd=math.sqrt(variance) if variance > 1e-12 * square or variance == math.inf else 0.0,
            median=max(float(batch.summaries[0, 0]) - enter, 0.0) if last[_SURVIVAL] <= 0.5 else math.inf,
            never=rest.never,
            exits=self._exits(enter, ages, rows, rest.never),
            _table=self._by_age(enter, _shown_ages(ages, rows[:, _SURVIVAL]) if at is None else np.array(at, float)),
        )

    def mean_up_to(self, enter: float, age: float) -> float:
        """The part of the mean stay that is spent before an age."""
        return float(self._table(enter, np.array([age]))[0, _FIRST])

    def _exits(self, enter: float, ages: Array, rows: Array, never: float) -> dict[str, float]:
        tallies = rows[:, _EXITS : _EXITS + len(self.ways)]
        by_clocks = np.zeros(0)
        if self.clocks.ways:
            nodes, weights = self.clocks.quadrature(ages, lambda x: self._table(enter, x)[:, self._readings :])
            found = self._table(enter, nodes)
            by_clocks = (
                weights * found[:, _STAYING, None] * found[:, _EXITS + len(self.ways) :][:, : weights.shape[1]]
            ).sum(axis=0)
            # Their sum is known better than quadrature gives it.
            by_clocks *= max(1 - never - tallies[-1].sum(), 0.0) / (by_clocks.sum() or 1.0)
        shares = np.concatenate([tallies[-1], by_clocks])
        lately = tallies[-1] - tallies[-1 - tail.ROWS_PER_DOUBLING]
        if not self.clocks.ways and lately.sum() > 0:
            shares += (rows[-1, _SURVIVAL] - never) * lately / lately.sum()
        exits = dict.fromkeys(self.labels, 0.0)
        for way, share in zip([*self.ways, *self.clocks.ways], shares.tolist(), strict=True):
            exits[way.label] += share
        return exits

    def _by_age(self, enter: float, ages: Array) -> dict[str, Array]:
        rows = self._table(enter, ages)
        survival, hazard = rows[:, _SURVIVAL], rows[:, _HAZARD] + self.clocks.hazard(ages, rows[:, self._readings :])
        density = np.multiply(survival, hazard, out=np.zeros(len(ages)), where=survival > 0)
        return {"age": ages, "survival": survival, "density": density, "hazard": hazard}


def _shown_ages(ages: Array, survival: Array) -> Array:
    """Round ages, to where nearly all who ever leave have left; a heavy tail is cut at some tens of medians."""
    ahead = (survival - survival[-1]) / (1 - survival[-1]) if survival[-1] < 1 else 1.0 * (ages < 100)
    most, half = (float(ages[np.argmax(ahead <= share)]) for share in (2e-3, 0.5))
    step = min(most, 40 * half) / DEFAULT_ROWS
    unit = 10.0 ** math.floor(math.log10(step))
    rounded = next(float(f"{k * unit:.1g}") for k in (1, 2, 5, 10) if k * unit >= 0.7 * step)
    return rows_of(rounded * math.ceil(step * DEFAULT_ROWS / rounded), rounded, None).times
