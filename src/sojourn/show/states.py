"""The plot of equilibria: a phase portrait, or bars where strata are many."""

import itertools
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.result import Equilibria
from sojourn.model.errors import InputError
from sojourn.show import strata, style
from sojourn.show.portrait import draw_portrait
from sojourn.show.text import number


def draw_states(result: Equilibria, ax: Axes | None) -> Figure:
    system = result._system
    if isinstance(system, DenseSystem) and not strata.is_summed(system.model):
        return draw_portrait(result, system, ax)
    return _draw_totals(result, ax)


def _draw_totals(result: Equilibria, ax: Axes | None) -> Figure:
    """No two of many strata make a plane worth drawing."""
    if not result.equilibria:
        raise InputError("E391", "no equilibrium was found, so there is nothing to draw", "Leave out --plot.")
    figure, ax = style.axes(ax, (7.4, 4.2))
    width = 0.8 / len(result.equilibria)
    for k, (one, colour) in enumerate(zip(result.equilibria, itertools.cycle(style.PALETTE))):
        totals = strata.summed(result._system.model, one.state)
        label = ", ".join(filter(None, [one.kind, one.stability or "stability unknown"]))
        look: dict[str, Any] = {"color": colour} if one.stability == "stable" else {"color": "white", "hatch": "///"}
        places = [j - 0.4 + (k + 0.5) * width for j in range(len(totals))]
        bars = ax.bar(places, [*totals.values()], width, edgecolor=colour, label=f"{k + 1}. {label}", **look)
        ax.bar_label(bars, [number(x, 3) for x in totals.values()], padding=2, fontsize="x-small")
    ax.set_xticks(range(len(totals)), [*map(style.symbol, totals)])
    ax.set_ylabel("total over the strata")
    ax.grid(False, axis="x")
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
