"""The flags that verbs share, and the readers of their values."""

from __future__ import annotations

import datetime
import math
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.cli import outputs
from sojourn.model.calendar import as_moment
from sojourn.model.errors import InputError

if TYPE_CHECKING:
    from sojourn.api.model import Model

TABLE_SUFFIXES = (".csv", ".xlsx", ".parquet")
PLOT_SUFFIXES = (".png", ".svg", ".pdf")
MAX_GRID_POINTS = 10_000_000

Time = float | str
"""A number, or the text of a date, which only the model can turn into a number."""
_DATE = r"(?:\d{4}([-/.])\d\d?\1\d\d?(?:[T ]\d\d:\d\d(?::\d\d)?)?|\d\d?([-/.])\d\d?\2\d{2,4})"


def add_model(parser: ArgumentParser) -> None:
    """MODEL, `--set` and `--infected`; read them with `load_model`."""
    text = "a model file (.epi, SBML .xml or PEtab .yaml), or the name of an example"
    parser.add_argument("model", metavar="MODEL", help=text)
    add_set(parser)
    add_repeated(parser, "--infected", "NAMES", "the compartments that carry infection, in place of `infected:`")


def add_set(parser: ArgumentParser) -> None:
    add_repeated(parser, "--set", "NAME=EXPR", "replace a parameter, a definition, a function or an initial value")


def load_model(args: Namespace, infected: bool = True) -> Model:
    """`infected` is False for a verb that passes `--infected` on itself."""
    from sojourn.api.model import load

    changes = assignments(args.set, "--set")
    model = load(args.model, infected=args.infected if infected else (), condition=getattr(args, "condition", None))
    return model.set(changes) if changes else model


def add_repeated(parser: ArgumentParser, flag: str, metavar: str, help: str, required: bool = False) -> None:
    """A flag whose values gather in a list."""
    parser.add_argument(
        flag, action="append", default=[], required=required, metavar=metavar, help=f"{help}; repeatable"
    )


def add_number(parser: ArgumentParser, flag: str, metavar: str, help: str, **more: Any) -> None:
    parser.add_argument(flag, type=lambda text: number(text, flag), metavar=metavar, help=help, **more)


def add_numbers(parser: ArgumentParser, flag: str, metavar: str, help: str, **more: Any) -> None:
    """A flag such as `--at 1,5,9`, read into a list."""
    parser.add_argument(flag, type=lambda text: numbers(text, flag), metavar=metavar, help=help, **more)


def add_time(parser: ArgumentParser, flag: str, metavar: str, help: str, **more: Any) -> None:
    parser.add_argument(flag, type=lambda text: time(text, flag), metavar=metavar, help=help, **more)


def add_times(parser: ArgumentParser, flag: str, metavar: str, help: str, **more: Any) -> None:
    parser.add_argument(flag, type=lambda text: times(text, flag), metavar=metavar, help=help, **more)


def add_count(parser: ArgumentParser, flag: str, help: str, least: int = 1, **more: Any) -> None:
    parser.add_argument(flag, type=lambda text: count(text, flag, least), metavar="N", help=help, **more)


def add_seed(parser: ArgumentParser) -> None:
    add_count(parser, "--seed", "fix the random numbers (default: a seed is drawn and reported)", least=0)


def add_workers(parser: ArgumentParser) -> None:
    """`--workers`, and `--cluster`, whose value is `args.executor`."""
    add_count(parser, "--workers", "how many cores to use (default: all); results do not depend on it")
    parser.add_argument("--cluster", dest="executor", metavar="ADDRESS", help="the Dask scheduler to run on")


def add_out(
    parser: ArgumentParser, table: bool = True, texts: Mapping[str, Callable[[Any], str]] | None = None
) -> None:
    """`--out`. `texts` adds formats: an extension, and the function from the result to the text of that file."""
    more = dict(texts or {})

    def render(result: Any, path: Path) -> bytes | None:
        text = more.get(path.suffix.lower())
        if text is None:
            return outputs.saved(result, path)
        folder = getattr(getattr(result, "model", None), "_folder", None)
        if folder and path.suffix.lower() == ".epi":
            from sojourn.language.rewriting import relocated

            return relocated(text(result), folder, path.parent).encode()
        return text(result).encode()

    suffixes = (*more, *(TABLE_SUFFIXES if table else ()), ".json")
    add_written(parser, "--out", suffixes, render, "save the result")


def add_plot(parser: ArgumentParser) -> None:
    add_written(parser, "--plot", PLOT_SUFFIXES, outputs.plotted, "draw the result")


def add_written(parser: ArgumentParser, flag: str, suffixes: Iterable[str], render: outputs.Render, help: str) -> None:
    """Any argument that names a file to write. `main` checks it beforehand, and writes it from the result."""
    allowed, repeated = tuple(suffixes), flag in ("--out", "--plot")
    parser.add_argument(
        flag,
        **({"action": "append", "default": []} if repeated else dict[str, Any]()),
        type=lambda text: outputs.Target(flag, Path(text).expanduser(), allowed, render),
        metavar="FILE" if flag.startswith("-") else flag.upper(),
        help=f"{help}: {', '.join(allowed)}" + "; repeatable" * repeated,
    )


def _bad(flag: str, text: str, wanted: str) -> InputError:
    return InputError("E303", f"{flag} cannot take `{text}`", f"Give {wanted}.")


