"""A trajectory, for a person."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.rows import rows_at
from sojourn.analysis.solve import Solution, solve
from sojourn.model.model import Model
from sojourn.show import strata
from sojourn.show.text import dated, instant, pairs, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PLOTTED_ROWS, PLOTTED_CELLS = 1000, 20_000_000
SMALL = 0.04  # of the largest compartment
MOST_MARKED = 60  # rows of an added column
WHOLE_POPULATION = 1 + 1e-9  # as a share, within rounding


def describe(result: Solution) -> str:
    calendar = result._model.calendar
    parts = [table(dated(strata.totals(result._model, result._table), calendar), rows=12)]
    parts[0] += f"\n{strata.NOTE}" * strata.is_summed(result._model)
    if result.of:
        parts.append(
            pairs({key: instant(x, calendar) if key in result._instants else x for key, x in result.of.items()})
        )
    if result.elasticities:
        parts.append(table(elasticity_columns(result), rows=None, width=None))
    if result.emptied:
        lines = [f"{key} empties at t = {instant(t, calendar)}" for key, t in result.emptied.items()]
        rest = len(lines) - strata.MOST_APART
        parts.append("\n".join([*lines[: strata.MOST_APART], *[f"and {rest:,} more"] * (rest > 0)]))
    return "\n\n".join(parts)


def elasticity_columns(result: Solution) -> dict[str, list[Any]]:
    found = result.elasticities or {}
    return {"elasticity to": [*next(iter(found.values()), ())], **{key: [*x.values()] for key, x in found.items()}}


def size_label(model: Model, largest: float) -> str:
    if not model.flows:
        return "value"
    return "share of the population" if largest <= WHOLE_POPULATION else "people"


def draw(result: Solution, ax: Axes | None = None) -> Figure:
    from sojourn.show import style

    model, added = result._model, result._added
    each, rows = result._table, min(PLOTTED_ROWS, PLOTTED_CELLS // model.size)
    if (len(each["t"]) < rows or strata.is_summed(model)) and result._until > 0:
        each = solve(model, rows_at(np.linspace(0, result._until, rows)), {}, {})._table
    curves, names = strata.totals(model, each), strata.shown_names(model, model.names)
    largest = max(abs(curves[key]).max() for key in names)
    # Compartments that would lie flat on the axis are drawn again, on a scale of their own.
    small = [key for key in names if ax is None and 0 < abs(curves[key]).max() < SMALL * largest]
    maps = strata.heat_maps(model, each) if ax is None else []
    below = bool(small) + len(maps) + len(added)
    if ax is None and below:
        size, ratios = (6.4 + bool(maps), 3.4 + 1.7 * below), [2] + [1] * below
        figure, (top, *others) = style.panels(1 + below, size=size, sharex=True, height_ratios=ratios)
    else:
        figure, top = style.axes(ax)
        others = [top] * below
    for draw_map, panel in zip(maps, others[bool(small) :], strict=False):
        draw_map(panel)
    looks = style.lines([*names, *added])
    for panel, keys in [(top, names), *([(others[0], small)] if small else [])]:
        for key in keys:
            panel.plot(curves["t"], curves[key], **looks[key])
        panel.set_ylabel(size_label(model, largest))
    top.set_title(style.literal(model.title), loc="left", fontsize="medium", wrap=True)
    times = result._table["t"]
    for key, panel in zip(added, others[bool(small) + len(maps) :], strict=True):
        panel.plot(times, result._table[key], marker="o" * (len(times) < MOST_MARKED), ms=3, **looks[key])
        if panel is not top:
            panel.set_ylabel(style.symbol(key))
    for panel in [top, *others[: 0 < len(small) <= style.MOST_INSIDE]]:
        style.legend(panel)
    style.time_axis([top, *others][-1], model.time_unit, model.start_date)
    top.margins(x=0)
    return figure
