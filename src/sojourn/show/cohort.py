"""Cohorts, for a person."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from sojourn.analysis.cohort import Cohorts
from sojourn.model.calendar import Calendar
from sojourn.show.text import dated, instant, number, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_NAMED = 8


def describe(result: Cohorts) -> str:
    cohorts = result.cohorts
    columns = {key: [getattr(x, key) for x in cohorts] for key in ("enter", "mean", "sd", "median", "never")}
    labels = dict.fromkeys(label for x in cohorts for label in x.exits)
    columns |= {f"by {label}": [x.exits.get(label) for x in cohorts] for label in labels}
    if levels := [x.state.get(result.compartment) for x in cohorts if x.state and x.enter == "endemic"]:
        columns = {"enter": columns["enter"], f"at {result.compartment} =": levels} | columns
    calendar = result._model.calendar
    shown = dated(columns, calendar, [] if any(isinstance(x.enter, str) for x in cohorts) else ["enter"])
    lines = [f"Time spent in {result.compartment}, in {result._model.time_unit}:", table(shown, digits=5)]
    for time in (x.linear_until for x in cohorts if x.linear_until is not None):
        verdict = (
            f"are 5% off the full solution from t = {instant(time, calendar, 4)}"
            if time < math.inf
            else "stay within 5%"
        )
        lines.append(f"The linearised infected {verdict}.")
    return "\n".join(lines)


def _entry(enter: float | str, calendar: Calendar | None) -> str:
    if isinstance(enter, str):
        return enter
    day = calendar and calendar.day(enter)
    return f"enters {day}" if day else f"enters at t = {number(enter, 4)}"


def draw(result: Cohorts, ax: Axes | None = None) -> Figure:
    from sojourn.show import style

    cohorts, unit = result.cohorts, result._model.time_unit
    many = len(cohorts) > MOST_NAMED
    figure, panels = style.panels(1, 2 + many) if ax is None else (style.axes(ax)[0], [ax])
    named = cohorts[:: -(-len(cohorts) // MOST_NAMED)] if cohorts else ()
    labels = {"survival": f"share still in {style.symbol(result.compartment)}", "density": f"density (1/{unit})"}
    for panel, (key, label) in zip(panels, labels.items(), strict=False):
        for cohort, colour in zip(named, style.ramp(len(named)), strict=True):
            legend = f"{_entry(cohort.enter, result._model.calendar)}: mean {number(cohort.mean, 3)}"
            panel.plot(cohort._table["age"], cohort._table[key], color=colour, label=legend)
        panel.set(xlabel=f"time since entry ({unit})", ylabel=label, ylim=(0, None), xlim=(0, None))
    style.legend(panels[0], loc="upper right", bbox_to_anchor=None)
    if many and ax is None:
        panels[2].plot([x.enter for x in cohorts], [x.mean for x in cohorts], color=style.BLACK)
        panels[2].set_ylabel(f"mean stay ({unit})")
        style.time_axis(panels[2], unit, result._model.start_date, "entry")
    return figure
