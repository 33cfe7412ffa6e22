"""The files that a command writes: checked before the work starts, and written all or none."""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sojourn.model.errors import InputError

Render = Callable[[Any, Path], bytes | None]
"""From a result and the path, whose extension gives the format, to the file's content; None if it is written."""


@dataclass(frozen=True)
class Target:
    """The value of a flag that names a file to write."""

    flag: str
    path: Path
    suffixes: tuple[str, ...]
    render: Render


def checked(args: argparse.Namespace) -> list[Target]:
    """Inputs are guarded where they are read (`io.text.protecting`), since a model can name files of its own."""
    targets = [value for value in vars(args).values() if isinstance(value, Target)]
    if not targets:
        return []
    from sojourn.io.writing import check_output

    seen: dict[Path, str] = {}
    for target in targets:
        check_output(target.path, target.suffixes, target.flag)
        other = seen.setdefault(target.path.resolve(), target.flag)
        if other != target.flag:
            raise InputError("E406", f"{other} and {target.flag} both name `{target.path}`", "Give each its own file.")
    return targets


def write(contents: Mapping[Path, bytes | None]) -> None:
    if waiting := {path: content for path, content in contents.items() if content is not None}:
        from sojourn.io.writing import write_files

        write_files(waiting)


def saved(result: Any, path: Path) -> bytes | None:
    from sojourn.io.writing import result_bytes

    return None if getattr(result, "_streamed", False) else result_bytes(result, path.suffix)


def plotted(result: Any, path: Path) -> bytes:
    from sojourn.show.style import figure_bytes

    return figure_bytes(result.plot(), path.suffix)
