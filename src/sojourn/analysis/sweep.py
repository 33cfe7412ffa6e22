"""Many runs over a grid or a table of values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.analysis.rows import Rows
from sojourn.analysis.runs import Array, Runs
from sojourn.engine.solver import RTOL
from sojourn.model.errors import InputError, Notice
from sojourn.model.model import Model
from sojourn.model.result import Columns, Result

MOST_RUNS = 20_000_000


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
    _varied: tuple[str, ...]
    _summaries: tuple[str, ...]
    _added: tuple[str, ...]
    _shape: tuple[int, ...]  # of the grid, or empty if a table gave values
    _rows: int  # for each run; 0 in a table of summaries
    failed: tuple[Failure, ...]

    def _json(self) -> dict[str, Any]:
        return {"table": self._table, "failed": [vars(failure) for failure in self.failed]}

    def _columns(self) -> Columns:
        return self._table


def crossed(table: Mapping[str, Array], grid: Mapping[str, Array]) -> Array:
    """A row for each run: each row of the table with each point of the grid, the last name varying fastest."""
    factors = [[*table.values()]] * bool(table) + [[values] for values in grid.values()]
    shape = [len(factor[0]) for factor in factors]
    if (count := math.prod(shape)) > MOST_RUNS:
        cause = f"the sweep would have {count:,} runs, and the limit is {MOST_RUNS:,}"
        raise InputError("E353", cause, "Take fewer values, or split the sweep.")
    values = np.empty((*shape, len(table) + len(grid)))
    for k, (axis, column) in enumerate((axis, column) for axis, factor in enumerate(factors) for column in factor):
        values[..., k] = column.reshape([-1 if other == axis else 1 for other in range(len(shape))])
    return values.reshape(count, -1)


def sweep(
    model: Model,
    runs: Runs,
    rows: Rows | None,
    values: Array,
    *,
    added: Sequence[str] = (),
    shape: tuple[int, ...] = (),
    rtol: float | None = None,
    atol: float | None = None,
    workers: int | None = None,
    notices: Sequence[Notice] = (),
) -> Sweep:
    outcome = runs.run(rows, values, rtol=rtol or RTOL, atol=atol, workers=workers)
    lost = np.flatnonzero(outcome.failed | np.isnan(outcome.summaries).any(axis=1)).tolist()
    failed = tuple(Failure(run, runs.error(outcome, run).message) for run in lost)
    found = [*model.notices, *notices, *runs.unused(), *runs.notices(outcome, rows)]
    if failed:
        cause = f"{len(failed):,} of {len(values):,} runs failed and have no values"
        found.append(Notice("W508", f"{cause}; the first is row {failed[0].row}: {failed[0].message}"))
    found += runs.spot_check(outcome, rows, values, rtol or RTOL, workers)

    each = len(rows.times) if rows else 0
    table = dict(zip(runs.varied, values.T, strict=True))
    answers = dict(zip(runs.summaries, outcome.summaries.T, strict=True))
    if rows and each:
        # A varied compartment has a column of its own, so the value that it starts from needs another heading.
        table = {f"{key}(0)" if key in runs.columns else key: np.repeat(x, each) for key, x in table.items()}
        table["t"] = np.tile(rows.times, len(values))
        table |= {key: outcome.table[:, :, k].ravel() for k, key in enumerate(runs.columns)}
        answers = {key: np.repeat(x, each) for key, x in answers.items()}
    return Sweep(
        _model=model,
        _table=table | answers,
        _varied=tuple(table)[: len(runs.varied)],
        _summaries=tuple(answers),
        _added=tuple(added),
        _shape=shape,
        _rows=each,
        failed=failed,
        warnings=tuple(found),
    )
