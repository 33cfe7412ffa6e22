"""The runs of each scenario, deterministic or random."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sojourn.analysis.paths import drawn_on, path_generator
from sojourn.analysis.runs import Array, runs_of
from sojourn.analysis.scenarios.question import BASELINE, Question, within
from sojourn.analysis.spread import outcome_of
from sojourn.engine.solver import RTOL, require_cells
from sojourn.model.errors import InputError, Notice, RunError
from sojourn.transforms.scenarios import under_any

LEVELS = (0.5, 0.025, 0.975)


@dataclass(frozen=True, eq=False)
class Course:
    """What one scenario gave."""

    summaries: Array  # run by summary; NaN where there is no value
    bands: Array  # level by row by column
    failed: Mapping[int, str]  # why, by run
    notices: tuple[Notice, ...]


def _bands(tables: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.quantile(tables, LEVELS, axis=0))


def _finite(summaries: Array) -> Array:
    """An infinite value has no difference from another."""
    return np.where(np.isfinite(summaries), summaries, np.nan)


def solved(question: Question, workers: int | None) -> Iterator[Course]:
    rows, inputs = question.rows, question.inputs
    values = np.column_stack([*inputs.values(), np.empty((question.count, 0))])
    columns = question.columns if rows else {}
    require_cells(question.count, len(rows.times) if rows else 0, len(columns))
    compiled = {}
    for key, model in question.models.items():  # all first, since one may be refused
        with within(key):
            compiled[key] = runs_of(model, columns, question.summaries, [*inputs])
    for key, runs in compiled.items():
        with within(key):
            if runs.solver and not rows:
                raise InputError("E350", "the run has no end", "Give --until T.")
            outcome = outcome_of(question.models[key], runs, rows, values, workers)
            outcome = replace(outcome, summaries=_finite(outcome.summaries))
            lost = np.flatnonzero(outcome.failed | np.isnan(outcome.summaries).any(axis=1)).tolist()
            if outcome.failed.all() or np.isnan(outcome.summaries).all(axis=0).any():
                raise runs.error(outcome, 0)
            notices = (*runs.notices(outcome, rows), *runs.spot_check(outcome, rows, values, RTOL, workers))
        failed = {run: runs.error(outcome, run).message for run in lost}
        yield Course(outcome.summaries, _bands(outcome.table[~outcome.failed]), failed, notices)


def simulated(question: Question, runs: int, seed: int, workers: int | None) -> Iterator[Course]:
    """All scenarios are one process, so that a run takes the same steps in each until they differ."""
    from sojourn.analysis import simulate

    assert question.rows
    count, asked_for = runs * question.count, [*question.columns.values(), *question.summaries.values()]
    walking, later = drawn_on(
        question.model, question.rows.until, question.draws, count, path_generator(seed), asked_for
    )
    rows, question = question.rows, replace(question, model=walking)
    model, picker = under_any(question.models[BASELINE], [*question.changes.values()])
    added = {key: x for key, x in question.columns.items() if key not in model.names}
    asked = simulate.Question(replace(model, notices=()), rows, added, question.summaries, None, {}, "bands")
    asked = replace(asked, table=question.inputs, rounded=True, in_step=True, leap=question.leap)
    places = [asked.headings.index(key) for key in question.columns]
    for k, key in enumerate(question.models):
        with within(key):
            found = simulate.simulate(asked, runs, seed, workers, own={**later, picker: np.full(count, float(k))})
            summaries, failed = _finite(found._sample.summaries), dict[int, str]()
            for heading, column in zip(question.summaries, np.isnan(summaries).T, strict=True):
                if column.all():
                    raise RunError("E503", f"`{heading}` has no value", "Look for a division by zero.")
                failed |= dict.fromkeys(np.flatnonzero(column).tolist(), f"`{heading}` has no value")
        notices = tuple(x for x in found.warnings if x.code not in ("W507", "W870"))  # those are said once for all
        yield Course(summaries, _bands(found._sample.tables[:, :, places]), dict(sorted(failed.items())), notices)
