"""Scores a forecast against the rows that were held out, and lays it out as the forecast hubs take it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.analysis.rows import with_dates
from sojourn.engine.solver import Array
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.options import Options
from sojourn.model.errors import Notice
from sojourn.model.model import Model
from sojourn.model.names import split_name

LEVELS = (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)  # those of the COVID-19 and influenza hubs


@dataclass(frozen=True)
class Score:
    """The shares of the held-out values within the central bands, and their mean weighted interval score."""

    coverage_50: float
    coverage_95: float
    wis: float


@dataclass(frozen=True, eq=False)
class Forecast:
    """The rows after `origin`, the last that was fitted. Each series has its quantiles by level and row."""

    origin: float
    times: Array
    quantiles: Mapping[str, Array]


def scored(quantiles: Array, seen: Array) -> Score:
    """Over these levels, the weighted interval score is twice the mean quantile loss (Bracher, Ray, Gneiting and Reich,
    PLoS Comput. Biol. 17, 2021)."""

    def coverage(low: float, high: float) -> float:
        return float(np.mean((quantiles[LEVELS.index(low)] <= seen) & (seen <= quantiles[LEVELS.index(high)])))

    loss = ((seen <= quantiles) - np.array(LEVELS)[:, None]) * (quantiles - seen)
    return Score(coverage(0.25, 0.75), coverage(0.025, 0.975), float(2 * loss.mean()))


def outcome(
    experiments: Sequence[Experiment], table: dict[str, Array], quantiles: dict[str, Array], options: Options
) -> tuple[Forecast | None, dict[str, Score], list[Notice]]:
    """The forecast that a table holds, and its scores. Its residuals are taken out of the table."""
    if len(experiments) > 1 or not (options.forecast or options.holdout):
        return None, {}, []
    origin, score, notices = experiments[0].rows.until, {}, []
    later = table["t"] > origin
    for key, found in quantiles.items():
        table[f"{key}_residual"][later] = np.nan  # it would leave out all but the noise of the observation
        if np.isnan(table[f"{key}_fit"][later]).any() or np.isnan(found[:, later]).any():
            cause = (
                f"the forecast of `{key}` has empty cells: the run fails, or a `series` ends too soon and needs `hold`"
            )
            notices.append(Notice("W506", cause))
        elif (held := later & ~np.isnan(table[key])).any():
            score[key] = scored(found[:, held], table[key][held])
    return (
        Forecast(origin, table["t"][later], {key: x[:, later] for key, x in quantiles.items()}),
        score,
        notices,
    )


def hub_table(forecast: Forecast, model: Model) -> dict[str, Any]:
    """The hubverse's model output: the task's columns, then `output_type`, `output_type_id` and `value`.

    A stratum gets a column of its own name. With no calendar there are times in place of the dates.
    """
    shape = len(forecast.quantiles), len(forecast.times), len(LEVELS)
    series, row, level = np.indices(shape).reshape(3, -1)
    names = [split_name(key) for key in forecast.quantiles]

    def dated(heading: str, times: Array) -> dict[str, Any]:
        dates = with_dates({"t": times}, model.calendar, "date").get("date")
        return {f"{heading}_time": times} if dates is None else {f"{heading}_date": dates}

    strata: dict[str, list[str | None]] = {}
    for k, (_, labels) in enumerate(names):
        for label in labels:
            owners = (key for key, own in model.strata if label in own and not strata.get(key, [None] * len(names))[k])
            strata.setdefault(next(owners, "stratum"), [None] * len(names))[k] = label
    own = {
        **dated("origin", np.full(len(row), forecast.origin)),
        "target": [names[k][0] for k in series],
        "horizon": row + 1,
        **dated("target_end", forecast.times[row]),
    }
    values = np.array([*forecast.quantiles.values()])[series, level, row]
    output = {
        "output_type": ["quantile"] * len(row),
        "output_type_id": np.array(LEVELS)[level],
        "value": values.astype(np.int64) if (values % 1 == 0).all() and values.max() < 2**53 else values,
    }
    taken = own.keys() | output.keys()
    return own | {key + "_" * (key in taken): [x[k] for k in series] for key, x in strata.items()} | output
