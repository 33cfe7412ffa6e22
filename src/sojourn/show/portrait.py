"""A phase portrait: the flow, the nullclines and the equilibria."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.plane import Plane
from sojourn.longrun.equilibria.result import Equilibria
from sojourn.longrun.tape import Array, Tape
from sojourn.show import style

GRID = 161
_FILLS = {"stable": style.BLACK, "unstable": "white", "marginal": style.GREY, None: "none"}
OFF_AXIS = 1e-9  # of the range: a rate may be singular on the axis itself


def _limits(result: Equilibria, key: str, values: Array, fallback: float) -> tuple[float, float]:
    if key in result._within:
        return result._within[key]
    signed = result._system.signed[result._system.names.index(key)]
    low, high = min(values.min(), 0), max(values.max(), 0)
    margin = (high - low) * (0.9 if key in result._system.model.infected else 0.15) or fallback
    return low - margin * (signed and (low < 0 or not result._system.model.infected)), high + margin


def draw_portrait(result: Equilibria, system: DenseSystem, ax: Axes | None) -> Figure:
    system.flows.dynamics.require_known(*system.equations)
    figure, ax = style.axes(ax, (7.4, 4.6))
    start = np.nan_to_num(system.initial([]))
    states = np.array([[*x.state.values()] for x in result.equilibria] or [start.tolist()])
    plane, size = Plane(system, states), abs(start).sum() or 1.0
    limits = [_limits(result, key, states[:, k], size / 2) for key, k in zip(plane.names, plane.places, strict=True)]
    x, y = (np.linspace(low + OFF_AXIS * (high - low), high, GRID) for low, high in limits)
    is_line = len(system.names) == 1
    if is_line:
        ax.axhline(0, color=style.GREY, linewidth=0.8)
        ax.plot(x, system.changes.rows(x[:, None])[:, 0], color=style.BLUE)
    else:
        _flow(ax, plane, x, y)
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
    ax.set(xlim=limits[0], xlabel=style.symbol(plane.names[0]), ylabel=style.symbol(plane.names[1] + "′" * is_line))
    if not plane.exact:
        ax.set_title("with the other compartments and any clocks at rest", fontsize="small", loc="left")
    ax.grid(False)
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _flow(ax: Axes, plane: Plane, x: Array, y: Array) -> None:
    grid = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    u, v = (np.ma.masked_invalid(part.reshape(GRID, GRID)) for part in plane.velocities(grid).T)
    ax.streamplot(x, y, u, v, color="#B8B8B8", linewidth=0.6, arrowsize=0.8, density=1.1)
    colours = style.colours(plane.system.model.names)
    for key, values in zip(plane.names, (u, v), strict=True):
        if values.count() and values.min() < 0 < values.max():
            # Dividing by the size removes the nullcline along the axis, which would bend the other one.
            sizes = (x[None, :], y[:, None])[key == plane.names[1]]
            per_head = values / sizes if key in plane.system.model.infected and sizes.min() > 0 else values
            ax.contour(x, y, per_head, [0], colors=[colours[key]], linewidths=1.8)
            ax.plot([], [], color=colours[key], label=style.symbol(f"{key}′ = 0"))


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
