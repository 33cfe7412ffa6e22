"""A trajectory, for a person."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sojourn.analysis.rows import rows_at
from sojourn.analysis.solve import Solution, solve
from sojourn.model.model import Model
from sojourn.show.text import number, pairs, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PLOTTED_ROWS = 1000


def describe(result: Solution) -> str:
    parts = [table(result._table, rows=12)]
    parts += [pairs(result.of)] if result.of else []
    if result.emptied:
        parts.append("\n".join(f"{key} empties at t = {number(time)}" for key, time in result.emptied.items()))
    return "\n\n".join(parts)


def size_label(model: Model, largest: float) -> str:
    if not model.flows:
        return "value"
    return "share of the population" if largest <= 1 + 1e-9 else "people"


def draw(result: Solution, ax: Axes | None = None) -> Figure:
    from sojourn.show import style

    model, added = result._model, result._added
    curves = result._table
    if len(curves["t"]) < PLOTTED_ROWS and result._until > 0:
        curves = solve(model, rows_at(np.linspace(0, result._until, PLOTTED_ROWS)), {}, {})._table
    if ax is None and added:
        figure, (top, *others) = style.panels(1 + len(added), size=(6.4, 3.4 + 1.7 * len(added)), sharex=True,
                                              height_ratios=[2] + [1] * len(added))  # fmt: skip
    else:
        figure, top = style.axes(ax)
        others = [top] * len(added)
    looks = style.lines([*model.names, *added])
    for key in model.names:
        top.plot(curves["t"], curves[key], **looks[key])
    top.set_ylabel(size_label(model, max(curves[key].max() for key in model.names)))
    top.set_title(style.literal(model.title), loc="left", fontsize="medium", wrap=True)
    for key, panel in zip(added, others, strict=True):
        panel.plot(
            result._table["t"], result._table[key], marker="o" * (len(result._table["t"]) < 60), ms=3, **looks[key]
        )
        if panel is not top:
            panel.set_ylabel(style.literal(key))
    style.legend(top)
    [top, *others][-1].set_xlabel(style.time_label(model.time_unit, model.start_date))
    top.margins(x=0)
    return figure
