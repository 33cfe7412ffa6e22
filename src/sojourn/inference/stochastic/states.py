"""The filtered states, the predictions one row ahead, and the forecast, pooled over draws of the parameters."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit.bands import SERIES_COLUMNS, predictive, quantiles
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.scores import LEVELS
from sojourn.inference.stochastic.filtering import Filter
from sojourn.inference.stochastic.noisy import Noisy
from sojourn.model.errors import Notice, RunError
from sojourn.model.expr import Expr

DRAWS, SAMPLES, MOST_NUMBERS = 40, 4000, 30_000_000
Table = dict[str, Array]


@dataclass(frozen=True, eq=False)
class States:
    table: Table
    quantiles: dict[str, Array]  # of each series, by level and row
    curves: dict[str, Table]  # the compartments, then the added columns
    notices: list[Notice]


def states(noisy: Noisy, shown: Experiment, best: Array, draws: Array | None, added: Mapping[str, Expr]) -> States:
    """`shown` has all rows and all data, of which the filter sees only those that were fitted. `best` are values."""
    sieve, times = Filter(*noisy.recipe, [*added.values()]), shown.rows.times
    names, generator = [*shown.model.names, *added], noisy.generator
    chosen = best[None] if draws is None else draws[np.linspace(0, len(draws) - 1, DRAWS).astype(int)]
    each = max(min(SAMPLES, MOST_NUMBERS // (len(times) * (len(names) + 2 * len(shown.series)))) // len(chosen), 1)
    records, particles = list[tuple[Array, Array]](), max(noisy.particles, each)
    for values, seed in zip([*chosen, best], noisy.seeds(len(chosen) + 1), strict=True):
        with suppress(RunError):
            if values is not best or not records:
                found = sieve.run(values, particles, seed, workers=noisy.workers, rows=shown.rows, record=True)
                assert found.states is not None and found.arguments is not None
                picked = generator.permutation(found.states.shape[1])[:each]
                records += [(found.states[:, picked], found.arguments[:, picked])] * (found.failed_row is None)
    notices = []
    if len(records) < 0.9 * len(chosen):
        cause = f"{len(chosen) - len(records)} of the {len(chosen)} filters for the bands failed and are left out"
        notices.append(Notice("W907", f"{cause}, so the bands may be too narrow; give more --particles"))
    blank = np.full((len(times), 1, len(names)), np.nan), np.full((len(times), 1, len(shown.series), 2), np.nan)
    seen_states, arguments = (np.concatenate(x, axis=1).swapaxes(0, 1) for x in zip(*records or [blank], strict=True))
    table, ahead = {"t": times}, {}
    with np.errstate(all="ignore"):
        for k, series in enumerate(shown.series):
            pairs, seen = arguments[:, :, k], np.full(len(times), np.nan)
            new, seen[series.rows] = predictive(series, pairs, generator), series.values
            ahead[series.name], mean = quantiles(new, LEVELS), series.family.centre(*pairs.T).mean(axis=1)
            low, high = (ahead[series.name][LEVELS.index(x)] for x in (0.025, 0.975))
            residuals = (seen - new.mean(axis=0)) / np.maximum(new.std(axis=0), 0.5 * series.family.counts)
            table |= zip((series.name + x for x in SERIES_COLUMNS), (seen, mean, low, high, residuals), strict=True)
    bands = (quantiles(x, [0.5, 0.025, 0.975]) for x in seen_states.transpose(2, 0, 1))
    curves = {
        key: dict(zip(("t", "value", "low", "high"), (times, *x), strict=True))
        for key, x in zip(names, bands, strict=True)
    }
    return States(table, ahead, curves, notices)
