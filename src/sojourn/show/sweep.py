"""A sweep, for a person."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.sweep import Sweep
from sojourn.show import strata
from sojourn.show.text import date_heading, dated, number, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_NAMED = 10  # curves or bands; more get a colour bar
MOST_CURVES = 200
LETTERS_PER_INCH, LETTERS_IN_HANDLE = 11, 7  # of a legend
MOST_PANELS = 9
MOST_BARS = 30
FEWEST_IN_BAND = 20  # runs; fewer are drawn one by one
BAND = (0.025, 0.5, 0.975)


def describe(result: Sweep) -> str:
    """Where room is short, the inputs from a table give way to what was asked for."""
    gridded = result._varied[len(result._varied) - len(result._shape) :]
    wanted = [*result._labels, *gridded, "t", *result._summaries, *result._added]
    wanted = [heading for key in wanted for heading in (key, date_heading(key))]
    model, glimpse = result._model, result._glimpse()
    wanted += strata.shown_names(model, (*model.infected, *model.names)) if result._rows else []
    summed = result._rows and strata.is_summed(model)
    columns = dated(strata.totals(model, glimpse) if summed else glimpse, model.calendar, {"t", *result._instants})
    text = table(columns, first=wanted) + (f"\n{strata.NOTE}" if summed else "")
    return "\n".join([text, *_quantiles(result)])


def _quantiles(result: Sweep) -> list[str]:
    """For the summaries of a table of draws: each scenario's median and central 95%."""
    if result._rows or result._streamed or result._listed < FEWEST_IN_BAND:
        return []
    scenarios = _scenarios(result)
    if len(scenarios.members) > MOST_BARS or min(map(len, scenarios.members)) < FEWEST_IN_BAND:
        return []
    columns: dict[str, Any] = dict(scenarios.settings)
    for key in result._summaries:
        known = [x[~np.isnan(x)] for x in (result._table[key][runs] for runs in scenarios.members)]
        ends = [np.quantile(x, BAND, method="inverted_cdf") if len(x) else [math.nan] * 3 for x in known]
        columns[key] = [f"{number(middle, 4)} ({number(low, 4)} to {number(high, 4)})" for low, middle, high in ends]
    return ["", "Median and central 95% of the table's rows:", table(columns, rows=None, width=None, indent="  ")]


