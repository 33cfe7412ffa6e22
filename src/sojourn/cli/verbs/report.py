"""Write one page on a model, to send to a colleague.

Example: sojourn report boarding-school --data boarding-school.csv --out school.html
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from sojourn.cli import options, reading
from sojourn.cli.outputs import Target
from sojourn.model.errors import InputError
from sojourn.model.result import Result

_DEFAULT = "report.html"
_MARK = b'<meta name="generator" content="sojourn '


def _html(result: Any, _: Path) -> bytes:
    return str(result.html).encode()


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--data", metavar="FILE", help="observations to fit: a CSV, TSV or xlsx file")
    options.add_written(parser, "--out", [".html"], _html, f"the page (default: {_DEFAULT})")
    parser.set_defaults(unasked=Target("--out", Path(_DEFAULT), (".html",), _html))
    options.add_time(parser, "--until", "T", "the end of the run shown (default: when the infected have settled)")
    options.add_number(
        parser, "--time-limit", "SECONDS", "a part that takes more processor time is left out (default: 20)"
    )
    parser.add_argument("--free", action="append", metavar="A,B", help="the parameters to fit, as in `fit`")
    options.add_count(parser, "--seed", "the seed of the fit's search (default: 0)", least=0)
    reading.add_data(parser)


def _spare_a_foreign_page(path: Path) -> None:
    if path.is_file():
        with path.open("rb") as file:
            if _MARK not in file.read(200):
                cause = f"`{path}` exists and is not a report of sojourn's"
                raise InputError("E406", cause, "Name the file to write with --out.")


def run(args: Namespace) -> Result:
    from sojourn.api.model import load
    from sojourn.api.report import page

    if not args.out:
        _spare_a_foreign_page(args.unasked.path)
    changes = [word for flag in ("set", "infected") for x in getattr(args, flag) for word in (f"--{flag}", x)]
    model = options.load_model(args)
    text = (load(args.model) if changes else model).text
    fitting = {"free": args.free, **reading.data_options(args)}
    return page(model, [args.model, *changes], text, args.data, fitting, args.until, args.time_limit, args.seed)
