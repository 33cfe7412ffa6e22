"""Joint draws of the parameters, and the table of data, fit and predictive band."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit.experiment import Series
from sojourn.inference.fit.likelihood import Likelihood, Replicates
from sojourn.inference.fit.predictor import Predictor
from sojourn.inference.fit.scores import LEVELS
from sojourn.inference.fit.search import local_search

DRAWS = 1000
FEWEST_DRAWS = 100
DRAW_WORK = 4e7  # solver steps for one gradient of each draw; a costly model gets fewer draws
BAND_SAMPLES = 4000
SERIES_COLUMNS = ("", "_fit", "_low", "_high", "_residual")  # how their headings end


def affordable_draws(likelihood: Likelihood, point: Array, *, informed: bool = True) -> int:
    """The search for each needs the information too, if it is `informed`."""
    cost = likelihood.steps(point) * (1 + 2 * len(point)) if informed else likelihood.gradient_cost(point) / 2
    return int(min(max(DRAW_WORK / (30 * cost + 1), FEWEST_DRAWS), DRAWS))


def bootstrap(
    likelihood: Likelihood, truths: Array, plausible: Array, generator: np.random.Generator, count: int
) -> Array:
    """Fits to data drawn from the model at each of `truths` in turn (Efron and Tibshirani, 1993, section 6.5).

    Each starts from one of the `plausible` points, so that draws also spread along what the data cannot fix. A penalty
    is a Gaussian prior, and each fit draws its centre anew, so that the draws have the Bayesian covariance (Bardsley
    and others, SIAM J. Sci. Comput. 36, 2014). Fits that fail are left out.
    """
    turns = np.arange(count) % len(truths)
    data = [series.sample(generator, a[turns], b[turns]) for series, a, b in likelihood.predictions(truths)]
    precisions, directions = np.linalg.eigh(likelihood.penalty)
    penalised = precisions > 1e-12 * precisions[-1]
    noise = generator.standard_normal((count, penalised.sum())) / np.sqrt(precisions[penalised])
    replicates = Replicates(data, truths[turns] + noise @ directions[:, penalised].T)
    starts = plausible[generator.integers(len(plausible), size=count)]
    found = local_search(likelihood, starts, enough=1e-3, most=60, rtol=1e-8, data=replicates)
    return found.points[found.gain < 0.1]


def table(
    likelihood: Likelihood, best: Array, draws: Array | None, spread: Array | None, generator: np.random.Generator
) -> tuple[dict[str, Any], dict[str, Array]]:
    """For each series its data, fit, 95% predictive band and residual; and of a single experiment, its quantiles.

    `draws` are values. With none the band is linearised, from the covariance `spread`, or else shows the noise alone.
    """
    points = None if draws is None else likelihood.space.scaled(draws)
    found = [_part(x, best, points, spread, generator) for x in likelihood.predictors]
    if len(found) == 1:
        return found[0]
    parts = [part for part, _ in found]
    names = [x.name for x, part in zip(likelihood.experiments, parts, strict=True) for _ in part["t"]]
    keys = dict.fromkeys(key for part in parts for key in part)
    blank = [np.full(len(part["t"]), np.nan) for part in parts]
    columns = {
        key: np.concatenate([part.get(key, gap) for part, gap in zip(parts, blank, strict=True)]) for key in keys
    }
    return {"experiment": names} | columns, {}


def _part(
    predictor: Predictor,
    best: Array,
    draws: Array | None,
    spread: Array | None,
    generator: np.random.Generator,
) -> tuple[dict[str, Any], dict[str, Array]]:
    rows, ahead = predictor.experiment.rows, {}
    fitted = predictor.arguments(best[None], rows)[0]
    samples = max(400, min(BAND_SAMPLES, 4_000_000 // len(rows.times)))
    if draws is not None:
        drawn = predictor.arguments(draws[:: -(-len(draws) // samples)], rows, 1e-8)
    elif spread is not None:
        jacobian = predictor.with_derivatives(best[None], rows)[0, predictor.places(rows), 1:][:, :, predictor.columns]
        own = spread[np.ix_(predictor.own, predictor.own)]
        errors = np.sqrt(np.maximum((np.einsum("rpka,pq->rqka", jacobian, own, optimize=True) * jacobian).sum(1), 0))
    # A row with replicates is repeated for each.
    repeats = np.max([np.bincount(x.rows, minlength=len(rows.times)) for x in predictor.experiment.series], axis=0)
    row_of = np.repeat(np.arange(len(rows.times)), np.maximum(repeats, 1))
    columns: dict[str, Any] = {"t": rows.times[row_of]}
    with np.errstate(all="ignore"):
        for k, series in enumerate(predictor.experiment.series):
            family, (a, b) = series.family, fitted[:, k].T
            if draws is not None:
                pairs = drawn[np.arange(samples) % len(drawn), :, k]
            else:
                noise = generator.standard_normal((samples, *fitted[:, k].shape)) * (
                    0 if spread is None else errors[:, k]
                )
                factor = np.exp(np.clip(noise / (fitted[:, k] + 1e-300), -5, 5))
                pairs = np.where([family.positive, True], fitted[:, k] * factor, fitted[:, k] + noise)
            ahead[series.name] = quantiles(predictive(series, pairs, generator), LEVELS)[:, row_of]
            low, high = (ahead[series.name][LEVELS.index(level)] for level in (0.025, 0.975))
            order = np.argsort(series.rows, kind="stable")
            ranked = series.rows[order]
            seen = np.full(len(row_of), np.nan)
            seen[np.searchsorted(row_of, ranked) + np.arange(len(ranked)) - np.searchsorted(ranked, ranked)] = (
                series.values[order]
            )
            found = (
                seen,
                family.centre(a, b)[row_of],
                low,
                high,
                series.residuals(seen, a[row_of], b[row_of]),
            )
            columns |= {series.name + end: x for end, x in zip(SERIES_COLUMNS, found, strict=True)}
    return columns, ahead


def predictive(series: Series, pairs: Array, generator: np.random.Generator) -> Array:
    """An observation for each pair of arguments, by sample and row. A row with mostly invalid ones has none."""
    a, b = pairs[..., 0], pairs[..., 1]
    valid = np.isfinite(series.log_density(not series.family.counts, a, b))
    if series.family.counts and not valid.all():  # 0 is impossible too where every trial succeeds
        valid |= np.isfinite(series.log_density(np.round(series.family.centre(a, b)), a, b))
    safe = np.where(valid[..., None], pairs, 0.5)
    return np.where(valid & (valid.mean(axis=0) > 0.5), series.sample(generator, safe[..., 0], safe[..., 1]), np.nan)


def quantiles(samples: Array, levels: Sequence[float]) -> Array:
    """Of each column's values, passing over NaN."""
    ordered, counts = np.sort(samples, axis=0), (~np.isnan(samples)).sum(axis=0)
    places = np.round(np.outer(levels, np.maximum(counts - 1, 0))).astype(int)
    return np.take_along_axis(ordered, places, axis=0)
