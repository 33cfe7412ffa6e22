"""Solves runs here, or in pieces on the current cluster. No run depends on another, so the outcome is the same."""

import functools
import itertools
from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import replace
from typing import Any

from sojourn.analysis.rows import Rows
from sojourn.analysis.runs import Array, Levels, Outcome, Runs
from sojourn.engine import cluster
from sojourn.engine.solver import RTOL, require_cells
from sojourn.io.progress import Progress
from sojourn.model.model import Model

MOST_RUNS_IN_TASK = 16_384
MOST_CELLS_IN_TASK = 500_000


def cells_of_run(runs: Runs, rows: Rows | None) -> int:
    return len(rows.times) * len(runs.headings) if rows else 0


def outcome_of(model: Model, runs: Runs, rows: Rows | None, values: Array, workers: int | None) -> Outcome:
    (outcome,) = outcomes_of(model, runs, rows, [values], len(values), workers=workers)
    return outcome


def outcomes_of(
    model: Model,
    runs: Runs,
    rows: Rows | None,
    blocks: Iterable[Array],
    count: int,
    *,
    rtol: float = RTOL,
    atol: float | None = None,
    workers: int | None = None,
) -> Generator[Outcome, None, None]:
    """An outcome for each block of values; there are `count` runs in all. `runs` was compiled from `model`."""
    if (chosen := cluster.current()) is None:
        here = functools.partial(runs.solved, rows, atol=atol, workers=workers)
        yield from (runs.by_best_method(here, values, rtol, count) for values in blocks)
        return
    even = -(-count // (cluster.TASKS_PER_SLOT * chosen.slots))
    size = max(1, min(even, MOST_RUNS_IN_TASK, MOST_CELLS_IN_TASK // max(cells_of_run(runs, rows), 1)))

    def pieces(values: Array) -> list[Array]:
        require_cells(len(values), len(rows.times) if rows else 0, len(runs.headings))
        return [values[first : first + size] for first in range(0, len(values), size)]

    def spread(blocks: Iterable[Array], levels: Levels, rtol: float, **more: Any) -> Generator[Outcome, None, None]:
        # The cluster works ahead on later blocks while an earlier one is taken up.
        ahead, behind = itertools.tee(map(pieces, blocks))
        recipe = model, dict(runs.columns), dict(runs.summaries), tuple(runs.varied)
        settings: dict[str, Any] = {"atol": atol} | more
        work = functools.partial(_solved, rows=rows, levels=levels, rtol=rtol, **settings)
        with closing(chosen.map(Runs, recipe, work, itertools.chain.from_iterable(ahead))) as answers:
            for block in behind:
                parts = []
                with Progress("runs", sum(map(len, block))) as progress:
                    for piece in block:
                        parts.append(next(answers))
                        progress.advance(len(piece))
                yield _with_solver(parts[0].joined(*parts[1:]), runs.solver_at(levels))

    def one(values: Array, levels: Levels, rtol: float, **more: Any) -> Outcome:
        (outcome,) = spread([values], levels, rtol, **more)
        return outcome

    if runs.expanded:  # the method is chosen here, so that it does not depend on how the runs are shared out
        yield from (runs.by_best_method(one, values, rtol, count) for values in blocks)
    else:
        yield from spread(blocks, None, rtol)


def _solved(runs: Runs, values: Array, rows: Rows | None, levels: Levels, rtol: float, **settings: Any) -> Outcome:
    return _with_solver(runs.solved(rows, values, levels, rtol, workers=1, **settings), None)


def _with_solver(outcome: Outcome, solver: Any) -> Outcome:
    """Compiled code cannot travel."""
    return replace(outcome, batch=replace(outcome.batch, solver=solver)) if outcome.batch else outcome
