"""Many random runs, exact or by leaps, and what they have in common."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.analysis.leaps import biases
from sojourn.analysis.observing import Observer, argument_pairs, arguments_of, families_of, observed_headings
from sojourn.analysis.paths import drawn_on, path_generator
from sojourn.analysis.rows import Rows, with_dates
from sojourn.engine import cluster
from sojourn.engine.jump.batch import Sample, Source, simulate_batch
from sojourn.engine.jump.failures import outside_series
from sojourn.engine.jump.plan import MAX_EVENTS, Plan, Planner
from sojourn.engine.jump.varied import Varied, require_room, varied
from sojourn.engine.leap.blocks import Leaper
from sojourn.engine.leap.plan import Leaps, leaps_of
from sojourn.io.graph import Graph
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import Expr, name
from sojourn.model.model import Model
from sojourn.model.result import Columns, Result
from sojourn.transforms.inputs import as_inputs
from sojourn.transforms.paths import unchosen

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
    table: Mapping[str, Array] = field(default_factory=dict)  # values by name; each of its rows has as many runs
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # its columns of text
    rounded: bool = False
    observe: bool = False
    in_step: bool = False  # see `Planner`
    leap: float | None = None  # only with one may `model` hold arrays

    @property
    def listed(self) -> int:
        """The rows of the table; 0 with none."""
        return max(map(len, self.table.values()), default=0)

    @property
    def observed(self) -> list[str]:
        return observed_headings(self.model) if self.observe else []

    @property
    def headings(self) -> list[str]:
        return [*self.model.flat_names, *self.added, *self.observed]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Simulation(Result):
    """`events` counts the moves of people and links, over all runs."""

    _verb = "simulate"
    _question: Question
    _sample: Sample
    _initial: Mapping[str, float]
    _kept: NDArray[np.intp]  # the runs that have tables, from 0
    _alike: bool  # whether all runs have the same parameters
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
        return self._question.headings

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

    def _keys(self, runs: NDArray[np.intp], others: Sequence[str], values: bool = False) -> dict[str, Any]:
        """The columns that say which runs these are, under headings that are not among the `others`."""
        question, keys = self._question, {"run": runs + 1}
        given = {key: np.array(x, object) for key, x in question.labels.items()} | dict(
            question.table if values else {}
        )
        if question.listed:
            keys["row"] = runs // (self._sample.count // question.listed) + 1
        found = {f"{key} number" if key in others else key: x for key, x in keys.items()}
        taken = {"t", question.dates, *others, *found}
        return found | {f"{key} (table)" if key in taken else key: x[keys["row"] - 1] for key, x in given.items()}

    @property
    def _trajectories(self) -> dict[str, Any]:
        tables, times = self._sample.tables, self._question.rows.times
        keys = self._keys(self._kept.repeat(len(times)), self._headings) | {"t": np.tile(times, len(tables))}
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
            return self._keys(np.arange(self._sample.count), [*self._runs], values=True) | self._runs
        parts = {"": self._mean, " sd": self._sd} | {f" {100 * q:g}%": x for q, x in self._quantiles.items()}
        columns = {key + suffix: table[key] for key in self._headings for suffix, table in parts.items()}
        return self._dated({"t": self._question.rows.times} | columns)


def _frame(columns: Columns) -> pandas.DataFrame:
    import pandas

    return pandas.DataFrame(dict(columns))


def planner_of(question: Question, seed: int, max_events: int | None = None, keys: Sequence[str] = ()) -> Planner:
    """The `keys` name what differs between runs."""
    (model, inputs), rows = as_inputs(question.model, keys, "--table"), question.rows
    return Planner(
        model,
        [*map(name, model.names), *question.added.values(), *(arguments_of(model) if question.observe else ())],
        [*question.summaries.values()],
        times=rows.times,
        since=float(rows.starts[0]),
        until=rows.until,
        seed=seed,
        graph=question.graph,
        placed=question.placed,
        max_events=max_events or MAX_EVENTS,
        inputs=inputs,
        in_step=question.in_step,
    )


def plan_of(question: Question, seed: int, max_events: int | None = None) -> Plan:
    return planner_of(question, seed, max_events).plan()


class _Made(NamedTuple):
    """Runs that are ready, with what their warnings need."""

    source: Source
    inputs: Sequence[str]
    idle: Sequence[str]  # the inputs that nothing depends on
    added: Sequence[Expr]
    recorded: Sequence[Expr]
    initial: Mapping[str, float]


def _exact(question: Question, keys: Sequence[str], values: Array, each: int, seed: int, most: int | None) -> _Made:
    planner, names = planner_of(question, seed, most, keys), question.model.names
    source = (
        varied(planner, values, rounded=question.rounded, each=each) if keys or question.rounded else planner.plan()
    )
    plan, idle = (source.first, source.idle) if isinstance(source, Varied) else (source, ())
    added, recorded = plan.process.columns[len(names) :], [value for _, value in plan.process.records]
    return _Made(source, planner.constants.inputs, idle, added, recorded, {key: plan.start[key] for key in names})


def _leaping(question: Question, keys: Sequence[str], values: Array, each: int, seed: int) -> _Made:
    (model, inputs), rows = as_inputs(question.model, keys, "--table"), question.rows
    columns = [
        *((name(key), model.axes.get(key, ())) for key in model.names),
        *((x, ()) for x in question.added.values()),
    ]
    columns += argument_pairs(model) if question.observe else []
    assert question.leap
    span = rows.times, float(rows.starts[0]), rows.until
    leaper = Leaper(model, inputs, columns, [*question.summaries.values()], question.leap, span)
    leaps = leaps_of(leaper, values, seed, rounded=question.rounded, each=each)
    stages = dict(leaps.scheme.stages)
    added, recorded = ([x for _, x in stages[key].assignments] for key in ("columns", "record"))
    return _Made(leaps, inputs, leaper.idle(leaps.scheme), added[len(model.names) :], recorded, {})


def simulate(
    question: Question,
    runs: int,
    seed: int,
    workers: int | None = None,
    max_events: int | None = None,
    own: Mapping[str, Array] | None = None,
) -> Simulation:
    """There are `runs` for each row of the table, row after row. `own` gives more names a value for every run."""
    model, own, count = question.model, own or {}, runs * max(question.listed, 1)
    room, asked = _kept(question, count), [*question.added.values(), *question.summaries.values()]
    walking, later = drawn_on(model, question.rows.until, question.table, count, path_generator(seed), asked)
    own = {**own, **later}
    keys = [*question.table, *own]
    require_room(count, len(keys))
    values = np.column_stack([*(x.repeat(runs) for x in question.table.values()), *own.values(), np.empty((count, 0))])
    drawn, each = replace(question, model=walking), runs if question.listed else 0
    made = (
        _exact(drawn, keys, values, each, seed, max_events)
        if question.leap is None
        else _leaping(drawn, keys, values, each, seed)
    )
    notices = [*_unused(question, made.inputs, made.idle)]
    kept = np.arange(room)
    if question.listed and room < count:  # the first runs would all be of the first rows
        kept = np.sort(np.random.default_rng([seed, 3]).choice(count, room, replace=False))
    observer = Observer(families_of(model), seed) if question.observe else None
    sample = simulate_batch(made.source, count, kept, workers, observer)
    notices = [*model.notices, *(question.graph.notices if question.graph else ()), *notices, *sample.notices]
    notices += [*_undefined(question, made, sample), *cluster.notices()]
    if isinstance(made.source, Leaps) and question.leap:
        headings = [*model.flat_names, *question.added]
        notices += biases(made.source, question.leap, sample, headings, [*question.summaries], workers)
    if room < count:
        which = f"{room:,} runs picked at random" if question.listed else f"the first {room:,} runs"
        message = f"quantiles and single runs come from {which}, and means, sds and summaries from all"
        notices.append(Notice("W800", f"{message}. Fewer rows, as with a larger --step, leave room for more"))
    return Simulation(
        _question=question,
        _sample=sample,
        _initial=made.initial,
        _kept=kept,
        _alike=not keys,
        seed=seed,
        events=sample.events,
        warnings=tuple(notices),
    )


def _unused(question: Question, inputs: Sequence[str], idle: Sequence[str]) -> Iterator[Notice]:
    noise = unchosen(question.model, question.table)
    for key, parameter in zip(question.table, inputs, strict=False):
        if parameter in idle and key not in noise:
            yield Notice("W507", f"nothing that was asked for depends on `{key}`")


def _kept(question: Question, runs: int) -> int:
    """How many runs can keep their tables."""
    cells = len(question.rows.times) * len(question.headings)
    needed = cells * (runs if question.tabled == "each" else 1)
    if needed > MOST_KEPT:
        cause = f"the table would have {needed:,} numbers, and the limit is {MOST_KEPT:,}"
        raise InputError("E353", cause, "Ask for fewer rows or runs, or for summaries with --of.")
    if runs * max(len(question.summaries), 1) > MOST_RUNS:
        cause = f"the runs times their summaries are more than the limit of {MOST_RUNS:,}"
        raise InputError("E353", cause, "Ask for fewer runs.")
    return min(runs, MOST_KEPT // cells)


def _undefined(question: Question, made: _Made, sample: Sample) -> Iterator[Notice]:
    first = question.model.size
    for k, heading in enumerate(question.added, first):
        if len(times := question.rows.times[np.isnan(sample.mean[:, k])]):
            if beyond := outside_series([made.added[k - first]], float(times[0])):
                raise beyond
            yield Notice("W506", f"`{heading}` has no value in some runs and rows, first at t = {times[0]:.6g}")
    for k, heading in enumerate(question.observed, first + len(question.added)):
        if len(times := question.rows.times[np.isnan(sample.mean[:, k])]):
            cause = f"`{heading}` has no value in some runs and rows, first at t = {times[0]:.6g}"
            yield Notice("W506", f"{cause}, where the arguments of its distribution are not valid")
    if beyond := outside_series(made.recorded, 0) or outside_series(made.recorded, question.rows.until):
        raise beyond
    for heading, count in zip(question.summaries, np.isnan(sample.summaries).sum(axis=0).tolist(), strict=True):
        if count:
            yield Notice("W506", f"`{heading}` has no value in {count:,} of the runs")
