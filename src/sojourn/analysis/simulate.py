"""Many exact random runs, and what they have in common."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sojourn.analysis.rows import Rows, with_dates
from sojourn.engine import cluster
from sojourn.engine.jump.batch import Sample, simulate_batch
from sojourn.engine.jump.failures import outside_series
from sojourn.engine.jump.plan import MAX_EVENTS, Plan, plan
from sojourn.io.graph import Graph
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import Expr, name
from sojourn.model.model import Model
from sojourn.model.result import Columns, Result

if TYPE_CHECKING:
    import pandas

Array = NDArray[np.float64]

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
MOST_KEPT = 25_000_000  # numbers in the tables of single runs
MOST_RUNS = 100_000_000  # times their summaries


@dataclass(frozen=True, eq=False)
class Question:
    """`tabled` says what the result's table holds: `bands`, `each` run's rows, or each run's `summaries`."""

    model: Model
    rows: Rows
    added: Mapping[str, Expr]
    summaries: Mapping[str, Expr]
    graph: Graph | None
    placed: Mapping[str, Sequence[int]]
    tabled: str
    dates: str | None = None  # the heading of a column of dates
    as_arrays: tuple[Model, Mapping[str, Expr]] | None = None  # `model` and `added`, for a quick deterministic run


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Simulation(Result):
    """`events` counts the moves of people and links, over all runs."""

    _verb = "simulate"
    _question: Question
    _sample: Sample
    _initial: Mapping[str, float]
    seed: int
    events: int

    @property
    def mean(self) -> pandas.DataFrame:
        """`t` and each column's mean over the runs."""
        return _frame(self._mean)

    @property
    def sd(self) -> pandas.DataFrame:
        """`t` and each column's standard deviation over the runs, which a single run does not have."""
        return _frame(self._sd)

    @property
    def quantiles(self) -> dict[float, pandas.DataFrame]:
        """A table like `mean` for each of 0.025, 0.25, 0.5, 0.75 and 0.975."""
        return {level: _frame(table) for level, table in self._quantiles.items()}

    @property
    def runs(self) -> pandas.DataFrame:
        """Each summary as typed, with a row for each run."""
        return _frame(self._runs)

    @property
    def trajectories(self) -> pandas.DataFrame:
        """`run`, `t` and each column, for every row of every run."""
        return _frame(self._trajectories)

    @property
    def _headings(self) -> list[str]:
        return [*self._question.model.names, *self._question.added]

    def _dated(self, table: Mapping[str, Any]) -> dict[str, Any]:
        return dict(with_dates(table, self._question.model.calendar, self._question.dates))

    def _over_time(self, values: Array) -> dict[str, Array]:
        return self._dated({"t": self._question.rows.times} | dict(zip(self._headings, values.T, strict=True)))

    @property
    def _mean(self) -> dict[str, Array]:
        return self._over_time(self._sample.mean)

    @property
    def _sd(self) -> dict[str, Array]:
        with np.errstate(all="ignore"):
            return self._over_time(np.sqrt(self._sample.squares / np.float64(self._sample.count - 1)))

    @cached_property
    def _quantiles(self) -> dict[float, dict[str, Array]]:
        with np.errstate(all="ignore"):
            found = np.quantile(self._sample.tables, LEVELS, axis=0)
        return {level: self._over_time(values) for level, values in zip(LEVELS, found, strict=True)}

    @property
    def _runs(self) -> dict[str, Array]:
        return dict(zip(self._question.summaries, self._sample.summaries.T, strict=True))

    def _run_heading(self, others: Sequence[str]) -> str:
        return "run number" if "run" in others else "run"

    @property
    def _trajectories(self) -> dict[str, Any]:
        tables, times = self._sample.tables, self._question.rows.times
        numbers = np.arange(1, len(tables) + 1).repeat(len(times))
        keys = {self._run_heading(self._headings): numbers, "t": np.tile(times, len(tables))}
        return self._dated(keys | dict(zip(self._headings, tables.reshape(-1, tables.shape[2]).T, strict=True)))

    def _json(self) -> dict[str, Any]:
        quantiles = {str(level): table for level, table in self._quantiles.items()}
        found = {"mean": self._mean, "sd": self._sd, "quantiles": quantiles, "runs": self._runs}
        each = {"trajectories": self._trajectories} if self._question.tabled == "each" else {}
        return found | each | {"seed": self.seed, "events": self.events}

    def _columns(self) -> Columns:
        if self._question.tabled == "each":
            return self._trajectories
        if self._question.tabled == "summaries":
            return {self._run_heading([*self._runs]): np.arange(1, self._sample.count + 1), **self._runs}
        parts = {"": self._mean, " sd": self._sd} | {f" {100 * q:g}%": x for q, x in self._quantiles.items()}
        columns = {key + suffix: table[key] for key in self._headings for suffix, table in parts.items()}
        return self._dated({"t": self._question.rows.times} | columns)


