"""The flags that verbs share, and the readers of their values."""

from __future__ import annotations

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.cli import outputs
from sojourn.model.errors import InputError

if TYPE_CHECKING:
    from sojourn.api.model import Model

TABLE_SUFFIXES = (".csv", ".xlsx", ".parquet")
PLOT_SUFFIXES = (".png", ".svg", ".pdf")
MAX_GRID_POINTS = 10_000_000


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
    allowed = tuple(suffixes)
    parser.add_argument(
        flag,
        type=lambda text: outputs.Target(flag, Path(text).expanduser(), allowed, render),
        metavar="FILE" if flag.startswith("-") else flag.upper(),
        help=f"{help}: {', '.join(allowed)}",
    )


def add_data(parser: ArgumentParser, column: bool = True) -> None:
    """The flags for a file of observations over time; read them with `data_options`."""
    group = parser.add_argument_group("data file")
    if column:
        text = "the column for an observed name, or a sum such as 'left=recovered+dead'; repeatable"
        group.add_argument("--column", action="append", default=[], metavar="NAME=HEADING", help=text)
    group.add_argument("--time", metavar="HEADING", help="the time column (default: found by its name or content)")
    group.add_argument(
        "--dates", choices=("dmy", "mdy", "ymd", "iso", "mmwr"), help="how to read ambiguous dates or weeks"
    )
    text = "keep the rows with this value, as in 'region=Lazio'; repeatable"
    group.add_argument("--where", action="append", default=[], metavar="HEADING=VALUE", help=text)
    text = "a running total, to be differenced; repeatable"
    group.add_argument("--cumulative", action="append", default=[], metavar="COLUMN", help=text)
    group.add_argument("--between", metavar="FROM,TO", help="keep this period, ends included: dates or times")


def data_options(args: Namespace) -> dict[str, Any]:
    """The flags of `add_data`, as keyword arguments."""
    found = {key: getattr(args, key) for key in ("time", "dates", "where", "cumulative", "between")}
    if isinstance(getattr(args, "column", None), list):
        found["column"] = assignments(args.column, "--column")
    return found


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
    found: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise _bad(flag, text, "a name, `=` and a value, with quotes around it all if it has spaces or brackets")
        if name in found:
            raise InputError("E304", f"{flag} names `{name}` twice", "Give it once.")
        found[name] = value
    return found


def bounds(text: str, flag: str) -> tuple[float, float]:
    """`low:high`."""
    if text.count(":") == 1:
        low, high = (number(part, flag) for part in text.split(":"))
        if low < high:
            return low, high
    raise _bad(flag, text, "a range low:high, with low below high")


def ranges(texts: Iterable[str], flag: str = "--vary") -> dict[str, tuple[float, float]]:
    """Each `p=low:high`."""
    return {name: bounds(text, flag) for name, text in assignments(texts, flag).items()}


def grids(texts: Iterable[str], flag: str = "--vary") -> dict[str, list[float]]:
    """Each `p=low:high:n` or `p=1,2,5`."""
    return {name: numbers(text, flag) for name, text in assignments(texts, flag).items()}


def add_rows(parser: ArgumentParser) -> None:
    """`--until`, `--step`, `--at`, `--add` and `--of`; read them with `row_options`."""
    add_number(parser, "--until", "T", "the time at which the run ends")
    add_number(parser, "--step", "H", "the time between rows")
    add_numbers(parser, "--at", "TIMES", "the times of the rows, as in 1,5,9")
    add_repeated(parser, "--add", "NAME=EXPR", "one more column, as in 'cases=new(infection)'")
    add_repeated(parser, "--of", "SUMMARY", "one number for the run, as in 'peak(I)'")


def row_options(args: Namespace) -> dict[str, Any]:
    return {"until": args.until, "step": args.step, "at": args.at, "add": assignments(args.add, "--add"), "of": args.of}


def add_tolerances(parser: ArgumentParser) -> None:
    add_number(parser, "--rtol", "X", "the relative tolerance of a step (default: enough for 1e-6 over the run)")
    add_number(parser, "--atol", "X", "the absolute tolerance of a step (default: next to none)")


def add_search(parser: ArgumentParser) -> None:
    """What `fit` and `compare` share; read it with `search_options`."""
    text = "the parameters or initial values to fit (default: those with a range or a prior, less those in --set)"
    parser.add_argument("--free", action="append", metavar="A,B", help=text)
    add_count(parser, "--starts", "how many points the search starts from (default: 20, or 5 for each parameter)")
    add_seed(parser)
    add_workers(parser)
    add_data(parser)


def search_options(args: Namespace) -> dict[str, Any]:
    return {key: getattr(args, key) for key in ("free", "starts", "seed", "workers", "executor")} | data_options(args)
