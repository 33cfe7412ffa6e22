"""Scenarios, for a briefing: a sentence for each effect, and a band for each scenario."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.scenarios.question import BASELINE
from sojourn.analysis.scenarios.result import Scenarios
from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import INSTANTS, LOGIC, names_in, ops_in
from sojourn.show import strata
from sojourn.show.text import counted, dated, table
from sojourn.show.verdicts import rounded, sentence, with_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 4  # of each kind


def _basis(result: Scenarios) -> str:
    draws = counted(result._question.count, "draw") if result._question.draws else ""
    if result._runs:
        return counted(result._runs, "random run") + f" for each of {draws}" * bool(draws)
    return draws


def describe(result: Scenarios) -> str:
    question, basis = result._question, _basis(result)
    head = f"{counted(len(question.changes), 'scenario')} against the baseline"
    head += f", on {basis}" if basis else ", at the model's own values"
    head += f" with seed {result.seed}" * bool(result._runs)
    parts = [head + ": medians and central 95%" * (result._count > 1)]
    if question.banded and not question.summaries:
        columns = {key: x for key, x in result._columns().items() if result._count > 1 or not _is_end(result, key)}
        parts.append(table(dated(columns, question.model.calendar), rows=12, first=question.added))
    for k, (heading, summary) in enumerate(question.summaries.items()):
        lines = [table(_outcome(result, heading), rows=None), ""]
        for key in question.changes:
            both = ~np.isnan(result._courses[key].summaries[:, k] - result._courses[BASELINE].summaries[:, k])
            said = sentence(
                question.model, heading, summary, key, result.outcomes[heading], result._count, bool(result._runs)
            )
            lines.append(said + f" That is from {both.sum():,} of the {len(both):,} runs." * (not both.all()))
        parts.append("\n".join(lines))
    if result._runs and question.summaries:
        parts.append("Runs drift apart by chance once a scenario acts, which widens the interval of a difference.")
    return "\n\n".join(parts)


def _is_end(result: Scenarios, heading: str) -> bool:
    return heading.endswith(("_low", "_high")) and heading not in result._question.columns


def _outcome(result: Scenarios, heading: str) -> dict[str, Any]:
    question, found, spread = result._question, result.outcomes[heading], result._count > 1
    columns: dict[str, Any] = {"": [*found], heading: [with_interval(x, spread) for x in found.values()]}
    if (calendar := question.model.calendar) and question.summaries[heading].op in INSTANTS:
        columns["date"] = [calendar.day(x["median"]) for x in found.values()]
    columns["difference"] = [
        "",
        *(with_interval(found[key]["difference"], spread, sign="+") for key in question.changes),
    ]
    if result._runs:
        columns["mean"] = [rounded([x["mean"]])[0] for x in found.values()]
        columns["mean difference"] = [
            "",
            *(rounded([found[x]["difference"]["mean"]], "+")[0] for x in question.changes),
        ]
    return columns


def _drawn_columns(result: Scenarios) -> list[str]:
    """Those that were added; or else the infectious, and the compartments that the summaries read."""
    question = result._question
    if not question.rows or question.added:
        return [*question.added]
    model = question.model
    read = {*strata.bare(model.infected)[-1:], *strata.bare((*names_in(*question.summaries.values()),))}
    found = [key for key in question.columns if key.partition("[")[0] in read] if model.infected else []
    return (found or [*question.columns])[:MOST_PANELS]


def draw(result: Scenarios, ax: Axes | None = None) -> Figure:
    from sojourn.show import style

    question, columns = result._question, _drawn_columns(result)
    model, summaries = question.model, [*question.summaries][:MOST_PANELS]
    hues = [colour for colour in style.PALETTE if colour != style.BLACK]
    looks = {BASELINE: {"color": style.BLACK}} | {
        key: {"color": hues[k % len(hues)], "linestyle": style.DASHES[k // len(hues) % len(style.DASHES)]}
        for k, key in enumerate(question.changes)
    }
    if ax is None:
        heights = [2.8 if len(columns) == 1 else 2.1] * len(columns) + [0.75 + 0.27 * len(looks)] * len(summaries)
        ratios = [height - 0.55 for height in heights]  # less the room for labels
        figure, panels = style.panels(len(heights), size=(8.4, 0.7 + sum(heights)), height_ratios=ratios)
    else:
        (figure, only), columns = style.axes(ax), columns[:1]
        panels = [only]
    for key, panel in zip(columns, panels, strict=False):
        _draw_bands(result, key, panel, looks)
    for heading, panel in zip(summaries, panels[len(columns) :], strict=False):
        _draw_outcome(result, heading, panel, looks)
    if columns:
        style.legend(panels[0], **({"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if ax is None else {}))
    if ax is None:
        figure.suptitle(style.literal(model.title), x=0.01, ha="left", fontsize="medium", wrap=True)
        figure.align_ylabels(panels)
        if result._count > 1:
            lost = f". {counted(len(result.failed), 'run')} with no value left out" * bool(result.failed)
            note = f"Medians and central 95% of {_basis(result)}{lost}"
            figure.supxlabel(note, x=0.01, ha="left", fontsize="small", color="#555555")
    return figure


def _with_commas(value: float, _: float) -> str:
    return f"{value:,.10g}"


def _draw_bands(result: Scenarios, key: str, ax: Axes, looks: dict[str, Any]) -> None:
    from sojourn.show import style

    question = result._question
    model, rows = question.model, question.rows
    assert rows
    spans, shown = rows.times - rows.starts, np.ones(len(rows.times), bool)
    if "new" in ops_in(Dynamics(model).expand(question.columns[key])) and len(spans) > 2:
        shown[[0, -1]] = spans[[0, -1]] > spans[[1, -2]] * (
            1 - 1e-9
        )  # a count over a shorter time would look like a fall
    times = rows.times[shown]
    for scenario, course in result._courses.items():
        median, low, high = course.bands[:, shown, [*question.columns].index(key)]
        ax.fill_between(times, low, high, color=looks[scenario]["color"], alpha=0.18, linewidth=0)
        marked: dict[str, Any] = {"marker": "o" * (len(times) < style.MOST_MARKED), "markersize": 4}
        ax.plot(
            times, median, label=style.literal(scenario), zorder=3 + (scenario == BASELINE), **marked, **looks[scenario]
        )
    if min(np.nanmin(x.bands[1, :, [*question.columns].index(key)], initial=0) for x in result._courses.values()) >= 0:
        ax.set_ylim(bottom=0)
    ax.set_ylabel(style.symbol(key))
    ax.yaxis.set_major_formatter(_with_commas)
    style.time_axis(ax, model.time_unit, model.start_date)
    if model.start_date:
        ax.set_xlabel("")
    ax.margins(x=0)


def _draw_outcome(result: Scenarios, heading: str, ax: Axes, looks: dict[str, Any]) -> None:
    from sojourn.show import style

    model, found, op = result._question.model, result.outcomes[heading], result._question.summaries[heading].op
    calendar = model.calendar if op in INSTANTS else None
    for k, (scenario, spread) in enumerate(found.items()):
        colour, value, text = looks[scenario]["color"], spread["median"], with_interval(spread, result._count > 1)
        if op in LOGIC:
            value, text = spread["mean"], f"{spread['mean']:.1%} of runs"
        else:
            ax.plot(spread["interval"], [k, k], color=colour, linewidth=5, alpha=0.35, solid_capstyle="butt")
        ax.plot(value, k, "o", color=colour, clip_on=False)
        text = (calendar and calendar.day(value)) or text
        ax.text(1.02, k, text, transform=ax.get_yaxis_transform(), va="center", fontsize="small")
    ax.set_yticks(range(len(found)), [*map(style.literal, found)])
    ax.set_ylim(len(found) - 0.5, -0.5)
    ax.set_title(style.symbol(heading), loc="left", fontsize="medium")
    ax.grid(False, axis="y")
    ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(_with_commas)
    if calendar:
        style.time_axis(ax, model.time_unit, model.start_date, what="")
    elif op in INSTANTS or op == "time_above":
        ax.set_xlabel(model.time_unit)