def _frame(columns: Columns) -> pandas.DataFrame:
    import pandas

    return pandas.DataFrame(dict(columns))


def plan_of(question: Question, seed: int, max_events: int | None = None) -> Plan:
    model, rows = question.model, question.rows
    return plan(
        model,
        [*map(name, model.names), *question.added.values()],
        [*question.summaries.values()],
        times=rows.times,
        since=float(rows.starts[0]),
        until=rows.until,
        seed=seed,
        graph=question.graph,
        placed=question.placed,
        max_events=max_events or MAX_EVENTS,
    )


def simulate(
    question: Question, runs: int, seed: int, workers: int | None = None, max_events: int | None = None
) -> Simulation:
    kept = _kept(question, runs)
    made = plan_of(question, seed, max_events)
    sample = simulate_batch(made, runs, kept, workers)
    notices = [*question.model.notices, *(question.graph.notices if question.graph else ()), *made.notices]
    notices += [*_undefined(question, made, sample), *cluster.notices()]
    if kept < runs:
        message = f"quantiles and single runs come from the first {kept:,} runs, and means, sds and summaries from all"
        notices.append(Notice("W800", f"{message}. Fewer rows, as with a larger --step, leave room for more"))
    initial = {key: made.start[key] for key in question.model.names}
    return Simulation(
        _question=question, _sample=sample, _initial=initial, seed=seed, events=sample.events, warnings=tuple(notices)
    )


def _kept(question: Question, runs: int) -> int:
    """How many runs can keep their tables."""
    cells = len(question.rows.times) * (len(question.model.names) + len(question.added))
    needed = cells * (runs if question.tabled == "each" else 1)
    if needed > MOST_KEPT:
        cause = f"the table would have {needed:,} numbers, and the limit is {MOST_KEPT:,}"
        raise InputError("E353", cause, "Ask for fewer rows or runs, or for summaries with --of.")
    if runs * max(len(question.summaries), 1) > MOST_RUNS:
        cause = f"the runs times their summaries are more than the limit of {MOST_RUNS:,}"
        raise InputError("E353", cause, "Ask for fewer runs.")
    return min(runs, MOST_KEPT // cells)


def _undefined(question: Question, made: Plan, sample: Sample) -> Iterator[Notice]:
    first = len(question.model.names)
    for k, heading in enumerate(question.added, first):
        if len(times := question.rows.times[np.isnan(sample.mean[:, k])]):
            if beyond := outside_series([made.process.columns[k]], float(times[0])):
                raise beyond
            yield Notice("W506", f"`{heading}` has no value in some runs and rows, first at t = {times[0]:.6g}")
    recorded = [value for _, value in made.process.records]
    if beyond := outside_series(recorded, 0) or outside_series(recorded, question.rows.until):
        raise beyond
    for heading, count in zip(question.summaries, np.isnan(sample.summaries).sum(axis=0).tolist(), strict=True):
        if count:
            yield Notice("W506", f"`{heading}` has no value in {count:,} of the runs")