def number(text: str, flag: str) -> float:
    """A finite number, or a fraction such as `1/7`."""
    above, slash, below = text.replace("−", "-").partition("/")
    try:
        value = float(above) / float(below) if slash else float(above)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise _bad(flag, text, "a finite number, such as 2.5, 1e-3 or 1/7")
    return value


def count(text: str, flag: str, least: int = 1) -> int:
    try:
        value: float = int(text)
    except ValueError:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
    if not (value >= least and value % 1 == 0):
        raise _bad(flag, text, f"a whole number, {least} or more")
    return int(value)


def numbers(text: str, flag: str) -> list[float]:
    """`1,5,9`, or `low:high:n` for n evenly spaced values."""
    if text.count(":") == 2:
        low, high, size = text.split(":")
        return _spaced(number(low, flag), number(high, flag), count(size, flag), flag, text)
    if ":" in text or not all(part.strip() for part in text.split(",")):
        raise _bad(flag, text, "values such as 1,5,9, or low:high:n for n evenly spaced ones")
    return [number(part, flag) for part in text.split(",")]


def time(text: str, flag: str) -> Time:
    """A number or a date."""
    return text.strip() if re.fullmatch(_DATE, text.strip()) else number(text, flag)


def times(text: str, flag: str) -> list[Time]:
    """As `numbers`, with dates."""
    if not re.search(_DATE, text):
        return [*numbers(text, flag)]
    if not (spaced := re.fullmatch(r"([^:,]+):([^:,T]+):(\d+)", text)) or re.fullmatch(_DATE, text):
        return [time(part, flag) for part in text.split(",")]
    try:
        first, last = (datetime.date.fromisoformat(end.strip()) for end in spaced.groups()[:2])
    except ValueError:
        raise _bad(flag, text, "two dates and a count, such as 2020-03-01:2020-03-29:5") from None
    days = _spaced(0, (last - first).days, count(spaced[3], flag), flag, text)
    return [(as_moment(first) + datetime.timedelta(day)).isoformat() for day in days]


def _spaced(low: float, high: float, size: int, flag: str, text: str) -> list[float]:
    from fractions import Fraction

    if size > MAX_GRID_POINTS:
        raise _bad(flag, text, f"at most {MAX_GRID_POINTS:,} values")
    if size == 1:
        if low != high:
            raise _bad(flag, text, "at least 2 values for a range")
        return [low]
    # Exact arithmetic on the decimals as typed, so that 0.1:0.5:5 holds 0.3 and not 0.30000000000000004.
    (a, b), (c, d) = (Fraction(repr(end)).as_integer_ratio() for end in (low, high))
    last = size - 1
    return [(a * d * (last - k) + c * b * k) / (b * d * last) for k in range(size)]


def assignments(texts: Iterable[str], flag: str) -> dict[str, str]:
    """Each `NAME=EXPR`, in order."""
    from sojourn.model.names import split_outside_labels

    found: dict[str, str] = {}
    for text in texts:
        name, value = (part.strip() for part in [*split_outside_labels(text, "=", 1), ""][:2])
        if not name or not value:
            raise _bad(flag, text, "a name, `=` and a value, with quotes around it all if it has spaces or brackets")
        if name in found:
            raise InputError("E304", f"{flag} names `{name}` twice", "Give it once.")
        found[name] = value
    return found


def bounds(text: str, flag: str) -> tuple[Any, Any]:
    """`low:high`, each a `Time`."""
    if text.count(":") == 1:
        low, high = (time(part, flag) for part in text.split(":"))
        if isinstance(low, str) or isinstance(high, str) or low < high:
            return low, high
    raise _bad(flag, text, "a range low:high, with low below high")


def ranges(texts: Iterable[str], flag: str = "--vary") -> dict[str, tuple[Any, Any]]:
    """Each `p=low:high`."""
    return {name: bounds(text, flag) for name, text in assignments(texts, flag).items()}


def grids(texts: Iterable[str], flag: str = "--vary") -> dict[str, list[Time]]:
    """Each `p=low:high:n` or `p=1,2,5`."""
    return {name: times(text, flag) for name, text in assignments(texts, flag).items()}


def add_rows(parser: ArgumentParser) -> None:
    """`--until`, `--step`, `--at`, `--add` and `--of`; read them with `row_options`."""
    add_time(parser, "--until", "T", "the time or date at which the run ends")
    add_number(parser, "--step", "H", "the time between rows")
    add_times(parser, "--at", "TIMES", "the times or dates of the rows, as in 1,5,9")
    add_repeated(parser, "--add", "NAME=EXPR", "one more column, as in 'cases=new(infection)', or `date`")
    add_repeated(parser, "--of", "SUMMARY", "one number for the run, as in 'peak(I)'")


def row_options(args: Namespace) -> dict[str, Any]:
    return {"until": args.until, "step": args.step, "at": args.at, "add": added(args.add), "of": args.of}


def added(texts: Iterable[str]) -> dict[str, str]:
    return assignments(("date=date" if text.strip() == "date" else text for text in texts), "--add")


def add_tolerances(parser: ArgumentParser) -> None:
    add_number(parser, "--rtol", "X", "the relative tolerance of a step (default: enough for 1e-6 over the run)")
    add_number(parser, "--atol", "X", "the absolute tolerance of a step (default: next to none)")
