"""A sweep, for a person."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.analysis.sweep import Sweep
from sojourn.show.text import inline, number, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_NAMED = 10  # curves; more get a colour bar or a band
MOST_CURVES = 200
MOST_PANELS = 9


def describe(result: Sweep) -> str:
    return table(result._glimpse())


def draw(result: Sweep, ax: Axes | None = None) -> Figure:
    from sojourn.show import style

    model = result._model
    shown = [*result._added, *(model.infected or model.names)] if result._rows else [*result._summaries]
    if result._rows and ax is None and len(model.names) + len(result._added) <= MOST_PANELS:
        shown = [*model.names, *result._added]
    if ax is None:
        count = min(len(shown), MOST_PANELS)
        across = count if count <= 3 else 2 if count == 4 else 3
        down = -(-count // across)
        figure, panels = style.panels(down, across, size=(2.4 + 3.4 * across, 1.0 + 2.8 * down))
        for spare in panels[count:]:
            spare.set_visible(False)
    else:
        figure, panels = style.axes(ax)[0], [ax]
    for panel, key in zip(panels, shown, strict=False):
        (_trajectories if result._rows else _summary)(result, key, panel)
    handles, labels = panels[0].get_legend_handles_labels()
    if len(panels) > 1 and handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 4), frameon=False)
    else:
        style.legend(panels[0])
    if ax is None and len(shown) > MOST_PANELS:
        figure.suptitle(f"the first {MOST_PANELS} of {len(shown)} columns", fontsize="small")
    return figure


def _curves(ax: Axes, x: Any, curves: Any, settings: dict[str, Any]) -> None:
    """A curve for each row of the settings: named if they are few, else coloured by the first, else as a band."""
    from matplotlib.collections import LineCollection

    from sojourn.show import style

    if len(curves) <= MOST_NAMED:
        for k, colour in enumerate(style.ramp(len(curves))):
            label = style.literal(inline({key: values[k] for key, values in settings.items()}, 4))
            ax.plot(x, curves[k], color=colour, label=label, marker="o" * (len(x) < 20), ms=3)
    elif len(curves) <= MOST_CURVES:
        key, values = next(iter(settings.items()))
        lines = LineCollection([np.column_stack([x, curve]) for curve in curves], array=values, linewidths=0.8)
        ax.add_collection(lines)
        ax.autoscale_view()
        ax.figure.colorbar(lines, ax=ax, label=style.literal(key))
    else:
        low, middle, high = np.nanquantile(curves, [0.025, 0.5, 0.975], axis=0)
        ax.fill_between(x, low, high, color=style.BLUE, alpha=0.2, lw=0, label=f"95% of {number(len(curves))} runs")
        ax.plot(x, middle, color=style.BLUE, label="median")


def _trajectories(result: Sweep, key: str, ax: Axes) -> None:
    from sojourn.show import style

    columns, each = result._table, result._rows
    settings = {name: columns[name][::each] for name in result._varied}
    _curves(ax, columns["t"][:each], columns[key].reshape(-1, each), settings)
    ax.set(xlabel=style.time_label(result._model.time_unit, result._model.start_date), ylabel=style.literal(key))


def _summary(result: Sweep, key: str, ax: Axes) -> None:
    from sojourn.show import style

    columns, shape = result._table, result._shape
    values = np.where(np.isfinite(columns[key]), columns[key], np.nan)
    if not shape:
        ax.hist(values[~np.isnan(values)], bins=40, color=style.BLUE)
        ax.set(xlabel=style.literal(key), ylabel="runs")
        return
    along = int(np.argmax(shape))
    grids = {
        name: np.moveaxis(columns[name].reshape(shape), along, -1).reshape(-1, shape[along]) for name in result._varied
    }
    x = grids.pop(result._varied[along])[0]
    order = np.argsort(x)
    curves = np.moveaxis(values.reshape(shape), along, -1).reshape(-1, shape[along])[:, order]
    ax.set(xlabel=style.literal(result._varied[along]), ylabel=style.literal(key))
    if len(shape) == 2 and len(curves) > MOST_NAMED:
        ((name, y),) = grids.items()
        rising = np.argsort(y[:, 0])
        mesh = ax.pcolormesh(x[order], y[rising, 0], curves[rising], shading="nearest", rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=style.literal(key))
        ax.set_ylabel(style.literal(name))
    else:
        _curves(ax, x[order], curves, {name: grid[:, 0] for name, grid in grids.items()})
