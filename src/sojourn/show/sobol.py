"""Sobol indices, for a person."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from sojourn.analysis.sobol import Sobol
from sojourn.show.text import UNDEFINED, counted, number, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _share(value: float) -> str:
    return UNDEFINED if math.isnan(value) else f"{round(value, 4) + 0.0:7.4f}"


def _kinds(result: Sobol) -> tuple[str, ...]:
    return ("first",) if result.given else ("first", "total")


def describe(result: Sobol) -> str:
    parts = []
    for heading, found in result.indices.items():
        columns = {"": list(found)}
        for kind in _kinds(result):
            ends = [getattr(index, f"{kind}_interval") for index in found.values()]
            columns[f" {kind}"] = [_share(getattr(index, kind)) for index in found.values()]
            columns[f"95% for {kind}"] = [f"[{_share(low).strip()}, {_share(high).strip()}]" for low, high in ends]
        title = f"{heading}: mean {number(result.mean[heading], 4)}, sd {number(result.sd[heading], 4)}"
        parts.append(f"{title}\n{table(columns, rows=None, indent='  ')}")
    given = f", given {result.given}" if result.given else ""
    return "\n\n".join(
        [*parts, f"{counted(result.runs, 'run')}{given}; {len(result.failed):,} failed; seed {result.seed}"]
    )


def draw(result: Sobol, ax: Axes | None = None) -> Figure:
    """A panel for each summary; on `ax`, the first."""
    from sojourn.show import style

    count, inputs = len(result.indices), len(next(iter(result.indices.values())))
    if ax is None:
        across = min(count, 3)
        down = -(-count // across)
        figure, panels = style.panels(down, across, size=(1.6 + 3.4 * across, down * (1.6 + 0.45 * inputs)))
        for spare in panels[count:]:
            spare.set_visible(False)
    else:
        figure, panels = style.axes(ax)[0], [ax]
    kinds = _kinds(result)
    looks = {"first": (style.BLUE, "alone (first order)"), "total": (style.ORANGE, "with others (total)")}
    for panel, (heading, found) in zip(panels, result.indices.items(), strict=False):
        for k, kind in enumerate(kinds):
            places, (colour, label) = np.arange(inputs) + 0.38 * (k - (len(kinds) - 1) / 2), looks[kind]
            panel.barh(places, [getattr(index, kind) for index in found.values()], 0.36, color=colour, label=label)
            low, high = np.transpose([getattr(index, f"{kind}_interval") for index in found.values()])
            panel.hlines(places, low, high, color=style.BLACK, linewidth=1)
        panel.set_yticks(range(inputs), [style.symbol(key) for key in found])
        panel.set(xlabel="share of the variance, with 95% interval", ylim=(inputs - 0.4, -0.6))
        panel.set_xlim(min(panel.get_xlim()[0], 0), max(panel.get_xlim()[1], 1))
        panel.set_title(style.symbol(heading), fontsize="medium", wrap=True)
    style.legend(panels[0])
    return figure
