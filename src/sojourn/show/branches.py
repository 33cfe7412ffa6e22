"""The diagram along one parameter: branches of equilibria, the extremes of cycles, or a stroboscopic section."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn.longrun.bifurcations.result import Bifurcations, present
from sojourn.longrun.cycles.diagram import CycleDiagram
from sojourn.longrun.cycles.family import Row
from sojourn.longrun.cycles.stroboscope import stroboscope
from sojourn.longrun.tape import Array
from sojourn.show import style
from sojourn.show.bifurcations import MOST_CYCLES, cycle_kind, period_text, shown, strain_names
from sojourn.show.curves import Pen, parameter_axis, stretches

SAMPLES = 1000  # of an orbit, for the extremes of an expression
MOST_DECADES = 12
MOST_UNSTABLE = 8  # periods of the forcing, or half as many after a doubling: longer orbits are drawn where stable
_WORDS = {True: "stable", False: "unstable", None: "marginal or unknown"}
_MARKS = {"fold": "o", "doubling": "v", "torus": "h", "homoclinic": "*", "branch": "P", "transcritical": "D"}

Measured = Callable[[Mapping[str, Any]], Array]


def draw_branches(result: Bifurcations, ax: Axes | None) -> Figure:
    figure, ax = style.axes(ax, (7.8, 4.2))
    (key,), view, cycles = result._ranges, result._view_of, result._cycles
    heading, keys = shown(result)
    across: Measured = view.x or (lambda columns: np.atleast_1d(columns[key]))
    height: Measured = view.y or (lambda columns: np.atleast_1d(sum(columns[x] for x in keys)))
    colours = {"disease-free": style.BLUE, "endemic": style.VERMILION, None: style.BLUE}
    strains, pen = strain_names(result), Pen(ax)
    palette = itertools.cycle([style.VERMILION, style.PURPLE, style.ORANGE, style.BLACK, style.SKY])
    colours |= dict(zip(strains.values(), palette, strict=False))
    if view.log:
        ax.set_yscale("log", nonpositive="mask")
    for branch in result.branches:
        kinds, xs, ys = branch[result._label("kind")], across(branch), height(branch)
        for label, part in stretches(branch[result._label("stable")]):
            middle = (part.start + part.stop - 1) // 2
            kind = strains.get(present(result._system, branch, middle), kinds[middle])
            if not view.log or (ys[part] > 0).any():
                pen.curve(xs[part], ys[part], colours[kind], kind, _WORDS[label])
    is_forced = bool(cycles and cycles.propagator.forced.period)
    if cycles:
        (_draw_section if is_forced else _draw_extremes)(result, cycles, ax, pen, across, height)
    for point in result.points:
        if (y := height({**point.state, **point.at})[0]) > 0 or not view.log:
            pen.point(across({**point.state, **point.at})[0], y, point.kind)
    heading = style.symbol(view.y.text if view.y else heading)
    more = " at the start of each period" if is_forced else "" if result.cycle_branches else " at equilibrium"
    ax.set_ylabel(heading + more)
    if view.x:
        ax.set_xlabel(style.symbol(view.x.text))
        ax.margins(x=0)
    else:
        parameter_axis(result, ax, key, "x")
    if view.log and (ends := ax.get_ylim())[0] < ends[1] * 10.0**-MOST_DECADES:
        top = ax.dataLim.y1
        ax.set_ylim(top * 10.0**-MOST_DECADES, 4 * top)
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _columns(result: Bifurcations, cycles: CycleDiagram, values: Any, states: Array) -> dict[str, Any]:
    return dict(zip(cycles.propagator.compartments, states.T, strict=True)) | dict.fromkeys(result._ranges, values)


def _mark(ax: Axes, x: Any, y: Any, kind: str, colour: str) -> None:
    label = None if cycle_kind(kind) in ax.get_legend_handles_labels()[1] else cycle_kind(kind)
    size = 10 if kind == "homoclinic" else 5.5
    ax.plot(x, y, _MARKS[kind], ms=size, mfc=colour, mec=style.BLACK, mew=0.8, zorder=4, label=label)


def _draw_extremes(
    result: Bifurcations, cycles: CycleDiagram, ax: Axes, pen: Pen, across: Measured, height: Measured
) -> None:
    def extremes(row: Row) -> Array:
        """The least and the greatest, each as x and y."""
        states = row.orbit.sample(SAMPLES)[1] if row.orbit else row.low[None]
        columns = _columns(result, cycles, np.full(len(states), row.value), states)
        ys = height(columns)
        picked = [ys.argmin(), ys.argmax()]
        return np.array([across({key: x[picked] for key, x in columns.items()}), ys[picked]])

    for stretch in cycles.stretches:
        xs, ys = np.array([*map(extremes, stretch.rows)]).transpose(1, 2, 0)
        for x, y in zip(xs, ys, strict=True):
            pen.curve(x, y, style.GREEN, "extremes of a cycle", _WORDS[stretch.stable])
    for special in (x for x in cycles.specials if x.kind in _MARKS):
        xs, ys = extremes(special.row)
        _mark(ax, xs, ys, special.kind, style.GREEN)


def _draw_section(
    result: Bifurcations, cycles: CycleDiagram, ax: Axes, pen: Pen, across: Measured, height: Measured
) -> None:
    def section(row: Row) -> Array:
        assert row.orbit
        columns = _columns(result, cycles, np.full(row.orbit.multiple, row.value), row.orbit.strobe)
        return np.array([across(columns), height(columns) * np.ones(row.orbit.multiple)])

    columns = _columns(result, cycles, *stroboscope(cycles.propagator, cycles.ends))
    if len(xs := across(columns)):
        ax.plot(xs, height(columns), ".", ms=2, mew=0, color=style.GREY, zorder=1.5, rasterized=True)
        ax.plot([], [], ".", color=style.GREY, label="long runs")
    names = {x: period_text(result, x) for x in sorted(cycles.stretches, key=lambda x: x.middle.period)}
    periods = [*dict.fromkeys(text for x, text in names.items() if x.stable)]
    colours = dict(zip(periods, style.PALETTE[:-1], strict=False))
    names = {x: text if text in colours else "other periods" for x, text in names.items()}
    longest = MOST_UNSTABLE / (1 + (len(cycles.specials) > MOST_CYCLES))  # a crowded plot has fewer
    colours["other periods"] = style.PALETTE[-1]
    for stretch, text in names.items():
        for xs, ys in np.array([*map(section, stretch.rows)]).transpose(2, 1, 0):
            if stretch.stable:
                pen.curve(xs, ys, colours[text], text, None)
            elif stretch.middle.orbit and stretch.middle.orbit.multiple * (1 + stretch.is_doubled) <= longest:
                ax.plot(xs, ys, color=colours[text], lw=0.6, ls=(0, (3, 3)), zorder=1.8)
    if not all(x.stable for x in names):
        ax.plot([], [], color=style.BLACK, lw=0.6, ls=(0, (3, 3)), label="unstable")
    marked = (x for x in cycles.specials if x.kind in _MARKS and not cycles.is_threshold(x))
    for special in sorted(marked, key=lambda x: (x.row.period, x.row.value))[:MOST_CYCLES]:
        xs, ys = section(special.row)
        _mark(ax, xs[ys.argmax()], ys.max(), special.kind, "white")
