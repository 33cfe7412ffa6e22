"""Many runs over a grid or a table of values."""

import functools
import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sojourn.analysis.rows import Rows, with_dates
from sojourn.analysis.runs import Array, Outcome, Runs
from sojourn.analysis.spread import outcomes_of
from sojourn.engine import cluster
from sojourn.engine.solver import RTOL
from sojourn.io.progress import Progress
from sojourn.language.instants import instants_of
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import INSTANTS
from sojourn.model.model import Model
from sojourn.model.result import Columns, Result
from sojourn.transforms.paths import unchosen

MOST_RUNS = 20_000_000
MOST_STREAMED = 1_000_000_000
MOST_FAILURES = 10_000  # listed by a streamed sweep
BLOCK_CELLS = 1_000_000


@dataclass(frozen=True)
class Failure:
    """`row` counts runs from 0. In a table of summaries it is that run's row."""

    row: int
    message: str


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sweep(Result):
    _verb = "sweep"
    _model: Model
    _table: Mapping[str, Array]
    _varied: tuple[str, ...]  # the table's columns, then the names of the grid
    _labels: tuple[str, ...]  # the table's columns of text
    _instants: frozenset[str]  # the varied names and the summaries that are points in time
    _summaries: tuple[str, ...]
    _added: tuple[str, ...]
    _listed: int  # the rows of the table that was given; 0 with none
    _shape: tuple[int, ...]  # of the grid
    _rows: int  # for each run; 0 in a table of summaries
    _streamed: bool = False
    failed: tuple[Failure, ...]

    def _json(self) -> dict[str, Any]:
        return {"table": self._table, "failed": [vars(failure) for failure in self.failed]}

    def _columns(self) -> Columns:
        return self._table

    def _glimpse(self) -> Columns:
        columns: Any = self._table
        return dict(columns.by_cell() if self._streamed else columns)


