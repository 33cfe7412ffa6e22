"""What the diagrams of one parameter and of two share: names, dashes, markers and axes."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from sojourn.longrun.bifurcations.result import Bifurcations
from sojourn.show.text import WIDE_RANGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {"hopf": "Hopf", "bogdanov-takens": "Bogdanov-Takens", "bautin": "Bautin"}
_NAMES["degenerate-transcritical"] = "degenerate transcritical"
_MARKERS = {
    "transcritical": "D",
    "fold": "o",
    "hopf": "s",
    "branch": "P",
    "cusp": "^",
    "bogdanov-takens": "o",
    "bautin": "s",
    "degenerate-transcritical": "D",
}
_DASHES = {"unstable": "--", "subcritical": "--", "marginal or unknown": ":", "crosses": ":", "changes stability": "-."}


def kind_name(kind: str) -> str:
    return _NAMES.get(kind, kind)


def stretches(labels: Sequence[Any]) -> Iterator[tuple[Any, slice]]:
    for label, group in itertools.groupby(range(len(labels) - 1), key=labels.__getitem__):
        places = list(group)
        yield label, slice(places[0], places[-1] + 2)


class Pen:
    """Draws curves and points, and gives each kind one entry in the legend."""

    def __init__(self, ax: Axes) -> None:
        self.ax, self._seen = ax, set[str]()

    def once(self, label: str) -> str | None:
        is_new = label not in self._seen
        self._seen.add(label)
        return label if is_new else None

    def curve(self, x: Any, y: Any, colour: str, kind: str | None, word: str | None) -> None:
        text = ", ".join(filter(None, [kind and kind_name(kind), word]))
        # Branches may coincide in this view. Filled gaps keep the dashes of one out of those of another, and a solid
        # line lies on top.
        broken: dict[str, Any] = {}
        if word in _DASHES:
            broken = {"ls": _DASHES[word], "gapcolor": self.ax.get_facecolor(), "zorder": 1.9}
        self.ax.plot(x, y, color=colour, lw=1.8, label=self.once(text), **broken)

    def point(self, x: Any, y: Any, kind: str) -> None:
        from sojourn.show import style

        look: dict[str, Any] = {"mfc": "white", "mec": style.BLACK, "mew": 1.2, "ms": 6.5, "zorder": 5}
        self.ax.plot(x, y, _MARKERS[kind], label=self.once(kind_name(kind)), **look)


def parameter_axis(result: Bifurcations, ax: Axes, key: str, axis: str) -> None:
    """Over the parameter's range: in dates if it was given so, and logarithmic if it is wide."""
    from sojourn.show import style

    model, (low, high) = result._system.model, result._ranges[key]
    ax.set(**{f"{axis}lim": (low, high), f"{axis}label": style.symbol(key)})
    if key in result._dated:
        style.time_axis(ax, model.time_unit, model.start_date, style.symbol(key), axis)
    elif low > 0 and high > WIDE_RANGE * low:
        ax.set(**{f"{axis}scale": "log"})
