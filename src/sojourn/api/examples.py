"""The verb `examples`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from sojourn.api.edge import public
from sojourn.model.errors import InputError, suggest

if TYPE_CHECKING:
    from sojourn.io.grid import Source

# The folder holds data only: as a package it would hide the function `sojourn.examples`.
_FOLDER = Path(__file__).parents[1] / "examples"


def example_files() -> dict[str, Path]:
    """Models by their name, and data files by their name with its suffix."""
    models = {path.stem: path for path in _FOLDER.glob("*.epi")}
    return dict(sorted((models | {path.name: path for path in _FOLDER.glob("*.csv")}).items()))


def bundled_or(data: "Source") -> "Source":
    """The bundled data file of that name, if there is no such file here."""
    return example_files().get(data, data) if isinstance(data, str) and not os.path.exists(data) else data


@public
def examples(name: str | None = None) -> str:
    """The text of a bundled model or data file. With no name, a list of them all, each with its title."""
    files = example_files()
    if name is None:
        width = max(map(len, files))
        firsts = {key: path.read_text("utf-8").partition("\n")[0] for key, path in files.items()}
        titles = {
            key: x[1:].strip() if x.startswith("#") else f"Data: {x.replace(',', ', ')}." for key, x in firsts.items()
        }
        return "".join(f"{key:<{width}}  {title}\n" for key, title in titles.items())
    path = files.get(name) or files.get(name.removesuffix(".epi"))
    if path is None:
        raise InputError(
            "E215", f"there is no example `{name}`", suggest(name, files, "`sojourn examples` lists them.")
        )
    return path.read_text("utf-8")
