"""Runs a sensitivity study, and says what its indices are worth."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sojourn.analysis.rows import Rows
from sojourn.analysis.runs import AIM, Array, Outcome, Runs
from sojourn.analysis.sobol import estimators, points
from sojourn.analysis.sobol.correlations import partial_rank_correlations
from sojourn.analysis.sobol.result import Failure, Index, Sobol
from sojourn.analysis.spread import outcome_of
from sojourn.engine import cluster
from sojourn.engine.solver import RTOL
from sojourn.model.errors import Error, InputError, Notice, RunError
from sojourn.model.model import Model

MOST_NUMBERS = 100_000_000  # runs times inputs
RAREST = 1000  # points drawn for each that meets the condition
ROUNDING = 1e-13
WIDE = 0.3  # an interval that says little


@dataclass(frozen=True)
class Study:
    """`quantiles` go with `runs.varied`. `condition` has one summary, which is true where the inputs are allowed."""

    model: Model
    runs: Runs
    rows: Rows | None
    quantiles: Sequence[points.Quantile]
    condition: Runs | None = None
    workers: int | None = None


def sobol(study: Study, samples: int, seed: int, notices: Sequence[Notice] = ()) -> Sobol:
    runs, found = study.runs, [*notices, *study.runs.unused()]
    if samples & (samples - 1):
        asked, samples = samples, 1 << samples.bit_length()
        found.append(Notice("W710", f"--samples is raised from {asked:,} to {samples:,}, the next power of 2"))
    count = samples * (2 if study.condition else len(runs.varied) + 2)
    if count * max(len(runs.varied), 5) > MOST_NUMBERS:
        cause = f"the study would have {count:,} runs, and the limit is {MOST_NUMBERS // max(len(runs.varied), 5):,}"
        raise InputError("E353", cause, "Take fewer --samples.")

    generator = np.random.default_rng(seed)
    if study.condition:
        inputs = np.array([_allowed(study, study.condition, samples, generator, found) for _ in range(2)])
        cause = "--given can make the inputs dependent, and a total index has no one meaning then"
        found.append(Notice("W711", f"{cause}, so there are none; first-order indices may overlap and add up past 1"))
    else:
        inputs = points.crossed(study.quantiles, samples, generator)
    values = inputs.reshape(count, -1)
    outcome = outcome_of(study.model, runs, study.rows, values, study.workers)
    answers = np.where(np.isfinite(outcome.summaries) & ~outcome.failed[:, None], outcome.summaries, np.nan)
    failed = _failures(runs, outcome, values, np.isnan(answers))
    found += [*runs.notices(outcome, study.rows), *_on_failures(failed, count)]
    found += runs.spot_check(outcome, study.rows, values, RTOL, study.workers) + cluster.notices()

    weights = estimators.resamples(generator, samples), estimators.resamples(generator, samples)
    indices, means, sds = {}, {}, {}
    for heading, column in zip(runs.summaries, answers.T, strict=True):
        y = column.reshape(-1, samples)
        size = float(np.nanmax(abs(y))) or 1.0
        mean, sd = (float(moment(y[:2] / size)) for moment in (np.nanmean, np.nanstd))
        if not sd > ROUNDING:
            estimates = [Index()] * len(runs.varied)
        elif study.condition:
            estimates = estimators.dependent(inputs, y, weights)
        else:
            estimates = estimators.independent(y, weights[0])
        if sd > ROUNDING:
            ranked = zip(estimates, partial_rank_correlations(inputs[:2], y[:2], weights), strict=True)
            estimates = [replace(index, prcc=x, prcc_interval=ends) for index, (x, ends) in ranked]
        indices[heading] = dict(zip(runs.varied, estimates, strict=True))
        means[heading], sds[heading] = mean * size, sd * size
        found += _doubts(heading, estimates, sd, runs.solver is not None)
    return Sobol(
        indices=indices,
        mean=means,
        sd=sds,
        samples=samples,
        runs=count,
        failed=failed,
        given=next(iter(study.condition.summaries)) if study.condition else None,
        seed=seed,
        warnings=tuple(dict.fromkeys(found)),
    )


def _allowed(study: Study, condition: Runs, samples: int, generator: np.random.Generator, found: list[Notice]) -> Array:
    """The first points of a sequence that meet the condition."""
    kept, met, drawn = [], 0, 0
    for values in points.draws(study.quantiles, samples, generator):
        outcome = outcome_of(study.model, condition, study.rows, values, study.workers)
        if outcome.failed.any() and not any(notice.code == "W712" for notice in found):
            cause = condition.error(outcome, int(np.argmax(outcome.failed))).message
            share = f"{outcome.failed.sum():,} of {len(values):,} points"
            found.append(Notice("W712", f"the run for --given failed at {share}, which count as not allowed: {cause}"))
        kept.append(values[~outcome.failed & (outcome.summaries[:, 0] > 0)])
        met, drawn = met + len(kept[-1]), drawn + len(values)
        if met >= samples:
            break
        if drawn > RAREST * (met + 20):
            cause = f"`{next(iter(condition.summaries))}` holds at {met:,} of {drawn:,} points"
            remedy = f"Narrow the ranges of --vary until it holds at 1 in {RAREST:,} or more."
            raise InputError("E711", cause, remedy)
    return np.concatenate(kept)[:samples]


def _error(runs: Runs, outcome: Outcome, run: int) -> Error:
    if outcome.failed[run] or np.isnan(outcome.summaries[run]).any():
        return runs.error(outcome, run)
    heading = list(runs.summaries)[int(np.argmax(np.isinf(outcome.summaries[run])))]
    return RunError("E503", f"`{heading}` is infinite", "Look for a division by 0, or an overflow.")


def _failures(runs: Runs, outcome: Outcome, values: Array, blank: NDArray[np.bool_]) -> tuple[Failure, ...]:
    if blank.all(axis=0).any():
        error = _error(runs, outcome, 0)
        raise type(error)(error.code, f"every run failed, the first since {error.cause}", error.remedy, error.span)
    return tuple(
        Failure(run, _error(runs, outcome, run).message, dict(zip(runs.varied, values[run].tolist(), strict=True)))
        for run in np.flatnonzero(blank.any(axis=1)).tolist()
    )


def _on_failures(failed: Sequence[Failure], count: int) -> Iterator[Notice]:
    if failed:
        at = ", ".join(f"{key} = {value:.6g}" for key, value in failed[0].at.items())
        cause = f"{len(failed):,} of {count:,} runs failed and are left out, which can bias the indices"
        yield Notice("W712", f"{cause}: narrow --vary, or use --given. The first, at {at}: {failed[0].message}")


def _doubts(heading: str, indices: Sequence[Index], spread: float, solved: bool) -> Iterator[Notice]:
    """`spread` is the summary's sd over its largest size."""
    widths = [high - low for index in indices for low, high in (index.first_interval, index.total_interval)]
    if not spread > ROUNDING:
        yield Notice("W713", f"`{heading}` does not vary, so it has no indices")
    elif solved and spread < AIM:
        cause = f"`{heading}` varies by only {spread:.2g} of its size"
        yield Notice("W713", f"{cause}, so its indices may describe the solver's error")
    elif any(math.isnan(index.first) for index in indices):
        yield Notice("W714", f"too few runs have a value of `{heading}` to give all its indices")
    elif any(width > WIDE for width in widths):
        remedy = "take more --samples, or its logarithm if a few runs dwarf the rest"
        yield Notice("W714", f"an interval for `{heading}` is {np.nanmax(widths):.2g} wide: {remedy}")
