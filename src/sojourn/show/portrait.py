"""A phase portrait: the flow, the nullclines, the equilibria with their separatrices, an orbit and the cycles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn.analysis import orbits
from sojourn.longrun.cycles.result import Cycle
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.plane import Plane
from sojourn.longrun.equilibria.result import Equilibria
from sojourn.longrun.tape import Array, Tape
from sojourn.show import style
from sojourn.show.curves import Pen

GRID = 161
_FILLS = {"stable": style.BLACK, "unstable": "white", "marginal": style.GREY, None: "none"}
_CYCLES = {"stable": "-", "unstable": "--"}
NARROW = 0.25  # of its values: an axis on which all happens within less does not start at 0
OFF_AXIS = 1e-9  # of the range: a rate may be singular on the axis itself


def _limits(result: Equilibria, key: str, values: Array, fallback: float, cycling: bool) -> tuple[float, float]:
    """`values` are those of the equilibria and the cycles."""
    if key in result._within:
        return result._within[key]
    infected, signed = result._system.model.infected, result._system.signed[result._system.names.index(key)]
    if key not in infected and 0 < (span := float(np.ptp(values))) < NARROW * values.min():
        return values.min() - 0.5 * span, values.max() + 0.15 * span
    low, high = min(values.min(), 0), max(values.max(), 0)
    margin = (high - low) * (0.9 if key in infected and not cycling else 0.15) or fallback
    return low - margin * (signed and (low < 0 or not infected)), high + margin


def draw_portrait(result: Equilibria, system: DenseSystem, ax: Axes | None) -> Figure:
    system.flows.dynamics.require_known(*system.equations)
    figure, ax = style.axes(ax, (8.2, 4.6))
    start = np.nan_to_num(system.initial([]))
    states = np.array([[*x.state.values()] for x in result.equilibria] or [start.tolist()])
    plane, size = Plane(system, states), abs(start).sum() or 1.0
    is_line = len(system.names) == 1
    cycles = () if is_line else orbits.cycles_around(result)
    # Cycles turn on the very lags that a flow at rest leaves out, and would cross it.
    with_flow = plane.exact or not cycles
    limits = [
        _limits(result, key, np.concatenate([states[:, k], *(x.orbit[key] for x in cycles)]), size / 2, bool(cycles))
        for key, k in zip(plane.names, plane.places, strict=True)
    ]
    x, y = (np.linspace(low + OFF_AXIS * (high - low), high, GRID) for low, high in limits)
    if is_line:
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        ax.plot(x, system.changes.rows(x[:, None])[:, 0], color=style.BLUE)
    else:
        if with_flow:
            _flow(ax, plane, x, y)
        _paths(ax, result, plane, np.array(limits), cycles)
        ax.set_ylim(limits[1][0] - 0.03 * np.ptp(y), limits[1][1])
    seen = set()
    for one in result.equilibria:
        if one.family and one.family.range and np.isfinite(one.family.range).all() and not is_line:
            _continuum(ax, one.family, plane)
            continue
        label = one.stability or "stability unknown"
        where = one.state[plane.names[0]], 0 if is_line else one.state[plane.names[1]]
        look: dict[str, Any] = {"mfc": _FILLS[one.stability], "mec": style.BLACK, "ms": 8, "zorder": 5}
        ax.plot(*where, "o", label=None if label in seen else label, clip_on=False, **look)
        seen.add(label)
    across, up = plane.names
    ax.set(xlim=limits[0], xlabel=style.symbol(across), ylabel=_slope(up) if is_line else style.symbol(up))
    if not plane.exact and with_flow:
        ax.set_title("with the other compartments and any clocks at rest", fontsize="small", loc="left")
    ax.grid(False)
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _slope(key: str) -> str:
    return f"d{style.symbol(key)}/d$t$"


def _flow(ax: Axes, plane: Plane, x: Array, y: Array) -> None:
    grid = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    u, v = (np.ma.masked_invalid(part.reshape(GRID, GRID)) for part in plane.velocities(grid).T)
    ax.streamplot(x, y, u, v, color="#CCCCCC", linewidth=0.6, arrowsize=0.8, density=1.1)
    colours = style.colours(plane.system.model.names)
    for key, values in zip(plane.names, (u, v), strict=True):
        if values.count() and values.min() < 0 < values.max():
            # Dividing by the size removes the nullcline along the axis, which would bend the other one.
            sizes = (x[None, :], y[:, None])[key == plane.names[1]]
            per_head = values / sizes if key in plane.system.model.infected and sizes.min() > 0 else values
            ax.contour(x, y, per_head, [0], colors=[colours[key]], linewidths=1.2, linestyles="dashdot")
            ax.plot([], [], "-.", color=colours[key], lw=1.2, label=f"{_slope(key)} = 0")


def _paths(ax: Axes, result: Equilibria, plane: Plane, box: Array, cycles: Sequence[Cycle]) -> None:
    pen = Pen(ax)
    if len(orbit := orbits.from_the_start(result, plane.names, box)):
        look: dict[str, Any] = {"color": style.BLACK, "lw": 0.8, "zorder": 2.5}
        ax.plot(
            *orbit.T,
            marker="o",
            markevery=[0],
            ms=4,
            label="orbit from the start" + ", projected" * (not plane.exact),
            **look,
        )
        _arrow(ax, orbit, box, style.BLACK)
    for path, is_stable in orbits.separatrices(result, plane, box):
        colour, label = (style.PURPLE, "stable") if is_stable else (style.ORANGE, "unstable")
        ax.plot(*path.T, color=colour, lw=1.3, zorder=3, label=pen.once(f"{label} manifold of a saddle"))
        _arrow(ax, path, box, colour)
    for cycle in cycles:
        path, dashes = np.column_stack([cycle.orbit[key] for key in plane.names]), _CYCLES.get(cycle.stability, ":")
        ax.plot(*path.T, dashes, color=style.GREEN, lw=2, zorder=4, label=pen.once(f"{cycle.stability} cycle"))
        _arrow(ax, path, box, style.GREEN)


def _arrow(ax: Axes, path: Array, box: Array, colour: str) -> None:
    """A little way along the part of the path that is in the box."""
    inside = np.asarray(((path >= box[:, 0]) & (path <= box[:, 1])).all(axis=1))
    steps = np.hypot(*(np.diff(path, axis=0) / np.ptp(box, axis=1)).T) * (inside[:-1] & inside[1:])
    if steps.any():
        k = int(np.searchsorted(np.cumsum(steps), min(steps.sum() / 2, 0.4)))
        head = {"arrowstyle": "-|>", "color": colour, "lw": 0, "mutation_scale": 14, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", tuple(path[k + 1]), tuple(path[k]), arrowprops=head, zorder=4)


def _continuum(ax: Axes, family: Any, plane: Plane) -> None:
    tape = Tape([family._formulas[key] for key in plane.names], family.free)
    parts = [(family.range, ":", "continuum"), *((span, "-", "where it attracts") for span in family.attracts or ())]
    for span, dashes, label in parts:
        ax.plot(
            *tape.rows(np.linspace(span[0], span[1], 100)[:, None]).T,
            dashes,
            color=style.BLACK,
            lw=3,
            label=label,
            zorder=4,
        )
