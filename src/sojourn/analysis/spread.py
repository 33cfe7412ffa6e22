"""Solves runs here, or in pieces on the current cluster. No run depends on another, so the outcome is the same."""

import functools
import itertools
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from sojourn.analysis.rows import Rows
from sojourn.analysis.runs import Array, Outcome, Runs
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
        yield from (runs.run(rows, values, rtol=rtol, atol=atol, workers=workers) for values in blocks)
        return
    even = -(-count // (cluster.TASKS_PER_SLOT * chosen.slots))
    size = max(1, min(even, MOST_RUNS_IN_TASK, MOST_CELLS_IN_TASK // max(cells_of_run(runs, rows), 1)))

    def pieces(values: Array) -> list[Array]:
        require_cells(len(values), len(rows.times) if rows else 0, len(runs.headings))
        return [values[first : first + size] for first in range(0, len(values), size)]

    # The cluster works ahead on later blocks while an earlier one is taken up.
    ahead, behind = itertools.tee(map(pieces, blocks))
    recipe = model, dict(runs.columns), dict(runs.summaries), tuple(runs.varied)
    work = functools.partial(_solved, rows=rows, rtol=rtol, atol=atol)
    with closing(chosen.map(Runs, recipe, work, itertools.chain.from_iterable(ahead))) as answers:
        for block in behind:
            parts = []
            with Progress("runs", sum(map(len, block))) as progress:
                for piece in block:
                    parts.append(next(answers))
                    progress.advance(len(piece))
            yield _joined(parts, runs)


def _solved(runs: Runs, values: Array, rows: Rows | None, rtol: float, atol: float | None) -> Outcome:
    outcome = runs.run(rows, values, rtol=rtol, atol=atol, workers=1)
    if outcome.batch is None:
        return outcome
    left_behind: dict[str, Any] = {"solver": None}
    return replace(outcome, batch=replace(outcome.batch, **left_behind))


def _joined(parts: Sequence[Outcome], runs: Runs) -> Outcome:
    whole = parts[0].joined(*parts[1:])
    return replace(whole, batch=replace(whole.batch, solver=runs.solver)) if whole.batch and runs.solver else whole
