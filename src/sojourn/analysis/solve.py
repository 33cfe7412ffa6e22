"""One trajectory, checked against itself at a tighter tolerance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn.analysis.rows import Rows, with_dates
from sojourn.analysis.runs import AIM, Array, Outcome, Runs, of_check, runs_of, tighter
from sojourn.engine.solver import RTOL, TIMED_STEPS, require_cells
from sojourn.model.errors import Notice
from sojourn.model.expr import INSTANTS, Expr, name
from sojourn.model.model import Model
from sojourn.model.result import Columns, Result
from sojourn.transforms.prepare import deterministic

LOOSER, CHECKED_ROWS = 10, 32


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(Result):
    """`error_estimate` is the largest relative change that the self-check saw."""

    _verb = "solve"
    _model: Model
    _table: Mapping[str, Array]
    _added: tuple[str, ...]
    _until: float
    _instants: frozenset[str]  # the summaries that are points in time
    of: Mapping[str, float]
    emptied: Mapping[str, float]
    error_estimate: float
    elasticities: Mapping[str, Mapping[str, float | None]] | None = None

    def _json(self) -> dict[str, Any]:
        found = {"table": self._table, "of": self.of, "emptied": self.emptied, "error_estimate": self.error_estimate}
        return found if self.elasticities is None else found | {"elasticities": self.elasticities}

    def _columns(self) -> Columns:
        return self._table


def state_columns(model: Model, asked: list[Expr]) -> dict[str, Expr]:
    """A column for each compartment, and then for each further variable of a network's pair equations."""
    shown = (x.name for x in model.definitions if x.shown)
    return {key: name(key) for key in (*model.names, *deterministic(model, asked).names, *shown)}


def solve(
    model: Model,
    rows: Rows,
    added: Mapping[str, Expr],
    summaries: Mapping[str, Expr],
    rtol: float | None = None,
    atol: float | None = None,
    dates: str | None = None,
) -> Solution:
    """`dates` is the heading of a column of dates."""
    require_cells(1, len(rows.times), model.size)  # at once, since a large model is slow to set up
    columns = state_columns(model, [*added.values(), *summaries.values()]) | dict(added)
    runs = runs_of(model, columns, summaries)
    outcome, error, where = _checked(runs, rows, rtol, atol)
    assert outcome.batch
    of = dict(zip(summaries, outcome.summaries[0].tolist(), strict=True))
    notices = [*model.notices, *runs.notices(outcome, rows)]
    notices += [Notice("W506", f"`{heading}` has no value") for heading, value in of.items() if math.isnan(value)]
    notices += of_check(error, where, bool(outcome.checked and outcome.checked[2]))
    times = outcome.batch.emptied[0, : runs.model.size]
    table = {"t": rows.times} | dict(zip(runs.headings, outcome.table[0].T, strict=True))
    return Solution(
        _model=model,
        _table=with_dates(table, model.calendar, dates),
        _instants=frozenset(heading for heading, summary in summaries.items() if summary.op in INSTANTS),
        _added=tuple(added),
        _until=rows.until,
        of=of,
        emptied={runs.model.flat_names[k]: float(times[k]) for k in np.flatnonzero(~np.isnan(times))},
        error_estimate=error,
        warnings=tuple(notices),
    )


def _checked(runs: Runs, rows: Rows, rtol: float | None, atol: float | None) -> tuple[Outcome, float, str]:
    """The user's tolerances are kept. Otherwise the answer is the tightest of up to three runs."""
    tolerance, steps = rtol or RTOL, TIMED_STEPS
    first = runs.run(rows, rtol=tolerance, atol=atol, emptied=True)
    if first.failed[0]:
        raise runs.error(first, 0)
    if first.checked:
        return first, *first.checked[:2]
    assert runs.solver
    costly = runs.model.shapes or runs.solver.system.by_quadrature
    if costly and not (rtol or atol) and (found := _cheap_check(runs, rows, first))[0] <= AIM:
        return first, *found
    for _ in range(2):
        tolerance, steps = tighter(tolerance), 3 * steps + 1  # other steps, too, lest both runs miss one short bump
        second = runs.run(rows, rtol=tolerance, fewest_steps=steps, emptied=True, quick=False)
        error, where = runs.disagreement(first, second)
        if rtol or atol or second.failed[0]:
            break
        first = second
        if error <= AIM:
            break
    return first, error, where


def _cheap_check(runs: Runs, rows: Rows, first: Outcome) -> tuple[float, str]:
    """Against a looser run with fewer rows, whose error is the larger. With arrays, rows cost as much as steps."""
    assert runs.solver
    stride = 1 if any(runs.solver.system.resets) else 1 + len(rows.times) // CHECKED_ROWS
    picked = slice((len(rows.times) - 1) % stride, None, stride)
    fewer = Rows(rows.until, rows.times[picked], rows.starts[picked])
    looser = runs.run(fewer, rtol=LOOSER * RTOL, fewest_steps=3 * TIMED_STEPS + 1, quick=False)
    return runs.disagreement(looser, replace(first, table=first.table[:, picked]))