class Grid:
    """Each row of a table with each point of a grid, the last name varying fastest. Rows are made when asked for."""

    def __init__(
        self,
        table: Mapping[str, Array],
        grid: Mapping[str, Array],
        streamed: bool,
        labels: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """`labels` are the table's columns of text."""
        self.labels = {key: np.array(texts, object) for key, texts in (labels or {}).items()} if table else {}
        self._factors = [[*table.values()]] * bool(table) + [[values] for values in grid.values()]
        self._sizes = [len(factor[0]) for factor in self._factors]
        self.count, self.listed = math.prod(self._sizes), self._sizes[0] if table else 0
        self.shape = tuple(map(len, grid.values()))
        if self.count > (most := MOST_STREAMED if streamed else MOST_RUNS):
            cause = f"the sweep would have {self.count:,} runs, and the limit is {most:,}"
            remedy = "split the sweep." if streamed else "stream it: --out FILE.parquet, with no --plot or --json."
            raise InputError("E353", cause, f"Take fewer values, or {remedy}")

    def rows(self, first: int, most: int) -> Array:
        places = np.unravel_index(np.arange(first, min(first + most, self.count)), self._sizes)
        return np.column_stack([x[at] for factor, at in zip(self._factors, places, strict=True) for x in factor])

    def labels_of(self, first: int, count: int) -> dict[str, Any]:
        return {key: x[np.arange(first, first + count) // math.prod(self.shape)] for key, x in self.labels.items()}


@dataclass(frozen=True)
class Question:
    model: Model
    runs: Runs
    rows: Rows | None
    grid: Grid
    added: tuple[str, ...] = ()
    rtol: float = RTOL
    atol: float | None = None
    workers: int | None = None
    dates: str | None = None  # the heading of a column of dates
    dated: frozenset[str] = frozenset()  # the varied names that were given as dates


def sweep(question: Question, notices: Sequence[Notice] = (), out: Path | None = None) -> Sweep:
    """With `out` the table goes to that Parquet file, and only a few blocks of it are ever in memory."""
    runs, rows, standing = question.runs, question.rows, _Standing(question)
    if out is None:
        (table,) = _blocks(question, question.grid.count, standing)
    else:
        from sojourn.io.parquet import stream

        width = len(runs.varied) + 1 + len(runs.headings) + len(runs.summaries)
        size = max(1, BLOCK_CELLS // (width * max(len(rows.times) if rows else 0, 1)))
        with closing(_blocks(question, size, standing, MOST_FAILURES)) as blocks:
            table = stream(blocks, out)
    headings, labels = tuple(table), len(question.grid.labels)
    listed = runs.varied[: len(runs.varied) - len(question.grid.shape)]
    noise = unchosen(question.model, listed)
    return Sweep(
        _model=question.model,
        _table=table,
        _varied=headings[labels : labels + len(runs.varied)],
        _labels=headings[:labels],
        _instants=(
            question.dated | (instants_of(question.model) & {*runs.varied} if question.model.calendar else set())
        )
        | {key for key, summary in runs.summaries.items() if summary.op in INSTANTS},
        _listed=question.grid.listed,
        _summaries=tuple(runs.summaries),
        _added=question.added,
        _shape=question.grid.shape,
        _rows=len(rows.times) if rows else 0,
        _streamed=out is not None,
        failed=tuple(standing.failed),
        warnings=(*question.model.notices, *notices, *runs.unused(noise), *standing.notices(), *cluster.notices()),
    )


class _Standing:
    """The failures and warnings of the blocks so far."""

    def __init__(self, question: Question) -> None:
        self._question, self._lost = question, 0
        self._first_of_kind: dict[str, Notice] = {}
        self.failed: list[Failure] = []

    def take(self, outcome: Outcome, values: Array, first: int, most_failures: int | None) -> None:
        question, runs = self._question, self._question.runs
        lost = np.flatnonzero(outcome.failed | np.isnan(outcome.summaries).any(axis=1))
        room = None if most_failures is None else most_failures - len(self.failed)
        self.failed += [Failure(first + run, runs.error(outcome, run).message) for run in lost[:room].tolist()]
        self._lost += len(lost)
        found = [*runs.notices(outcome, question.rows)]
        found += runs.spot_check(outcome, question.rows, values, question.rtol, question.workers)
        for notice in found:
            if len(values) == question.grid.count:
                self._first_of_kind[notice.message] = notice
                continue
            kind = notice.code + "".join(notice.message.split("`")[1::2])
            place = f"among runs {first:,} to {first + len(values) - 1:,}, and perhaps in later ones"
            self._first_of_kind.setdefault(kind, Notice(notice.code, f"{place}: {notice.message}"))

    def notices(self) -> Iterator[Notice]:
        yield from self._first_of_kind.values()
        if failed := self.failed:
            cause = f"{self._lost:,} of {self._question.grid.count:,} runs failed and have no values"
            cause += f" (`failed` lists the first {len(failed):,})" * (len(failed) < self._lost)
            yield Notice("W508", f"{cause}; the first is row {failed[0].row}: {failed[0].message}")


def _blocks(
    question: Question, size: int, standing: _Standing, most_failures: int | None = None
) -> Generator[Mapping[str, Array], None, None]:
    model, runs, rows, grid = question.model, question.runs, question.rows, question.grid
    firsts = range(0, grid.count, size)
    block = functools.lru_cache(1)(lambda first: grid.rows(first, size))  # only a cluster asks for later ones first
    blocks = map(block, firsts)
    outcomes = outcomes_of(
        model, runs, rows, blocks, grid.count, rtol=question.rtol, atol=question.atol, workers=question.workers
    )
    with closing(outcomes), Progress("runs", grid.count, alone=len(firsts) > 1) as progress:
        for first, outcome in zip(firsts, outcomes, strict=True):
            values = block(first)
            standing.take(outcome, values, first, most_failures)
            yield _table(question, first, values, outcome)
            progress.advance(len(values))


def _table(question: Question, first: int, values: Array, outcome: Outcome) -> Mapping[str, Any]:
    runs, rows = question.runs, question.rows
    taken = {"t", question.dates, *runs.varied, *runs.headings, *runs.summaries}
    labels = question.grid.labels_of(first, len(values))
    labels = {f"{key} (table)" if key in taken else key: x for key, x in labels.items()}
    table = labels | dict(zip(runs.varied, values.T, strict=True))
    answers = dict(zip(runs.summaries, outcome.summaries.T, strict=True))
    if rows and (each := len(rows.times)):
        shown = set(runs.headings)
        # A varied compartment has a column of its own, so the value that it starts from needs another heading.
        table = {f"{key}(0)" if key in shown else key: np.repeat(x, each) for key, x in table.items()}
        table["t"] = np.tile(rows.times, len(values))
        table |= {key: outcome.table[:, :, k].ravel() for k, key in enumerate(runs.headings)}
        answers = {key: np.repeat(x, each) for key, x in answers.items()}
    return with_dates(table | answers, question.model.calendar, question.dates)
