"""A fit's curves over time and its forecast, for a person."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.engine.solver import Array
from sojourn.inference.fit.result import Fit
from sojourn.inference.fit.scores import LEVELS
from sojourn.model.paths import WEEK, paths_of
from sojourn.model.result import Columns
from sojourn.show.text import dated, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_TABLES, MOST_AHEAD, LATEST = 3, 8, 4  # of each kind; rows after the end of the data, and up to it
DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
TALLEST = 3  # times the data: how far a forecast's band may stretch a linear axis


def _weekly(result: Fit) -> set[str]:
    return {x.name for x in paths_of(result._fitted) if not x.walks}


def curves(result: Fit) -> dict[str, Mapping[str, Array]]:
    """The added columns, the paths that none of those repeats, and else the filtered infected."""

    def repeats(column: Mapping[str, Array], path: Mapping[str, Array]) -> bool:
        steps = np.searchsorted(path["t"], column["t"] * (1 + 1e-12), side="right") - 1
        return bool(np.allclose(column["value"], path["value"][steps]))

    own = {key: x for key, x in result._paths.items() if not any(repeats(y, x) for y in result._added.values())}
    infected = {key: x for key, x in result._states.items() if key in (result._fitted.infected or result._states)}
    return dict(result._added) | {key: x for key, x in own.items() if key not in result._added} or infected


def _days(result: Fit) -> list[str]:
    start = result._fitted.start_date
    return [DAYS[(start.weekday() + k) % WEEK] if start else f"day {k}" for k in range(WEEK)]


def _band(low: Array, high: Array) -> list[str]:
    return [f"{number(a, 4)} to {number(b, 4)}" if a == a else "" for a, b in zip(low, high, strict=True)]


def _first(named: Mapping[str, Any]) -> Iterator[tuple[str, Any, str]]:
    """With the words that tell of the rest."""
    for k, (key, item) in enumerate([*named.items()][:MOST_TABLES]):
        yield key, item, f" (the first {MOST_TABLES} of {len(named)} are shown)" * (k + 1 == MOST_TABLES < len(named))


def _thinned(count: int) -> np.ndarray:
    """Of so many rows ahead: the first, and then those at whole weeks of daily data."""
    stride = 1 if count <= MOST_AHEAD else WEEK * -(-count // (WEEK * MOST_AHEAD))
    return np.unique([0, *range(stride - 1, count, stride), count - 1]) if count else np.zeros(0, int)


def tables(result: Fit) -> Iterator[tuple[str, Columns]]:
    """Each with its title."""
    calendar, ahead = result._fitted.calendar, result._forecast
    origin = ahead.origin if ahead else np.inf
    for key, curve, rest in _first(curves(result)):
        if key in _weekly(result) and key not in result._added:
            columns = {"day": _days(result), "effect": curve["value"], "95% band": _band(curve["low"], curve["high"])}
            yield f"{key}{rest}", columns
            continue
        past = int((curve["t"] <= origin).sum())
        rows = [*range(max(past - LATEST, 0), past), *(past + _thinned(len(curve["t"]) - past))]
        band = _band(curve["low"][rows], curve["high"][rows])
        columns = {"t": curve["t"][rows], "value": curve["value"][rows]} | ({"95% band": band} if any(band) else {})
        yield f"{key}, the latest{' and ahead' * bool(ahead)}{rest}", dated(columns, calendar)
    for key, quantiles, rest in _first(ahead.quantiles if ahead else {}):
        assert ahead
        shown = _thinned(len(ahead.times))
        at = dict(zip(LEVELS, quantiles[:, shown], strict=True))
        columns = {"t": ahead.times[shown], "median": at[0.5], "50% band": _band(at[0.25], at[0.75])}
        columns["95% band"] = _band(at[0.025], at[0.975])
        columns |= {"held out": result._table[key][-len(ahead.times) :][shown]} if key in result.score else {}
        yield f"Forecast of {key}{rest}", dated(columns, calendar)
    if scores := result.score:
        yield (
            "Score on the rows held out",
            {
                "": [*scores],
                "within the 50% band": [f"{x.coverage_50:.0%}" for x in scores.values()],
                "within the 95% band": [f"{x.coverage_95:.0%}" for x in scores.values()],
                "weighted interval score": [x.wis for x in scores.values()],
            },
        )


def mark_origin(result: Fit, ax: Axes) -> None:
    from sojourn.show import style

    if result._forecast:
        ax.axvline(result._forecast.origin, color=style.GREY, ls=":", lw=1, label="forecast from here")


def draw_ahead(result: Fit, key: str, ax: Axes, colour: str) -> None:
    """The median and the central half, joined to the fit. A wide band gets a log scale, or it would hide the data."""
    assert result._forecast
    columns, count = result._table, len(result._forecast.times)
    t, last = columns["t"][-count - 1 :], columns[f"{key}_fit"][-count - 1]
    low, middle, high = ([last, *result._forecast.quantiles[key][LEVELS.index(x)]] for x in (0.25, 0.5, 0.75))
    ax.fill_between(t, low, high, color=colour, alpha=0.25, lw=0, label="forecast, 50% band")
    ax.plot(t, middle, color=colour, ls="--")
    seen = columns[key][~np.isnan(columns[key])]
    if len(seen) and seen.min() >= 0 and np.nanmax(columns[f"{key}_high"]) > TALLEST * seen.max() > 0:
        ax.set_yscale("log") if np.nanmin(columns[f"{key}_low"]) > 0 else ax.set_yscale("symlog", linthresh=1)


def draw_curve(result: Fit, key: str, ax: Axes) -> None:
    from sojourn.show import style

    curve, model = curves(result)[key], result._fitted
    ax.set_ylabel(style.symbol(key))
    t, value, low, high = (curve[x] for x in ("t", "value", "low", "high"))
    if key in _weekly(result) and key not in result._added:
        ax.vlines(range(WEEK), low, high, color=style.BLUE, label="95% band")
        ax.plot(range(WEEK), value, "o", color=style.BLUE)
        ax.set_xticks(range(WEEK), _days(result))
        ax.axhline(1, color=style.GREY, lw=1)
        return
    steps = key in result._paths and key not in result._added
    if steps:  # the last value holds for a step too
        t = np.append(t, min(2 * t[-1] - t[max(len(t) - 2, 0)], max(t[-1], np.max(result._table["t"]))))
        value, low, high = (np.append(x, x[-1]) for x in (value, low, high))
    ax.fill_between(t, low, high, color=style.BLUE, alpha=0.2, lw=0, label="95% band", step="post" if steps else None)
    ax.plot(t, value, color=style.BLUE, label="estimate", drawstyle="steps-post" if steps else "default")
    if re.match(r"R_?(t|e|eff|effective)(_|$)", key, re.IGNORECASE):
        ax.axhline(1, color=style.BLACK, lw=0.8)
    mark_origin(result, ax)
    style.time_axis(ax, model.time_unit, result._start_date)
