"""The verb `sweep`."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

from sojourn.analysis import sweep as analysis
from sojourn.analysis.runs import runs_of
from sojourn.analysis.solve import state_columns
from sojourn.api import arguments
from sojourn.api.arguments import Numbers, Texts
from sojourn.api.model import ModelLike, as_model
from sojourn.engine.cluster import Executor, using
from sojourn.engine.solver import RTOL
from sojourn.model.errors import InputError, Notice

if TYPE_CHECKING:
    from sojourn.io.grid import Source


def sweep(
    model: ModelLike,
    *,
    vary: Mapping[str, Numbers] | None = None,
    table: "Source | None" = None,
    until: float | None = None,
    step: float | None = None,
    at: Numbers | None = None,
    of: Texts | None = None,
    add: Mapping[str, str] | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
) -> analysis.Sweep:
    """Solve a model for many values of its parameters or initial values.

    `vary` maps names to their values; several names make a grid, the last varying fastest. `table` is a file or a
    DataFrame with a row for each run, and crosses with the grid; a name that was `set` keeps that value. The result's
    `table` has a row for each run, with the summaries `of`. With `step` or `at` it has a row for each run and time,
    with the compartments and the columns `add`. A run that fails has empty cells, and its reason is in `failed`.

    `executor` is a `concurrent.futures` executor, a Dask client or the address of a Dask scheduler, to run them on.
    `out` names a `.parquet` file to which the table is streamed; the result then reads its `table` from there.
    """
    read, notices = as_model(model), list[Notice]()
    core, path = read._core, arguments.output(out, ".parquet", table)
    given = arguments.mapping(vary, "--vary", '{"beta": [0.2, 0.3]}')
    grid = {key: arguments.array(values, f"--vary {key}") for key, values in given.items()}
    listed = {}
    if table is not None:
        from sojourn.io.series import read_numeric_table

        known = [x.name for part in (core.parameters, core.definitions, core.variables) for x in part]
        listed = {key: arguments.array(x, "--table") for key, x in read_numeric_table(table, known, notices).items()}
        for key in [key for key in listed if key in read._set_names]:
            notices.append(
                Notice("W511", f"`{key}` keeps the value that it was set to, and the table's column is not used")
            )
            del listed[key]
    if not grid and not listed:
        raise InputError("E352", "nothing is varied", "Give --vary, as in --vary beta=0.1:1:10, or --table.")
    for key in grid.keys() & listed.keys():
        raise InputError(
            "E304", f"--vary and --table both give `{key}`", "Give it once, or hold it at one value with --set."
        )
    summaries, added, long = (
        arguments.summaries(read, of),
        arguments.added(read, add),
        step is not None or at is not None,
    )
    if not long and (added or not summaries):
        cause = "--add needs rows" if added else "nothing is asked of the runs"
        raise InputError(
            "E352", cause, "Give --step or --at for trajectories, or --of for summaries such as 'peak(I)'."
        )
    (rtol, atol), workers = arguments.tolerances(rtol, atol), arguments.count(workers, "--workers")
    values = analysis.Grid(listed, grid, streamed=path is not None)
    columns = state_columns(core, [*added.values(), *summaries.values()]) | added if long else {}
    runs = runs_of(core, columns, summaries, [*listed, *grid])
    rows = arguments.rows(until, step, at, needed=False) if runs.solver or until is not None else None
    question = analysis.Question(core, runs, rows, values, tuple(added), rtol or RTOL, atol, workers)
    with using(executor):
        return analysis.sweep(question, notices, path)
