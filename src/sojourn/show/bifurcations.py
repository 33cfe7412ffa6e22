"""A bifurcation diagram, in words and as a paper would print it."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sojourn.longrun.bifurcations.result import Bifurcation, Bifurcations, Regime, present
from sojourn.show.curves import Pen, kind_name, parameter_axis, stretches
from sojourn.show.text import counted, dated, instant, number, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WORDS = ("no", "one", "two", "three", "four", "five", "six")


def _shown(result: Bifurcations) -> tuple[str, list[str]]:
    """What stands for a state: the infected people, or else the first variable."""
    system = result._system
    infected = [key for key in system.infected_compartments if key not in result._links]
    keys = infected or [system.compartments[0]]
    return " + ".join(keys) if len(keys) <= 3 else "all infected", keys


def _strains(result: Bifurcations) -> dict[tuple[str, ...], str]:
    """A name for each set of infected on the endemic branches. There are none if all are always present."""
    system = result._system
    found = {present(system, x, len(x[result._label("kind")]) // 2) for x in result.branches} - {()}
    if len(result._ranges) == 2 or found <= {system.infected_compartments}:
        return {}
    names, everywhere = {}, set.intersection(*map(set, found))
    for keys in sorted(found, key=lambda keys: (len(keys), keys)):
        shown = [key for key in keys if key not in result._links]
        if len(shown) > 4:
            shown = [key for key in shown if key not in everywhere] or shown
        listed = ", ".join(shown if len(shown) <= 4 else [*shown[:2], "…", shown[-1]])
        names[keys] = f"endemic with {listed}" + " only" * (keys != system.infected_compartments)
    return names


def regime_text(result: Bifurcations, regime: Regime) -> str:
    count, key, strains = len(regime.stable), next(iter(result._ranges)), _strains(result)
    states = f"{_WORDS[count] if count < len(_WORDS) else count} stable {'equilibria' if count > 1 else 'equilibrium'}"
    if not count and any(
        notice.code in ("W612", "W614", "W620") or "continuum" in notice.message for notice in result.warnings
    ):
        states = "the search, which was incomplete, found no stable equilibrium"
    kinds = Counter(strains.get(keys, kind) for kind, keys in zip(regime.stable, regime.present, strict=True) if kind)
    detail = " and ".join(kind if n == 1 else f"{n} {kind}" for kind, n in kinds.items())
    calendar = result._system.model.calendar if result._dated else None
    low, high = instant(regime.low, calendar), instant(regime.high, calendar)
    return f"{states} for {key} between {low} and {high}" + f": {detail}" * bool(detail)


def _remark(point: Bifurcation, unit: str) -> str:
    period = point.period and f"period {number(point.period)} {unit}"
    form = [f"{key} = {number(x, 4)}" for key, x in (point.normal_form or {}).items() if x is not None]
    return ", ".join(filter(None, [point.direction, period or None, *form]))


def describe(result: Bifurcations) -> str:
    lines = [regime_text(result, regime) for regime in result.regimes]
    if len(result._ranges) == 2:
        kinds = Counter(branch[result._label("kind")][0] for branch in result.branches)
        curves = ", ".join(counted(n, f"{kind_name(kind)} curve") for kind, n in kinds.items()) or "No curve"
        lines.append(f"{curves} in the plane of {' and '.join(result._ranges)}.")
    if not result.points:
        return "\n".join([*lines, "", "No special point lies in this range."])
    return "\n".join([*lines, "", table(points(result), rows=None)])


def points(result: Bifurcations) -> dict[str, list[Any]]:
    heading, keys = _shown(result)
    columns: dict[str, list[Any]] = {result._label("point"): [kind_name(x.kind) for x in result.points]}
    columns |= {key: [x.at[key] for x in result.points] for key in result._ranges}
    columns[heading] = [sum(x.state[key] for key in keys) for x in result.points]
    columns[""] = [_remark(x, result._system.model.time_unit) for x in result.points]
    return dict(dated(columns, result._system.model.calendar, result._dated))


def draw(result: Bifurcations, ax: Axes | None = None) -> Figure:
    from sojourn.show import style

    if len(result._ranges) == 2:
        from sojourn.show.plane import draw_plane

        return draw_plane(result, ax)
    figure, ax = style.axes(ax, (7.4, 4.2))
    (across,) = result._ranges
    heading, keys = _shown(result)
    colours = {"disease-free": style.BLUE, "endemic": style.VERMILION, None: style.BLUE}
    strains = _strains(result)
    palette = itertools.cycle([style.VERMILION, style.GREEN, style.PURPLE, style.ORANGE, style.BLACK])
    colours |= dict(zip(strains.values(), palette, strict=False))

    def height(values: Mapping[str, Any]) -> Any:
        return sum(values[key] for key in keys)

    pen = Pen(ax)
    for branch in result.branches:
        kinds = branch[result._label("kind")]
        for label, part in stretches(branch[result._label("stable")]):
            middle = (part.start + part.stop - 1) // 2
            kind = strains.get(present(result._system, branch, middle), kinds[middle])
            word = {True: "stable", False: "unstable", None: "marginal or unknown"}[label]
            pen.curve(branch[across][part], height(branch)[part], colours[kind], kind, word)
    for point in result.points:
        pen.point(point.at[across], height(point.state), point.kind)
    ax.set_ylabel(style.symbol(heading) + " at equilibrium")
    parameter_axis(result, ax, across, "x")
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