def draw(result: Sweep, ax: Axes | None = None) -> Figure:
    from sojourn.show import style

    model = result._model
    names, infected = (strata.shown_names(model, part) for part in (model.names, model.infected))
    result = replace(result, _table=strata.totals(model, result._table)) if result._rows else result
    shown = [*result._added, *(infected or names)] if result._rows else [*result._summaries]
    if result._rows and ax is None and len(names) + len(result._added) <= MOST_PANELS:
        shown = [*names, *result._added]
    shown = [*dict.fromkeys(shown)]  # an added column may stand for a total
    if ax is None:
        count = min(len(shown), MOST_PANELS)
        across = count if count <= 3 else 2 if count == 4 else 3
        down = -(-count // across)
        figure, panels = style.panels(down, across, size=(2.4 + 3.4 * across, 1.0 + 2.8 * down))
        for spare in panels[count:]:
            spare.set_visible(False)
    else:
        figure, panels = style.axes(ax)[0], [ax]
    for panel, key in zip(panels, shown, strict=False):
        (_trajectories if result._rows else _summary)(result, key, panel)
    handles, labels = panels[0].get_legend_handles_labels()
    if len(panels) > 1 and handles:
        widest = max(map(style.printed_length, labels))
        fitting = int(LETTERS_PER_INCH * figure.get_figwidth() / (widest + LETTERS_IN_HANDLE))
        figure.legend(handles, labels, loc="outside lower center", ncols=min(max(fitting, 1), 4), frameon=False)
    else:
        style.legend(panels[0])
    if ax is None and len(shown) > MOST_PANELS:
        figure.suptitle(f"the first {MOST_PANELS} of {len(shown)} columns", fontsize="small")
    return figure


@dataclass(frozen=True)
class _Scenarios:
    """The runs, grouped so that only the rows of a table that are alike in kind, such as draws, are ever pooled."""

    result: Sweep
    settings: dict[str, Any]  # what sets a group apart, by group
    members: list[Any]  # the runs of each group

    def label(self, group: int) -> str:
        from sojourn.show import style

        calendar, parts = self.result._model.calendar, []
        for key, values in self.settings.items():
            day = calendar.day(values[group]) if calendar and key in self.result._instants else None
            if key in self.result._labels:
                parts.append(style.literal(values[group]))
            else:
                parts.append(f"{style.symbol(key)} = {day or number(values[group], 4)}")
        return ", ".join(parts)


def _scenarios(result: Sweep, without: str = "") -> _Scenarios:
    """Each point of the grid is a scenario, and so is each value of a column that sorts the table's rows into kinds."""
    by_run = {key: result._table[key][:: result._rows or 1] for key in (*result._labels, *result._varied)}
    gridded = result._varied[len(result._varied) - len(result._shape) :]
    codes = {key: np.unique(values, return_inverse=True)[1] for key, values in by_run.items()}
    kinds = {key: int(code.max()) + 1 for key, code in codes.items()}
    if result._listed * math.prod(result._shape) <= MOST_NAMED * (kinds[without] if without else 1):
        names = [*result._labels]
        if np.unique([codes[key] for key in names], axis=-1).shape[-1] < result._listed:
            names += [key for key in result._varied if key not in gridded]
    else:
        names = [key for key in result._labels if 1 < kinds[key] <= MOST_NAMED]
        sorts = range(2, min(MOST_NAMED, result._listed // FEWEST_IN_BAND) + 1)
        names += [key for key in result._varied if key not in gridded and kinds[key] in sorts]
    keys = [key for key in (*(names if result._listed else ()), *gridded) if key != without]
    rows = np.column_stack([np.zeros_like(codes[result._varied[0]]), *(codes[key] for key in keys)])
    _, firsts, groups = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(groups.ravel(), kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(groups.ravel()[order])) + 1)
    as_given = np.argsort(firsts)
    return _Scenarios(result, {key: by_run[key][firsts[as_given]] for key in keys}, [members[k] for k in as_given])


def _curves(ax: Axes, x: Any, bundles: list[Any], scenarios: _Scenarios) -> None:
    """`bundles` has each scenario's curves."""
    from sojourn.show import style

    if len(bundles) > MOST_NAMED:
        pooled = len(bundles[0]) > 1
        _coloured(ax, x, [np.nanmedian(curves, axis=0) if pooled else curves[0] for curves in bundles], scenarios)
        if pooled:
            ax.set_title(f"medians of {len(bundles[0]):,} runs each", fontsize="small")
        return
    pooled = any(len(curves) > 1 for curves in bundles)
    colours = style.PALETTE if pooled or scenarios.result._labels else style.ramp(len(bundles))
    for k, (curves, colour) in enumerate(zip(bundles, colours, strict=False)):
        look: dict[str, Any] = {"color": colour, "marker": "o" * (len(x) < style.MOST_MARKED), "ms": 3}
        if len(curves) < FEWEST_IN_BAND:
            ax.plot(x, curves.T, lw=1.5 if len(curves) == 1 else 0.8, **look)[0].set_label(scenarios.label(k))
            continue
        low, middle, high = np.nanquantile(curves, BAND, axis=0)
        ax.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
        if len(x) == 1:
            ax.vlines(x, low, high, color=colour, alpha=0.3, lw=6)
        ax.plot(x, middle, label=scenarios.label(k) or "median", **look)
    if banded := {len(curves) for curves in bundles if len(curves) >= FEWEST_IN_BAND}:
        runs = f"{banded.pop():,} runs" if len(banded) == 1 else "the runs"
        text = f"95% of {runs}" + ", about their median" * (len(bundles) > 1)
        ax.fill_between([], [], color=style.GREY if len(bundles) > 1 else colours[0], alpha=0.25, lw=0, label=text)


def _coloured(ax: Axes, x: Any, curves: list[Any], scenarios: _Scenarios) -> None:
    """Coloured by the number that varies most, and dashed by the rest if they are few."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import Normalize

    from sojourn.show import style

    numeric = {key: values for key, values in scenarios.settings.items() if key not in scenarios.result._labels}
    key = max(numeric, key=lambda name: len(np.unique(numeric[name])), default="")
    shades = numeric[key] if key else np.arange(len(curves))
    rest = _Scenarios(scenarios.result, {name: x for name, x in scenarios.settings.items() if name != key}, [])
    drawn = np.arange(len(curves))
    if len(curves) > MOST_CURVES:
        drawn = np.sort(np.random.default_rng(0).choice(drawn, MOST_CURVES, replace=False))
        ax.set_title(f"{MOST_CURVES} of {len(curves):,} curves", fontsize="small")
    labels = np.array([rest.label(k) for k in drawn.tolist()])
    kinds = [*dict.fromkeys(labels.tolist())]
    scale = Normalize(shades.min(), shades.max())
    for kind, dashes in zip(kinds if len(kinds) <= len(style.DASHES) else [""], style.DASHES, strict=False):
        own = drawn[labels == kind] if kind else drawn
        lines = LineCollection([np.column_stack([x, curves[k]]) for k in own], array=shades[own], norm=scale)
        lines.set(linewidth=0.8, linestyle=dashes)
        ax.add_collection(lines)
        ax.plot([], [], color=style.GREY, linestyle=dashes, label=kind)
    ax.autoscale_view()
    _label(scenarios.result, ax.figure.colorbar(lines, ax=ax).ax, key or "row", "y")


def _label(result: Sweep, ax: Axes, key: str, axis: str) -> None:
    from sojourn.show import style

    if key in result._instants:
        style.time_axis(ax, result._model.time_unit, result._model.start_date, style.symbol(key), axis)
    else:
        ax.set(**{f"{axis}label": style.symbol(key)})


def _trajectories(result: Sweep, key: str, ax: Axes) -> None:
    from sojourn.show import style

    scenarios, curves = _scenarios(result), result._table[key].reshape(-1, result._rows)
    _curves(ax, result._table["t"][: result._rows], [curves[runs] for runs in scenarios.members], scenarios)
    style.time_axis(ax, result._model.time_unit, result._model.start_date)
    ax.set_ylabel(style.symbol(key))


def _summary(result: Sweep, key: str, ax: Axes) -> None:
    columns, shape = result._table, result._shape
    values = np.where(np.isfinite(columns[key]), columns[key], np.nan)
    if not shape:
        _of_table(result, key, values, ax)
        return
    along = int(np.argmax(shape))
    name = result._varied[along - len(shape)]
    x, places = np.unique(columns[name], return_inverse=True)
    scenarios, bundles = _scenarios(result, without=name), []
    for runs in scenarios.members:
        by_place = runs[np.argsort(places[runs], kind="stable")]
        counts = np.bincount(places[runs])  # a value may have been given twice
        bundles.append(values[by_place[np.arange(counts.min())[:, None] + np.cumsum(counts) - counts]])
    _label(result, ax, name, "x")
    if len(shape) == 2 and not result._listed and len(bundles) > MOST_NAMED:
        ((other, y),) = scenarios.settings.items()
        rising = np.argsort(y)
        mesh = ax.pcolormesh(x, y[rising], [bundles[k][0] for k in rising], shading="nearest", rasterized=True)
        _label(result, ax.figure.colorbar(mesh, ax=ax).ax, key, "y")
        _label(result, ax, other, "y")
    else:
        _curves(ax, x, bundles, scenarios)
        _label(result, ax, key, "y")


def _of_table(result: Sweep, key: str, values: Any, ax: Axes) -> None:
    """A dot for each named row, or else a histogram for each scenario."""
    from sojourn.show import style

    if result._labels and len(values) <= MOST_BARS:
        names = [style.literal(", ".join(row)) for row in zip(*(result._table[x] for x in result._labels), strict=True)]
        ax.plot(values, range(len(values)), "o", color=style.BLUE)
        ax.set_yticks(range(len(values)), names)
        ax.set_ylim(len(values) - 0.5, -0.5)
    else:
        scenarios, known = _scenarios(result), ~np.isnan(values)
        apart = 1 < len(scenarios.members) <= MOST_NAMED < len(values)
        bins = np.histogram_bin_edges(values[known], 40).tolist()
        for k, runs in enumerate(scenarios.members if apart else [np.arange(len(values))]):
            look: dict[str, Any] = {"alpha": 0.6, "label": scenarios.label(k)} if apart else {}
            ax.hist(values[runs][known[runs]], bins=bins, color=style.PALETTE[k], **look)
        ax.set_ylabel("runs")
    _label(result, ax, key, "x")
