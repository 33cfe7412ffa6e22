"""Periodic orbits, for a person."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sojourn.longrun.cycles.result import Cycle, Cycles
from sojourn.show.text import counted, number, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SHOWN, MOST_PANELS = 8, 6  # compartments; cycles
TINY = 1e-6  # a multiplier that is not worth printing
DEEP = 1e3  # the ratio of peak to trough from which an axis is logarithmic


def _multiplier(value: complex) -> str:
    if not value.imag:
        return number(value.real, 5)
    return f"{number(value.real, 4)} ± {number(abs(value.imag), 4)}i"


def _people(result: Cycles) -> list[str]:
    return [key for key in result._model.names if key not in (*result.left_out, *result._links)]


def _title(result: Cycles, cycle: Cycle) -> str:
    infected, period = result._model.infected, f"period {number(cycle.period)} {result._model.time_unit}"
    is_healthy = infected and not any(cycle.max[key] for key in infected)
    return ", ".join([cycle.stability, *["disease-free"] * bool(is_healthy), period.replace(" 1 years", " 1 year")])


def describe(result: Cycles) -> str:
    if not result.cycles:
        return "A search found no cycle, which does not prove that there is none."
    lines = [f"A search found {counted(len(result.cycles), 'cycle')}. There may be more."]
    for k, cycle in enumerate(result.cycles, 1):
        keys = _people(result)[:MOST_SHOWN]
        columns: dict[str, list[Any]] = {"": ["min", "max"]} | {key: [cycle.min[key], cycle.max[key]] for key in keys}
        values = [_multiplier(x) for x in cycle.multipliers if x.imag >= 0 and abs(x) > TINY]
        lines += ["", f"{k}. {_title(result, cycle)}", *(f"   {line}" for line in table(columns).splitlines())]
        lines += (
            [
                f"   multipliers {', '.join(values[:5])}"
                + ", …" * (len(values) > 5 or abs(cycle.multipliers[-1]) <= TINY)
            ]
            if values
            else []
        )
    return "\n".join(lines)


def draw(result: Cycles, ax: Axes | None = None) -> Figure:
    """The phase plane, and in a new figure also the infected over time."""
    from sojourn.model.errors import InputError
    from sojourn.show import style

    if not result.cycles:
        raise InputError("E391", "no cycle was found, so there is nothing to draw", "Leave out --plot.")
    model, people = result._model, _people(result)
    infected = [key for key in people if key in model.infected] or people[-1:]
    other = next((key for key in people if key not in infected), None)
    heading = style.symbol(" + ".join(infected)) if len(infected) <= 3 else "all infected"
    figure, panels = style.panels(1, 2 if other else 1, (9.5, 3.8)) if ax is None else (style.axes(ax)[0], [ax])
    plane, course = panels[0] if other else None, panels[-1] if ax is None or not other else None
    heights: list[Any] = [sum(x.orbit[key] for key in infected) for x in result.cycles]
    for k, (cycle, height) in enumerate(zip(result.cycles, heights, strict=True)):
        dashes = {"stable": "-", "unstable": "--"}.get(cycle.stability, ":")
        look: dict[str, Any] = {"color": style.PALETTE[k % len(style.PALETTE)], "linestyle": dashes}
        if plane and other:
            plane.plot(cycle.orbit[other], height, label=None if course else _title(result, cycle), **look)
        if course:
            course.plot(cycle.orbit["t"], height, label=_title(result, cycle), **look)
    if plane and other:
        plane.set_xlabel(style.symbol(other))
    if course:
        style.time_axis(course, model.time_unit)
    is_deep = all(x.min() > 0 for x in heights) and any(x.max() > DEEP * x.min() for x in heights)
    for panel in panels:
        panel.set(ylabel=heading, yscale="log" if is_deep else "linear")
    style.legend(panels[-1], **({"loc": "upper left", "bbox_to_anchor": (1, 1)} if ax is None else {}))
    return figure
