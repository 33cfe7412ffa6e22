"""The verb `sweep`."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

from sojourn.analysis import sweep as analysis
from sojourn.analysis.runs import runs_of
from sojourn.analysis.solve import state_columns
from sojourn.api import arguments
from sojourn.api.arguments import Added, Texts, Time, Times
from sojourn.api.draws import read_values
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model
from sojourn.engine.cluster import Executor, using
from sojourn.engine.solver import RTOL, require_cells
from sojourn.model.errors import InputError, Notice

if TYPE_CHECKING:
    from sojourn.io.grid import Source


@public
def sweep(
    model: ModelLike,
    *,
    vary: Mapping[str, Times] | None = None,
    table: "Source | None" = None,
    until: Time | None = None,
    step: float | None = None,
    at: Times | None = None,
    of: Texts | None = None,
    add: Added | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
) -> analysis.Sweep:
    """Solve a model for many values of its parameters or initial values.

    The result's `table` has a row for each run, with the summaries `of`. With `step` or `at` it has a row for each run
    and time, with the compartments and the columns `add`. A run that fails has empty cells, and its reason is in
    `failed`.
    """
    read, notices = as_model(model), list[Notice]()
    core, path = read._form, arguments.output(out, ".parquet", table)
    given = vary or {}
    grid = {key: arguments.times(core, values, f"--vary for `{key}`") for key, values in given.items()}
    listed, labels = ({}, {}) if table is None else read_values(read, table, notices, bool(grid))
    if not grid and not listed:
        raise InputError("E352", "nothing is varied", "Give --vary, as in --vary beta=0.1,0.5,1, or --table.")
    for key in grid.keys() & listed.keys():
        raise InputError(
            "E304", f"--vary and --table both give `{key}`", "Give it once, or hold it at one value with --set."
        )
    asked, long = arguments.asked(read, add, of, [*listed, *grid], rtol), step is not None or at is not None
    core, added, dates, summaries = asked.core, asked.added, asked.dates, asked.summaries
    if not long and (added or dates or not summaries):
        cause = "--add needs rows" if added or dates else "nothing is asked of the runs"
        raise InputError(
            "E352", cause, "Give --step or --at for trajectories, or --of for summaries such as 'peak(I)'."
        )
    values = analysis.Grid(listed, grid, path is not None, labels)
    if long:  # at once, since a large model is slow to set up
        count = len(arguments.rows(until, step, at, model=read).times)
        require_cells(1 if path else values.count, count, core.size)
    columns = state_columns(core, [*added.values(), *summaries.values()]) | added if long else {}
    runs = runs_of(core, columns, summaries, [*listed, *grid])
    rows = arguments.rows(until, step, at, needed=False, model=read) if runs.solver or until is not None else None
    dated = frozenset(key for key, x in given.items() if arguments.holds_dates(x))
    rtol, atol = rtol or RTOL, atol or None
    question = analysis.Question(core, runs, rows, values, tuple(added), rtol, atol, workers, dates, dated)
    with using(executor):
        return analysis.sweep(question, notices, path)
