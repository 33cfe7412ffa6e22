"""The files that a command writes: checked before the work starts, and written all or none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sojourn.api.options.verbs import VERBS
from sojourn.model.errors import InputError

LACKING = "E904"
_REPORT_MARK = b'<meta name="generator" content="sojourn '
_MARK_WITHIN_BYTES = 200


@dataclass(frozen=True)
class Target:
    """The value of a flag that names a file to write."""

    flag: str
    path: Path
    suffixes: tuple[str, ...]


def checked(verb: str, given: Mapping[str, Any]) -> list[Target]:
    """Inputs are guarded where they are read (`io.text.protecting`), since a model can name files of its own."""
    targets = []
    for option in (x for x in VERBS[verb].flags if x.kind.suffixes):
        paths = given.get(option.name, [])
        if not paths and option.default:
            _spare_a_foreign_page(paths := Path(option.default))
        flag = option.name if option.positional else option.flag
        targets += [Target(flag, x, option.kind.suffixes) for x in (paths if isinstance(paths, list) else [paths])]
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


def _spare_a_foreign_page(path: Path) -> None:
    if path.is_file():
        with path.open("rb") as file:
            if _REPORT_MARK not in file.read(_MARK_WITHIN_BYTES):
                cause = f"`{path}` exists and is not a report of sojourn's"
                raise InputError("E406", cause, "Name the file to write with --out.")


def rendered(result: Any, targets: Sequence[Target]) -> tuple[dict[Path, bytes | None], InputError | None]:
    """The content of each file. If the result lacks what one was to hold, the others are still worth writing."""
    contents, lacking = {}, None
    for target in targets:
        try:
            contents[target.path] = _content(result, target.flag, target.path)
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


def _content(result: Any, flag: str, path: Path) -> bytes | None:
    """The extension gives the format. None stands for a file that the verb has written itself."""
    from sojourn.io.writing import result_bytes, table_bytes

    suffix = path.suffix.lower()
    if flag == "--plot":
        from sojourn.show.style import figure_bytes

        return figure_bytes(result.plot(), path.suffix)
    if flag == "--draws":
        return table_bytes(result._draw_columns(), suffix)
    if flag == "--quantiles":
        return table_bytes(result._quantile_columns(), suffix)
    if flag == "--arviz":
        return _netcdf(result, path.name)
    if flag == "out":
        return str(result.text).encode()
    if suffix == ".epi":
        return _model_text(result.model, path.parent).encode()
    if suffix in (".tex", ".html"):
        return str(result.latex + "\n" if suffix == ".tex" else result.html).encode()
    return None if getattr(result, "_streamed", False) else result_bytes(result, suffix)


def _model_text(model: Any, folder: Path) -> str:
    """`model` is a Model or its text. Its data files must still be found from `folder`."""
    from sojourn.language.rewriting import relocated

    if isinstance(model, str):
        return model
    return relocated(model.text, model._folder, folder) if model._folder else str(model.text)


def _netcdf(result: Any, name: str) -> bytes:
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        result.to_arviz().to_netcdf(draft := str(Path(folder, name)))
        return Path(draft).read_bytes()
