"""What the gallery's scripts share: panel letters, and vector files in `out/`."""

import string
from pathlib import Path

from sojourn.show.style import figure_bytes


def save(figure, name, panels=()):
    for letter, ax in zip(string.ascii_lowercase, panels, strict=False):
        ax.annotate(f"({letter})", (0, 1), (-8, 8), xycoords="axes fraction", textcoords="offset points",
                    ha="right", weight="bold", size="large")  # fmt: skip
    for artist in figure.findobj(lambda artist: artist.get_rasterized()):
        artist.set_rasterized(False)
    Path("out").mkdir(exist_ok=True)
    for suffix in (".pdf", ".svg"):
        Path("out", name + suffix).write_bytes(figure_bytes(figure, suffix))
