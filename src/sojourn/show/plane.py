"""The plane of two parameters: its curves and points."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn.longrun.bifurcations.result import Bifurcations
from sojourn.show import style
from sojourn.show.curves import Pen, parameter_axis, stretches

_COLOURS = {"transcritical": style.BLUE, "fold": style.VERMILION, "hopf": style.GREEN, "kink": style.PURPLE}


def draw_plane(result: Bifurcations, ax: Axes | None) -> Figure:
    figure, ax = style.axes(ax, (7.4, 4.2))
    (across, up), pen = result._ranges, Pen(ax)
    for branch in result.branches:
        kind = branch[result._label("kind")][0]
        for direction, part in stretches(branch[result._label("direction")]):
            pen.curve(branch[across][part], branch[up][part], _COLOURS[kind], kind, direction)
    for point in result.points:
        pen.point(point.at[across], point.at[up], point.kind)
    parameter_axis(result, ax, across, "x")
    parameter_axis(result, ax, up, "y")
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
