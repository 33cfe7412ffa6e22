"""Random runs, for a person: their spread, with the deterministic solution laid over it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.rows import rows_at
from sojourn.analysis.simulate import Array, Simulation
from sojourn.model.errors import Error
from sojourn.model.expr import name, num
from sojourn.model.model import Model
from sojourn.show.text import counted, dated, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DRAWN_RUNS = 20
PLOTTED_ROWS = 600


def describe(result: Simulation) -> str:
    question, count = result._question, result._sample.count
    calendar = question.model.calendar
    head = f"{counted(count, 'run')} with seed {result.seed}"
    if graph := question.graph:
        links = counted(len(graph.ends), "link" if graph.weights is None else "weighted link")
        head += f", on {counted(len(graph.labels), 'node')} and {links}"
    if question.tabled == "each" or count == 1:
        parts = [head, table(dated(result._trajectories if count > 1 else result._mean, calendar), rows=12)]
    else:
        mean, sd = result._mean, result._sd
        columns = {"t": mean["t"]}
        for key in result._headings:
            columns |= {f"{key} mean": mean[key], f"{key} sd": sd[key]}
        parts = [head, table(dated(columns, calendar), rows=12, digits=5)]
    if question.summaries:
        parts.append(table(_spread(result), rows=None, digits=5))
    return "\n\n".join(parts)


def _spread(result: Simulation) -> dict[str, Any]:
    values = result._sample.summaries
    with np.errstate(all="ignore"):
        if len(values) == 1:
            return {"": [*result._runs], "value": values[0]}
        sd = values.std(axis=0, ddof=1)
        low, middle, high = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
        moments = {"mean": values.mean(axis=0), "its error": sd / len(values) ** 0.5, "sd": sd}
    return {"": [*result._runs], **moments, "2.5%": low, "median": middle, "97.5%": high}


def _as_simulated(result: Simulation) -> Model:
    """With a given graph: its number of nodes in each compartment, and the two moments of its degrees."""
    from sojourn.transforms.pairs import Degrees, closure

    question = result._question
    model, graph = question.model, question.graph
    if graph is None:
        return model
    degrees = np.bincount(graph.ends.ravel(), minlength=len(graph.labels)).astype(float)
    mean = degrees.mean()
    excess = (degrees * (degrees - 1)).mean() / mean**2 if mean else 0.0
    variables = tuple(replace(x, initial=num(result._initial[x.name])) for x in model.variables)
    return closure(replace(model, variables=variables), question.added.values(), Degrees(num(mean), num(excess)))


def _deterministic(result: Simulation) -> tuple[dict[str, Array], dict[str, Array], str]:
    """The compartments on a fine grid, the added columns at the rows, and what to call them; or why there are none."""
    from sojourn.analysis.solve import solve

    question = result._question
    label = "pair equations" if question.model.network else "deterministic"
    if question.graph and question.graph.weights is not None:
        return {}, {}, "the pair equations take no weights"
    if question.rows.until == 0:
        return {}, {}, ""
    try:
        model, times = _as_simulated(result), np.linspace(0, question.rows.until, PLOTTED_ROWS)
        stays = {key: name(key) for key in question.model.names if key not in model.names}  # sums of stages
        curves = solve(model, rows_at(times), stays, {})._table
        added = solve(model, question.rows, question.added, {})._table if question.added else {}
    except Error as error:
        return {}, {}, f"{label}: none ({error.code})"
    return dict(curves), dict(added), label


def draw(result: Simulation, ax: Axes | None = None) -> Figure:
    from sojourn.show import style

    question = result._question
    model, added = question.model, list(question.added)
    if ax is None and added:
        size, heights = (6.4, 3.6 + 1.7 * len(added)), [2] + [1] * len(added)
        figure, (top, *others) = style.panels(1 + len(added), size=size, sharex=True, height_ratios=heights)
    else:
        figure, top = style.axes(ax)
        others = [top] * len(added)
    looks = style.lines(result._headings)
    curves, columns, label = _deterministic(result)
    for key, panel in zip(result._headings, [top] * len(model.names) + others, strict=True):
        _draw_runs(result, key, panel, looks[key])
        if key in (solution := columns if key in added else curves):
            panel.plot(solution["t"], solution[key], color=style.BLACK, linestyle=(0, (4, 3)), linewidth=1, zorder=5)
        panel.set_ylabel("people" if panel is top else style.literal(key))
    if result._sample.count > 1:
        top.plot([], [], color=style.GREY, label=f"mean of {result._sample.count:,} runs")
        top.fill_between([], [], color=style.GREY, alpha=0.25, linewidth=0, label="95% of runs")
    top.plot([], [], color=style.BLACK, linestyle=(0, (4, 3)) if curves else "", linewidth=1, label=label)
    top.set_title(style.literal(model.title), loc="left", fontsize="medium", wrap=True)
    style.legend(top, **({"loc": "upper left", "bbox_to_anchor": (1, 1)} if ax is None else {}))
    style.time_axis([top, *others][-1], model.time_unit, model.start_date)
    top.margins(x=0)
    return figure


def _draw_runs(result: Simulation, key: str, ax: Axes, look: dict[str, Any]) -> None:
    times, colour = result._question.rows.times, look["color"]
    if result._sample.count > 1:
        low, high = result._quantiles[0.025][key], result._quantiles[0.975][key]
        if len(times) == 1:
            ax.vlines(times, low, high, color=colour, alpha=0.25, linewidth=8)
        ax.fill_between(times, low, high, color=colour, alpha=0.16, linewidth=0)
        single = result._sample.tables[:DRAWN_RUNS, :, result._headings.index(key)]
        ax.plot(times, single.T, color=colour, alpha=0.25, linewidth=0.4)
    ax.plot(times, result._mean[key], linewidth=1.8, marker="o" * (len(times) < 20), markersize=4, **look)
