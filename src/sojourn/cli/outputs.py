"""The files that a command writes: checked before the work starts, and written all or none."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sojourn.model.errors import InputError

LACKING = "E904"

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
    values = [value for key, value in vars(args).items() if not (key == "unasked" and args.out)]  # a default --out
    given = (x for value in values for x in (value if isinstance(value, list) else [value]))
    targets = [value for value in given if isinstance(value, Target)]
    if not targets:
        return []
    from sojourn.io.writing import check_output

    seen: dict[Path, Target] = {}
    for target in targets:
        check_output(target.path, target.suffixes, target.flag)
        other = seen.setdefault(target.path.resolve(), target)
        if other is not target:
            cause = f"{other.flag} and {target.flag} both name `{target.path}`"
            raise InputError("E406", cause, "Give each its own file.")
    return targets


def rendered(result: Any, targets: Sequence[Target]) -> tuple[dict[Path, bytes | None], InputError | None]:
    """The content of each file. If the result lacks what one was to hold, the others are still worth writing."""
    contents, lacking = {}, None
    for target in targets:
        try:
            contents[target.path] = target.render(result, target.path)
        except InputError as error:
            if error.code != LACKING:
                raise
            lacking = InputError(LACKING, f"`{target.path}` is not written: {error.cause}", error.remedy)
        except OSError as fault:
            from sojourn.io.writing import refused

            raise refused(target.path, fault, temporary=True) from None
    return contents, lacking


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
