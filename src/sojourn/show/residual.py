"""A recovery rate over time, for a person."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sojourn.analysis.residual import Residual
from sojourn.model.calendar import Calendar
from sojourn.show.text import dated, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def describe(result: Residual) -> str:
    return table(dated(result._table, Calendar(result._start_date) if result._start_date else None))


def draw(result: Residual, ax: Axes | None = None) -> Figure:
    """The cases, the time left and the rates. On `ax`, the rates alone."""
    from sojourn.show import style

    columns, t = result._table, result._table["t"]
    if ax is None:
        figure, (cases, left, ax) = style.panels(3, size=(7, 7), sharex=True)
        cases.fill_between(t, result._cases, step="mid", color=style.GREY, lw=0)
        cases.set(ylabel="new cases", ylim=(0, None), title=style.literal(result.duration))
        left.plot(t, columns["residual"])
        left.set(ylabel="mean residual time", ylim=(0, None))
    else:
        figure, ax = style.axes(ax)
    ax.plot(t, columns["rate"], color=style.BLUE, label="rate, from the residual time")
    ax.plot(t, columns["hazard"], "--", color=style.VERMILION, label="hazard, the exact rate")
    ax.axhline(1 / result.mean, color=style.GREY, linestyle=":", label="1 / mean")
    ax.set(xlabel=style.literal(result._time_heading), ylabel="recovery rate")
    if result._start_date:
        style.time_axis(ax, "days", result._start_date)
    style.legend(ax)
    return figure
