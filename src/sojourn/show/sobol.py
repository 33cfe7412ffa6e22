"""Sobol indices, for a person."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from sojourn.analysis.sobol import Index, Sobol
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
        for kind in (*_kinds(result), "prcc"):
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
    """A row for each summary, with its shares of the variance and its correlations; on `ax`, the first's shares."""
    from sojourn.show import style

    count, inputs = len(result.indices), len(next(iter(result.indices.values())))
    if ax is None:
        figure, panels = style.panels(count, 2, size=(8.4, 0.3 + count * (1.2 + 0.45 * inputs)), sharey=True)
    else:
        figure, panels = style.axes(ax)[0], [ax]
    kinds = _kinds(result)
    looks = {"first": (style.BLUE, "alone (first order)"), "total": (style.ORANGE, "with others (total)")}
    for panel, (heading, found) in zip(panels[::2], result.indices.items(), strict=False):
        for k, kind in enumerate(kinds):
            _bars(panel, found, kind, 0.38 * (k - (len(kinds) - 1) / 2), *looks[kind])
        panel.set_yticks(range(inputs), [style.symbol(key) for key in found])
        panel.set(xlabel="share of the variance, with 95% interval", ylim=(inputs - 0.4, -0.6))
        panel.set_xlim(min(panel.get_xlim()[0], 0), max(panel.get_xlim()[1], 1))
        panel.set_title(style.symbol(heading), fontsize="medium", wrap=True)
    for panel, (heading, found) in zip(panels[1::2], result.indices.items(), strict=False):
        _bars(panel, found, "prcc", 0, style.GREEN)
        panel.axvline(0, color=style.BLACK, linewidth=0.8)
        panel.set(xlabel="partial rank correlation, with 95% interval", xlim=(-1, 1))
        panel.set_title(style.symbol(heading), fontsize="medium", wrap=True)
    style.legend(panels[0])
    return figure


def _bars(ax: Axes, found: Mapping[str, Index], kind: str, shift: float, colour: str, label: str = "") -> None:
    from sojourn.show import style

    places = np.arange(len(found)) + shift
    ax.barh(places, [getattr(index, kind) for index in found.values()], 0.36, color=colour, label=label)
    low, high = np.transpose([getattr(index, f"{kind}_interval") for index in found.values()])
    ax.hlines(places, low, high, color=style.BLACK, linewidth=1)
