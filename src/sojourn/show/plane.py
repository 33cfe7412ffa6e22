"""The plane of two parameters: its curves, its points and the regions between them."""

import itertools
import operator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn.longrun.bifurcations.regions import CELLS, Census, regions
from sojourn.longrun.bifurcations.result import Bifurcations
from sojourn.show import style
from sojourn.show.curves import Pen, parameter_axis, stretches

_COLOURS = {"transcritical": style.BLUE, "fold": style.VERMILION, "hopf": style.GREEN, "kink": style.PURPLE}
_SHADES = ("#DCEBF5", "#FBE9D9", "#DDF1E8", "#F6E4EF", "#FAF3D1", "#E8E8E8", "#E3E0F3", "#EDE3D3")
_NUMERALS = "I II III IV V VI VII VIII IX X XI XII XIII XIV XV XVI"
ROOMY = 0.02  # of a side: in a narrower region the numeral stands outside, on a line


def draw_plane(result: Bifurcations, ax: Axes | None) -> Figure:
    figure, ax = style.axes(ax, (8.4, 4.6))
    (across, up), view, pen = result._ranges, result._view_of, Pen(ax)
    x, y = view.x or operator.itemgetter(across), view.y or operator.itemgetter(up)
    for branch in result.branches:
        kind, xs, ys = branch[result._label("kind")][0], x(branch), y(branch)
        for direction, part in stretches(branch[result._label("direction")]):
            pen.curve(xs[part], ys[part], _COLOURS[kind], kind, direction)
    for point in result.points:
        pen.point(x({**point.state, **point.at}), y({**point.state, **point.at}), point.kind)
    for axis, key, measure in (("x", across, view.x), ("y", up, view.y)):
        if measure:
            ax.set(**{f"{axis}label": style.symbol(measure.text)})
        else:
            parameter_axis(result, ax, key, axis)
    if view.log:
        ax.set_ylim(auto=ax.get_ylim()[0] <= 0)
        ax.set_yscale("log", nonpositive="mask")
    if not (view.x or view.y):  # other axes may fold the plane onto itself
        _label_regions(result, ax)
    ax.grid(False)
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _in_words(census: Census) -> str:
    """An unstable disease-free state goes without saying."""
    parts = ["disease-free stable" for kind, stability, _ in census if (kind, stability) == ("disease-free", "stable")]
    if counts := [f"{count} {stability}" for kind, stability, count in census if kind != "disease-free"]:
        parts.append(" and ".join(counts) + " endemic" * any(kind == "endemic" for kind, _, _ in census))
    return ", ".join(parts) or ("no stable equilibrium" if census else "no equilibrium")


def _label_regions(result: Bifurcations, ax: Axes) -> None:
    """Regions with the same equilibria share a numeral and a shade."""
    to_square = ax.transScale + ax.transLimits
    found = regions(result, to_square.transform, to_square.inverted().transform)
    kinds = [*dict.fromkeys(_in_words(region.census) for region in found)]
    edges = np.linspace(0, 1, CELLS)
    for words, numeral, shade in zip(kinds, _NUMERALS.split(), itertools.cycle(_SHADES), strict=False):
        own = [region for region in found if _in_words(region.census) == words]
        cells = np.sum([region.cells for region in own], axis=0)
        x, y = to_square.inverted().transform(np.column_stack([edges, edges])).T
        ax.contourf(x, y, cells, [0.5, 1.5], colors=[shade], zorder=0)
        ax.fill_between([], [], color=shade, label=f"{numeral}: {words}")
        for k, region in enumerate(sorted(own, key=lambda region: -region.room)):
            centred: dict[str, Any] = {"xycoords": "axes fraction", "ha": "center", "va": "center", "family": "serif"}
            if region.room >= ROOMY:
                ax.annotate(numeral, region.middle, **centred)
            elif not k:
                right, up = (24 if side < 0.5 else -24 for side in region.middle)
                line = {"arrowstyle": "-", "lw": 0.7, "shrinkB": 0}
                ax.annotate(numeral, region.middle, (right, up), textcoords="offset points", arrowprops=line, **centred)
