"""A result's plot as an image in a page."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.model.errors import Error
from sojourn.model.model import Model
from sojourn.model.result import Result
from sojourn.show import style
from sojourn.show.page.markup import Markup, data_url, joined, note, printable, tag, wide

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PHONE = (4.0, 3.0)  # inches
MOST_ACROSS = 4  # columns of a legend


def svg_url(figure: Figure) -> str:
    from matplotlib import rc_context

    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        text = style.figure_bytes(figure, ".svg").decode()
    return data_url(printable(text[text.index("<svg") :]).encode(), "image/svg+xml")


def compact(result: Result, size: tuple[float, float] = PHONE) -> tuple[Figure, Markup | None]:
    """The main panel alone, with its legend below, and its caption."""
    figure, ax = style.axes(None, size)
    result.plot(ax)
    caption = _take_caption(figure, "")
    ax.set_ylabel(ax.get_ylabel() or style.literal(", ".join(getattr(result, "_series", ()))))
    handles, labels = style.legend_entries(ax)
    if old := ax.get_legend():
        old.remove()
        for across in range(min(MOST_ACROSS, len(labels)), 0, -1):
            look: Any = {"frameon": False, "fontsize": "small", "columnspacing": 1, "handletextpad": 0.5}
            legend = figure.legend(handles, labels, loc="outside lower center", ncols=across, **look)
            if across == 1 or legend.get_window_extent().width < figure.bbox.width:
                break
            legend.remove()
        figure.set_figheight(size[1] + 0.2 * -(-len(labels) // across))
    return figure, caption


def _take_caption(figure: Figure, title: str) -> Markup | None:
    """The page has the model's title. Whatever else heads the figure goes below it, where a phone shows it too."""
    headings = [figure.get_suptitle(), figure.axes[0].get_title("left")]
    figure.suptitle("")
    figure.axes[0].set_title("", loc="left")
    caveats = [text for x in headings if (text := x.removeprefix(style.literal(title)).strip(" ()"))]
    caveats = [text if text.startswith("with ") else f"with {text}" for text in caveats]
    return note(f"The plot is drawn {'; '.join(caveats)}.") if caveats else None


def plot(result: Result, alt: str, phone: bool = True, title: str = "") -> Markup:
    """An image can run no script, and the ids inside it cannot clash with another's.

    `title` is the model's, where the figure bears it.
    """
    try:
        figure = result.plot()
    except Error as error:
        return note(f"There is no plot: {error.cause}.")
    caption = _take_caption(figure, title)
    width = round(100 * figure.get_figwidth())
    if not phone:
        image = tag("img", src=svg_url(figure), alt=alt, width=width, style=f"min-width:{0.7 * width:.0f}px")
        return joined(wide(image), caption)
    narrow = tag("source", media="(max-width: 560px)", srcset=svg_url(compact(result)[0]))
    return joined(tag("picture", narrow, tag("img", src=svg_url(figure), alt=alt, width=width)), caption)


def placed(result: Result, size: tuple[float, float], alt: str) -> dict[str, Any]:
    """A compact plot, with the place of its axes as shares of the image, so that the page can mark a value of x."""
    figure, caption = compact(result, size)
    image, ax = svg_url(figure), figure.axes[0]
    left, bottom, width, height = map(float, ax.get_position().bounds)
    axes = {"left": left, "bottom": bottom, "width": width, "height": height, "log": ax.get_xscale() == "log"}
    return {"image": image, "alt": alt, "axes": axes | {"ends": [*map(float, ax.get_xlim())]}, "html": joined(caption)}


def of_charts(model: Model, charts: Sequence[Mapping[str, Any]], log: bool) -> Figure:
    """The charts of a live page as it shows them: each has a `label`, its `limits`, and `lines`."""
    size, heights = (7.4, 1.8 + 1.7 * len(charts)), [2] + [1] * (len(charts) - 1)
    figure, panels = style.panels(len(charts), size=size, sharex=True, height_ratios=heights)
    for ax, chart in zip(panels, charts, strict=True):
        if log:
            ax.set_yscale("log", nonpositive="mask")
        for line in chart["lines"]:
            t, y = np.array(line["t"], float), np.array(line["y"], float)
            look = {"color": line["color"], "alpha": line["alpha"], "label": style.literal(line.get("label", ""))}
            if "high" in line:
                ax.fill_between(t, y, np.array(line["high"], float), linewidth=0, **look)
            elif line.get("points"):
                ax.plot(t, y, "o", ms=3.5, mfc="white", **look)
            else:
                ax.plot(t, y, lw=0.75 * line["width"], dashes=line["dash"] or (None, None), **look)
        ax.set(ylabel=style.literal(chart["label"]), ylim=chart["limits"], xlim=(0, chart["until"]))
        style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    panels[0].set_title(style.literal(model.title), loc="left", fontsize="medium", wrap=True)
    style.time_axis(panels[-1], model.time_unit, model.start_date)
    return figure
