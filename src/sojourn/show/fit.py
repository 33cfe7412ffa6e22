"""A fit, for a person."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.inference.fit.forms import Form
from sojourn.inference.fit.result import Estimate, Fit
from sojourn.language.instants import instants_of
from sojourn.model.calendar import Calendar
from sojourn.show import forecasts
from sojourn.show.text import counted, dated, number, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SERIES = 12  # in a plot
_HEADS = {"likelihood": "Maximum likelihood", "bayes": "Posterior", "evaluate": "At the current values"}
MOST_LARGE_DOTS = 80
MOST_LOG_SPAN = 1e4  # a function over a wider range of x gets an axis that is linear near 0


def estimates_table(result: Fit) -> dict[str, list[Any]]:
    estimates = result.estimates
    columns: dict[str, list[Any]] = {"": list(estimates)}
    columns["mean" if result.method == "bayes" else "value"] = [x.value for x in estimates.values()]
    if result.intervals:
        columns["95% interval"] = [_interval(x, lambda end: number(end, 4)) for x in estimates.values()]
    calendar, instants = result._fitted.calendar, instants_of(result._fitted)
    if calendar and instants & {*estimates}:
        columns["date"] = [_dates(x, calendar, result.intervals) * (key in instants) for key, x in estimates.items()]
    if result.method == "bayes":
        columns["R-hat"] = [x.r_hat and f"{x.r_hat:.3f}" for x in estimates.values()]
        columns["ESS"] = [x.ess and round(x.ess) for x in estimates.values()]
        columns["tail ESS"] = [x.ess_tail and round(x.ess_tail) for x in estimates.values()]
    return columns


def _interval(estimate: Estimate, spelled: Callable[[float], str | None]) -> str:
    if estimate.interval == (None, None):
        return "not set by the data"
    return " to ".join("open" if end is None else spelled(end) or "open" for end in estimate.interval)


def _dates(estimate: Estimate, calendar: Calendar, intervals: bool) -> str:
    return (calendar.day(estimate.value) or "") + f" ({_interval(estimate, calendar.day)})" * intervals


def ranks(forms: Sequence[Form]) -> dict[str, list[Any]]:
    def rounded(formula: str) -> str:
        return re.sub(r"\d*\.\d{6,}(e-?\d+)?", lambda m: number(float(m[0]), 4), formula)

    return {
        "form": [x.name for x in forms],
        "AIC": [x.aic for x in forms],
        "weight": [round(x.weight, 3) for x in forms],
        "fitted": [rounded(x.formula or "") for x in forms],
    }


def describe(result: Fit) -> str:
    head = f"{_HEADS[result.method]}, on {counted(result.observations, 'observation')}"
    if result.particles:
        runs = f"leaps of {number(result.leap, 3)}" if result.leap else "exact runs"
        head += f", by a filter of {result.particles:,} particles over {runs}"
    head += f" (seed {result.seed})" * bool(result.method != "evaluate" or result.particles) + ", NOT CONVERGED" * (
        result.converged is False
    )
    parts = [head + ":", *[table(estimates_table(result), rows=None, digits=5, indent="  ")] * bool(result.estimates)]
    error = f" (Monte Carlo error {number(result.log_likelihood_error, 2)})" * bool(result.particles)
    parts.append(f"log-likelihood {number(result.log_likelihood)}{error}, AIC {number(result.aic)}")
    parts[-1] += ", with the paths integrated out" * bool(result._paths)
    parts[-1] += "" if result.divergences is None else f"; {counted(result.divergences, 'divergence')}"
    for key, curve in result._functions.items():
        rows = {heading: values[:: len(values) // 5] for heading, values in curve.items()}
        shown = dated(rows, result._fitted.calendar, {"x"} if key in result._of_time else ())
        parts += ["", f"{key}(x), with its 95% band:", table(shown, digits=4, indent="  ")]
        parts += ["", table(ranks(result.forms[key]), width=None, indent="  ")] * bool(result.forms[key])
    for title, columns in [*forecasts.tables(result)]:
        parts += ["", f"{title}:", table(columns, digits=4, indent="  ", rows=None)]
    return "\n".join(parts)


def draw(result: Fit, ax: Axes | None = None) -> Figure:
    from sojourn.show import style

    model, series, curves = result._fitted, result._series[:MOST_SERIES], [*forecasts.curves(result)][:MOST_SERIES]
    if ax is not None:
        for key, colour in zip(series, style.PALETTE * 2, strict=False):
            _series(result, key, ax, colour)
        for key in curves[: not series]:
            forecasts.draw_curve(result, key, ax)
        style.time_axis(ax, model.time_unit, result._start_date) if series else None
        style.legend(ax)
        return style.axes(ax)[0]
    others = [*((_function, key) for key in result._functions), *((forecasts.draw_curve, key) for key in curves)]
    cells = len(series) + len(others)
    across = 2 if cells == 4 or (cells == 3 and curves) else min(cells, 3)
    down = -(-cells // across)
    size = (2.2 + 4.2 * across, 0.6 + 4.0 * down)
    figure, panels = style.panels(2 * down, across, size=size, height_ratios=[3, 1] * down)
    pairs = [(panels[k + k // across * across], panels[k + (k // across + 1) * across]) for k in range(across * down)]
    for key, (top, bottom) in zip(series, pairs, strict=False):
        _series(result, key, top, style.VERMILION)
        top.set_ylabel(style.symbol(key))
        top.tick_params(labelbottom=False)
        bottom.sharex(top)
        bottom.axhspan(-2, 2, color=style.GREY, alpha=0.12, lw=0)
        bottom.plot(result._table["t"], result._table[f"{key}_residual"], "o", color=style.BLACK, ms=2.5)
        bottom.set_ylabel("residual (sd)")
        style.time_axis(bottom, model.time_unit, result._start_date)
    for (drawer, key), (top, bottom) in zip(others, pairs[len(series) :], strict=False):
        above, below = top.get_subplotspec(), bottom.get_subplotspec()
        assert above and below
        top.set_subplotspec(above.get_gridspec()[above.rowspan.start : below.rowspan.stop, above.colspan.start])
        bottom.remove()
        drawer(result, key, top)
    if result._forecast or curves:  # too many entries to find room among the data
        drawn = (zip(*pair[0].get_legend_handles_labels(), strict=True) for pair in pairs[:cells])
        entries = {label: handle for own in drawn for handle, label in own}
        options: dict[str, Any] = {"ncols": 2 + min(across, 2), "frameon": False, "fontsize": "small"}
        figure.legend([*entries.values()], [*entries], loc="outside lower center", **options)
    else:
        style.legend(pairs[0][0])
    for pair in pairs[cells:]:
        for spare in pair:
            spare.remove()
    left_out = f" (the first {MOST_SERIES} of {len(result._series)} series)" * (len(result._series) > MOST_SERIES)
    left_out += f" (the first {MOST_SERIES} curves)" * (len(forecasts.curves(result)) > MOST_SERIES)
    figure.suptitle(style.literal(model.title) + left_out, x=0.02, ha="left", fontsize="medium", wrap=True)
    return figure


def _series(result: Fit, key: str, ax: Axes, colour: str) -> None:
    from sojourn.show import style

    columns = result._table
    groups = np.array(columns.get("experiment", [""] * len(columns["t"])))
    for k, group in enumerate(dict.fromkeys(groups.tolist())):
        t, seen, fitted, low, high = (
            columns[x][groups == group] for x in ("t", key, f"{key}_fit", f"{key}_low", f"{key}_high")
        )
        shade = style.PALETTE[k % len(style.PALETTE)] if group else colour
        ax.fill_between(t, low, high, color=shade, alpha=0.18, lw=0, label=None if k else "95% predictive band")
        known = t <= (result._forecast.origin if result._forecast else np.inf)
        ax.plot(
            t[known],
            fitted[known],
            color=shade,
            label=style.literal(group) or ("one row ahead" if result.particles else "fit"),
        )
        dots: dict[str, Any] = {"color": shade if group else style.BLACK, "ms": 4 if len(t) < MOST_LARGE_DOTS else 2}
        held = ~known
        ax.plot(t[~held], seen[~held], "o", label=None if k else "data", **dots)
        if not np.isnan(seen[held]).all():
            ax.plot(t[held], seen[held], "o", label="held out", markerfacecolor="white", **dots)
        if held.any():
            forecasts.draw_ahead(result, key, ax, shade)
    forecasts.mark_origin(result, ax)


def _function(result: Fit, key: str, ax: Axes) -> None:
    from sojourn.show import style

    curve = result._functions[key]
    x = curve["x"]
    ax.fill_between(x, curve["low"], curve["high"], color=style.BLUE, alpha=0.2, lw=0, label="95% band")
    ax.plot(x, curve["value"], color=style.BLUE, label="estimate")
    if x[len(x) // 2] - x[0] < (x[-1] - x[0]) / 4:
        ax.set_xscale("log") if x[0] > x[-1] / MOST_LOG_SPAN else ax.set_xscale("symlog", linthresh=x[10])
    ax.set(
        xlabel="$x$",
        ylabel=style.symbol(f"{key}(x)"),
        ylim=(0, min(curve["high"].max(), 3 * curve["value"].max()) * 1.05),
    )
    if key in result._of_time:
        style.time_axis(ax, result._fitted.time_unit, result._start_date)
        ax.set_ylabel(style.symbol(f"{key}(t)"))
    style.legend(ax)
