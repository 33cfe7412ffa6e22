"""One look for every plot. Nothing here touches pyplot, a display or matplotlib's global settings.

Importing this module imports matplotlib, so a view imports it inside `draw`.
"""

import datetime
import io
import re
from collections.abc import Iterable
from typing import Any

from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sojourn.model.calendar import Calendar
from sojourn.show.date_axis import mark_dates
from sojourn.show.latex import GREEK, latex_name, name_parts

# Okabe and Ito's colour-blind-safe set less its faint yellow, then three of Paul Tol's muted set.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
BLACK, GREY = "#222222", "#8A8A8A"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, "#882255", "#999933", "#332288")
DASHES = ("-", "--", ":", "-.")
_CUSTOMARY = {"S": BLUE, "I": VERMILION, "R": GREEN, "E": ORANGE, "D": BLACK}
MOST_INSIDE, LEGEND_ROWS = 6, 18  # entries of a legend
MOST_MARKED = 20  # a curve of fewer points shows each
# Quoted text, labels and numbers are matched only so that no name is found within them.
_TOKEN = re.compile(r"""r0\(\)|"[^"]*"|'[^']*'|\[(?:"[^"]*"|[^\]])*\]|\d[\w.]*|(?P<name>\w+)""")
_PROSE = re.compile(r"\b(?!(?:and|or|not)\b)\w+ +(?!(?:and|or|not)\b)\w")  # two words with no sign between
_TYPESET = re.compile(r"[ -~À-žα-ωΑ-Ω…]*")  # a formula has no font to fall back on


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure though pyplot was never loaded."""
        return figure_bytes(self, ".png", dpi=110)


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A new figure and its axes, row by row. `size` is in inches, and `shared` goes to `Figure.subplots`."""
    figure = _Figure(figsize=size or (2.8 + 3.6 * columns, 1.6 + 2.4 * rows), layout="constrained")
    FigureCanvasAgg(figure)
    made: list[Axes] = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for ax in made:
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_prop_cycle(color=PALETTE)
        ax.grid(color="#EBEBEB", linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, made


def axes(ax: Axes | None = None, size: tuple[float, float] | None = None) -> tuple[Figure, Axes]:
    """The caller's axes and their figure, or new ones."""
    if ax is None:
        figure, (ax,) = panels(size=size)
        return figure, ax
    owner = ax.figure.figure  # the second step leads out of a subfigure
    assert isinstance(owner, Figure)
    return owner, ax


def lines(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Keywords for `ax.plot` by name: colour, dashes and label.

    Pass all the model's compartments first, whichever are drawn, so that each looks the same in every plot. The strata
    of a compartment share its colour if dashes can tell them apart.
    """
    groups: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        groups.setdefault(name.partition("[")[0], []).append(name)
    taken = {_CUSTOMARY[group] for group in groups if group in _CUSTOMARY}
    free = [colour for colour in PALETTE if colour not in taken]
    others = {group: k for k, group in enumerate(group for group in groups if group not in _CUSTOMARY)}
    found = {}
    for group, members in groups.items():
        lap, place = divmod(others.get(group, 0), len(free))
        for k, name in enumerate(members):
            dashes = DASHES[(lap + k) % len(DASHES)] if len(members) <= len(DASHES) else "-"
            found[name] = {"color": _CUSTOMARY.get(group, free[place]), "linestyle": dashes, "label": symbol(name)}
    return found


def colours(names: Iterable[str]) -> dict[str, str]:
    return {name: line["color"] for name, line in lines(names).items()}


def ramp(count: int) -> list[str]:
    """Colours for ordered values, from dark to light."""
    return [to_hex(colormaps["viridis"](0.88 * k / max(count - 1, 1))) for k in range(count)]


def literal(text: str) -> str:
    """A user's text, to be shown as typed: `$` starts no formula, and a leading `_` hides no legend entry."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def symbol(name: str) -> str:
    """A name, or an expression of names, as a journal prints it: `beta_h` is a Greek letter with a subscript.

    Words, such as `cases` or `peak_time`, and the labels of strata stay text, as does a heading in prose.
    """

    def typeset(token: re.Match[str]) -> str:
        if token[0] == "r0()":
            return "$R_0$"
        head = name_parts(token["name"])[0] if token["name"] else ""
        is_symbol = head.isalpha() and (head in GREEK or len(head) == 1 or (len(head) <= 3 and head.isupper()))
        return f"${latex_name(token[0])}$" if is_symbol else token[0]

    if "\\" in name or not _TYPESET.fullmatch(name) or _PROSE.search(name.partition("[")[0]):
        return literal(name)
    return _TOKEN.sub(typeset, literal(name))


def printed_length(label: str) -> int:
    """About how many letters wide a label is, once its symbols are typeset."""
    return len(re.sub(r"\\[A-Za-z]+", "x", re.sub(r"\\math(?:rm|it)|[$_{}]", "", label)))


def time_axis(
    ax: Axes, unit: str, start_date: datetime.date | None = None, what: str = "time", axis: str = "x"
) -> None:
    """Label an axis of time. With a start date its ticks are dates, while its coordinates stay the model's time."""
    ruler = ax.xaxis if axis == "x" else ax.yaxis
    if start_date is None:
        ruler.set_label_text(f"{what} ({unit})")
        return
    ruler.set_label_text("date" if what == "time" else what)
    mark_dates(ruler, Calendar(start_date, unit))


def legend_entries(ax: Axes) -> tuple[list[Any], list[str]]:
    """Strata that look alike share one entry."""
    groups: dict[object, list[tuple[Any, str]]] = {}
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        alike = isinstance(handle, Line2D) and label.endswith("]")
        look = isinstance(handle, Line2D) and (to_hex(handle.get_color()), handle.get_linestyle())
        groups.setdefault((label.partition("[")[0].strip("$"), look) if alike else handle, []).append((handle, label))
    labels = [x[0][1] if len(x) == 1 else f"{x[0][1].partition('[')[0]} ({len(x)} strata)" for x in groups.values()]
    return [x[0][0] for x in groups.values()], labels


def legend(ax: Axes, **more: Any) -> None:
    """A legend of what has a label; a long one stands beside the axes."""
    handles, labels = legend_entries(ax)
    entries = len(labels)
    if entries > MOST_INSIDE:
        more = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + (entries - 1) // LEGEND_ROWS} | more
    if entries:
        options: dict[str, Any] = {"frameon": False, "fontsize": "small"} | more
        ax.legend(handles, labels, **options)


def figure_bytes(figure: Figure, suffix: str, dpi: int = 200) -> bytes:
    """The same figure gives the same bytes. A PDF embeds TrueType fonts, as journals ask."""
    kind = suffix.lower().lstrip(".")
    undated: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    content = io.BytesIO()
    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "sojourn", "agg.path.chunksize": 20_000}):
        figure.savefig(content, format=kind, dpi=dpi, metadata=undated.get(kind))
    return content.getvalue()
