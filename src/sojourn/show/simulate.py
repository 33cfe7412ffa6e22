"""Random runs, for a person: their spread, with the deterministic solution laid over it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.rows import rows_at
from sojourn.analysis.simulate import Array, Simulation
from sojourn.model.errors import Error
from sojourn.model.expr import name, num
from sojourn.model.model import Model
from sojourn.show import strata
from sojourn.show.text import counted, dated, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DRAWN_RUNS = 20
BAND = (0.025, 0.975)
PLOTTED_ROWS = 600
DWARFED = 0.08  # of the largest in its panel, below which a compartment goes to the next
MOST_SIZES = 3  # such panels
MOST_OBSERVED = 4  # panels, beyond which strata are summed
SOLUTION_DASHES = (0, (4, 3))


def describe(result: Simulation) -> str:
    question, count = result._question, result._sample.count
    model = question.model
    head = f"{counted(count, 'run')} with seed {result.seed}"
    head += f", in leaps of {question.leap:g}" if question.leap else ""
    if question.listed:
        head += f", {count // question.listed:,} for each of {counted(question.listed, 'row')}"
    if graph := question.graph:
        links = counted(len(graph.ends), "link" if graph.weights is None else "weighted link")
        head += f", on {counted(len(graph.labels), 'node')} and {links}"
    if question.tabled == "each" or count == 1:
        rows = strata.totals(model, result._trajectories if count > 1 else result._mean)
        parts = [head, table(dated(rows, model.calendar), rows=12)]
    else:
        digits = 6 if strata.is_summed(model) else 5  # totals are large beside their sds
        parts = [head, table(dated(_moments(result), model.calendar), rows=12, digits=digits)]
    if strata.is_summed(model):
        parts[-1] += f"\n{strata.NOTE}"
        if (kept := len(result._sample.tables)) < count:
            parts[-1] += (
                f" The sds of the totals come from {'' if question.listed else 'the first '}{counted(kept, 'run')}."
            )
    if question.summaries:
        parts.append(table(_spread(result), rows=None, digits=5))
    return "\n\n".join(parts)


def kept_runs(result: Simulation) -> dict[str, Array]:
    """Each column of the runs that kept their tables, by run and row."""
    return dict(zip(result._headings, np.moveaxis(result._sample.tables, 2, 0), strict=True))


def _moments(result: Simulation) -> dict[str, Any]:
    """Strata are correlated, so the sd of a total comes from the total in each run."""
    model, sd = result._question.model, result._sd
    mean = strata.totals(model, result._mean)
    columns = {"t": mean["t"]}
    for key, runs in strata.totals(model, kept_runs(result)).items():
        if key not in sd:
            sd[key] = runs.std(axis=0, ddof=1) if len(runs) > 1 else np.full(runs.shape[1], np.nan)
        columns |= {f"{key} mean": mean[key], f"{key} sd": sd[key]}
    return columns


def _spread(result: Simulation) -> dict[str, Any]:
    values, listed = result._sample.summaries, result._question.listed
    with np.errstate(all="ignore"):
        if len(values) == 1:
            return {"": [*result._runs], "value": values[0]}
        sd = values.std(axis=0, ddof=1)
        low, middle, high = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
        # The runs of a row share its values, so it is the rows that are independent.
        units = values.reshape(listed, -1, values.shape[1]).mean(axis=1) if listed > 1 else values
        moments = {
            "mean": values.mean(axis=0),
            "standard error": units.std(axis=0, ddof=1) / len(units) ** 0.5,
            "sd": sd,
        }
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
    if question.rows.until == 0 or not result._alike:
        return {}, {}, ""
    try:
        model, columns = _as_simulated(result), question.added
        if question.as_arrays and not question.graph:
            model, columns = question.as_arrays
        own, times = {*model.flat_names}, np.linspace(0, question.rows.until, PLOTTED_ROWS)
        stays = {key: name(key) for key in question.model.flat_names if key not in own}  # sums of stages
        curves = solve(model, rows_at(times), stays, {})._table
        added = solve(model, question.rows, columns, {})._table if columns else {}
    except Error as error:
        return {}, {}, f"{label}: none ({error.code})"
    return dict(strata.totals(question.model, curves)), dict(added), label


def _by_size(runs: Mapping[str, Array]) -> list[list[str]]:
    """The compartments in groups, from large to small, within which none is dwarfed by another."""
    sizes = {key: float(np.quantile(x.max(axis=1), 0.975)) for key, x in runs.items()}
    tops: list[float] = []
    for size in sorted(sizes.values(), reverse=True):
        if not tops or (0 < size < DWARFED * tops[-1] and len(tops) < MOST_SIZES):
            tops.append(size)
    places = {key: sum(size <= top for top in tops[1:]) for key, size in sizes.items()}
    return [[key for key in runs if places[key] == k] for k in range(len(tops))]


def _observed(result: Simulation, table: Mapping[str, Array]) -> dict[str, Array]:
    headings = result._question.observed
    if len(headings) <= MOST_OBSERVED:
        return {key: table[key] for key in headings}
    members = {key: [table[x] for x in headings if x.partition("[")[0] == key] for key in strata.bare(tuple(headings))}
    return {key: np.sum(x, axis=0) for key, x in members.items()}


def draw(result: Simulation, ax: Axes | None = None) -> Figure:
    from sojourn.show import style

    question, kept, mean = result._question, kept_runs(result), result._mean
    model, names = question.model, strata.shown_names(question.model, question.model.flat_names)
    runs, means = (strata.totals(model, {key: part[key] for key in model.flat_names}) for part in (kept, mean))
    more_runs, more_means = ({key: x[key] for key in question.added} | _observed(result, x) for x in (kept, mean))
    groups, maps = _by_size({key: runs[key] for key in names}), strata.heat_maps(model, mean) if ax is None else []
    below = len(maps) + len(more_runs)
    if ax is None and len(groups) + below > 1:
        size = 6.4 + bool(maps), 1.6 + 2 * len(groups) + 1.7 * below
        heights = [2 if len(groups) == 1 else 1.3] * len(groups) + [1] * below
        figure, panels = style.panels(len(heights), size=size, sharex=True, height_ratios=heights)
    else:
        figure, only = style.axes(ax)
        panels = [only] * (len(groups) + below)
        if len(groups) > 1:
            only.set_yscale("symlog", linthresh=1)
    top, looks = panels[0], style.lines([*names, *more_runs])
    for draw_map, panel in zip(maps, panels[len(groups) :], strict=False):
        draw_map(panel)
    curves, columns, label = _deterministic(result)
    for key, panel in zip(more_runs, panels[len(groups) + len(maps) :], strict=True):
        _draw_runs(result, more_runs[key], more_means[key], panel, looks[key])
        _draw_solution(columns, key, panel)
        panel.set_ylabel(style.symbol(key))
    for group, panel in zip(groups, panels, strict=False):
        for key in group:
            _draw_runs(result, runs[key], means[key], panel, looks[key])
            _draw_solution(curves, key, panel)
        panel.set_ylabel("people")
    if result._sample.count > 1:
        top.plot([], [], color=style.GREY, label=f"mean of {result._sample.count:,} runs")
        top.fill_between([], [], color=style.GREY, alpha=0.25, linewidth=0, label="95% of runs")
    top.plot([], [], color=style.BLACK, linestyle=SOLUTION_DASHES if curves else "", linewidth=1, label=label)
    top.set_title(style.literal(model.title), loc="left", fontsize="medium", wrap=True)
    for panel in panels[: len(groups)]:
        style.legend(panel, **({"loc": "upper left", "bbox_to_anchor": (1, 1)} if ax is None else {}))
    style.time_axis(panels[-1], model.time_unit, model.start_date)
    top.margins(x=0)
    return figure


def _draw_solution(solution: dict[str, Array], key: str, ax: Axes) -> None:
    from sojourn.show import style

    if key in solution:
        ax.plot(solution["t"], solution[key], color=style.BLACK, linestyle=SOLUTION_DASHES, linewidth=1, zorder=5)


def _draw_runs(result: Simulation, runs: Array, mean: Array, ax: Axes, look: dict[str, Any]) -> None:
    from sojourn.show import style

    times, colour = result._question.rows.times, look["color"]
    if result._sample.count > 1:
        with np.errstate(all="ignore"):
            low, high = np.quantile(runs, BAND, axis=0)
        if len(times) == 1:
            ax.vlines(times, low, high, color=colour, alpha=0.25, linewidth=8)
        ax.fill_between(times, low, high, color=colour, alpha=0.16, linewidth=0)
        ax.plot(
            times,
            runs[:: 1 if result._alike else -(-len(runs) // DRAWN_RUNS)][:DRAWN_RUNS].T,
            color=colour,
            alpha=0.25,
            linewidth=0.4,
        )
    ax.plot(times, mean, linewidth=1.8, marker="o" * (len(times) < style.MOST_MARKED), markersize=4, **look)
