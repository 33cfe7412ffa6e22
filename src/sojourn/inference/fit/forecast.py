"""Carries a fit over the rows that it shows: the data, those held out, and those of a forecast."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sojourn.analysis.paths import drawn_on
from sojourn.analysis.rows import MOST_ROWS, Rows
from sojourn.analysis.runs import Runs
from sojourn.engine.solver import Array
from sojourn.inference.fit.bands import quantiles
from sojourn.inference.fit.effects import level_of
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.space import Axis, Space
from sojourn.inference.fit.uncertainty import Uncertainty
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import Expr
from sojourn.model.paths import paths_of
from sojourn.transforms.paths import with_inputs

MOST_ADDED = 20_000_000  # numbers in the draws of the added columns
Table = dict[str, Array]


def extended(rows: Rows, forecast: float | None) -> Rows:
    """More rows at the spacing of the last, for `forecast` longer."""
    if not forecast:
        return rows
    last = float(rows.times[-1])
    spacing = last - float(rows.starts[-1]) or forecast
    count = int(np.ceil(forecast / spacing * (1 - 1e-9)))
    if count > MOST_ROWS // 1000:
        raise InputError("E353", f"the forecast would have {count:,} rows", f"The limit is {MOST_ROWS // 1000:,}.")
    later = last + spacing * np.arange(count + 1)
    return Rows(float(later[-1]), np.append(rows.times, later[1:]), np.append(rows.starts, later[:-1]))


def held_back(experiment: Experiment, holdout: float | None) -> Experiment:
    """Without the rows of the last `holdout`, which counts back from the last observation."""
    if not holdout:
        return experiment
    rows, seen = experiment.rows, np.concatenate([x.rows for x in experiment.series])
    first, last = float(rows.times[seen.min()]), experiment.last_seen
    count = int(np.searchsorted(rows.times, last - holdout * (1 - 1e-9), side="right"))
    if last - holdout * (1 - 1e-9) < first or not rows.times[count - 1] > 0:
        cause = f"--holdout is {holdout:g}, and the data span only {last - first:g}, so nothing is left to fit"
        raise InputError("E350", cause, f"Give a shorter time, in {experiment.model.time_unit}.")
    series = tuple(replace(x, rows=x.rows[x.rows < count], values=x.values[x.rows < count]) for x in experiment.series)
    kept = Rows(float(rows.times[count - 1]), rows.times[:count], rows.starts[:count])
    return replace(experiment, rows=kept, series=series)


@dataclass(frozen=True, eq=False)
class Outlook:
    """The parameters of `likelihood` are the fit's, and then the paths' later values. `best` holds those level.

    `draws` are values, by chain, draw and parameter.
    """

    found: Uncertainty
    likelihood: Likelihood
    best: Array
    draws: Array | None

    @property
    def pooled(self) -> Array | None:
        return None if self.draws is None else self.draws.reshape(-1, self.draws.shape[-1])

    def _table(self, times: Array, best: Array, draws: Array | None) -> Table:
        """From values by row, and by draw and row. A posterior's `value` is its median."""
        if draws is None:
            return {"t": times, "value": best, "low": np.full(len(best), np.nan), "high": np.full(len(best), np.nan)}
        low, middle, high = quantiles(draws, [0.025, 0.5, 0.975])
        return {"t": times, "value": middle if self.found.method == "bayes" else best, "low": low, "high": high}

    def paths(self) -> dict[str, Table]:
        """Each row holds from its time to the next."""
        (experiment, *_), names, tables = self.likelihood.experiments, self.likelihood.space.names, {}
        best, pooled, model = self.likelihood.space.values(self.best[None]), self.pooled, experiment.model
        whole = {x.name: x for x in paths_of(model)}
        for effect in self.found.optimum.effects:
            path = whole[effect.path.name]
            level = level_of(model, path, names, best if pooled is None else np.vstack([best, pooled]))
            times = np.arange(level.shape[1], dtype=np.float64) * effect.step
            tables[path.name] = self._table(times, level[0], None if pooled is None else level[1:])
        return tables

    def added(self, columns: Mapping[str, Expr]) -> tuple[dict[str, Table], list[Notice]]:
        if not columns:
            return {}, []
        (experiment,), space, pooled = self.likelihood.experiments, self.likelihood.space, self.pooled
        runs, rows, values = (
            Runs(experiment.model, columns, {}, space.names),
            experiment.rows,
            space.values(self.best[None]),
        )
        if pooled is not None:
            most = max(MOST_ADDED // (len(rows.times) * len(columns)), 400)
            values = np.vstack([values, pooled[:: math.ceil(len(pooled) / most)]])
        outcome = runs.run(rows, values, rtol=1e-8, workers=self.likelihood.workers)
        notices = [*runs.notices(outcome, rows)]
        if lost := int(outcome.failed.sum()):
            cause = (
                f"{lost:,} of {len(values):,} runs for --add failed and are left out, so its bands may be too narrow"
            )
            notices.append(
                Notice("W907", f"{cause}. In the first, {runs.error(outcome, int(outcome.failed.argmax())).cause}")
            )
        drawn = (None if pooled is None else x[1:] for x in outcome.table.transpose(2, 0, 1))
        found = zip(columns, outcome.table[0].T, drawn, strict=True)
        return {key: self._table(rows.times, best, draws) for key, best, draws in found}, notices


def outlook(
    found: Uncertainty, whole: list[Experiment], forecast: float | None, generator: np.random.Generator
) -> Outlook:
    """`whole` are the experiments before any rows were held back."""
    optimum, fitted, draws = found.optimum, found.optimum.likelihood, found.draws
    shown = [
        replace(x, rows=extended(y.rows, forecast), series=y.series)
        for x, y in zip(fitted.experiments, whole, strict=True)
    ]
    best, axes = fitted.space.scaled(found.values) if optimum.effects else optimum.point, [*fitted.space.axes]
    if draws is not None and paths_of(shown[0].model):
        (experiment,), (chains, count, _) = shown, draws.shape
        given = dict(zip(fitted.space.names, draws.reshape(chains * count, -1).T, strict=True))
        model, later = drawn_on(experiment.model, experiment.rows.until, given, chains * count, generator)
        keys = {x.name: [key.data for key in x.known] for x in paths_of(model) if {y.data for y in x.known} & {*later}}
        shown = [replace(experiment, model=model, arrays=experiment.arrays and with_inputs(experiment.arrays, keys))]
        level = Dynamics(model).parameter_values(dict(zip(fitted.space.names, found.values.tolist(), strict=True)))
        axes += [Axis(key, level[key], 0.0, math.inf) for key in later]
        best = np.append(best, np.log([level[key] for key in later]))
        draws = np.dstack([draws, *(x.reshape(chains, count) for x in later.values())])
    return Outlook(found, Likelihood(shown, Space(axes), fitted.workers), best, draws)
