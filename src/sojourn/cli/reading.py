"""The flags that say how a file of observations over time is read."""

from argparse import ArgumentParser, Namespace, _ArgumentGroup
from typing import Any

from sojourn.cli.options import assignments


def add_data(parser: ArgumentParser, column: bool = True) -> None:
    """The flags for a file of observations over time; read them with `data_options`."""
    group = parser.add_argument_group("data file")
    if column:
        text = "the column for an observed name, or a sum such as 'left=recovered+dead'; repeatable"
        group.add_argument("--column", action="append", default=[], metavar="NAME=HEADING", help=text)
    group.add_argument("--time", metavar="HEADING", help="the time column (default: found by its name or content)")
    add_dates(group)
    text = "keep the rows with this value, as in 'region=Lazio'; repeatable"
    group.add_argument("--where", action="append", default=[], metavar="HEADING=VALUE", help=text)
    text = "a running total, to be differenced; repeatable"
    group.add_argument("--cumulative", action="append", default=[], metavar="COLUMN", help=text)
    group.add_argument("--between", metavar="FROM,TO", help="keep this period, ends included: dates or times")
    text = "take a negative count, as agencies publish for a correction, as a missing value"
    group.add_argument("--negative", choices=("missing",), help=text)
    group.add_argument("--sum", action="store_true", help="add up the rows of the same time, after --where")
    text = "the file is a line list: this observed name is the number of rows on each date"
    group.add_argument("--count", metavar="NAME", help=text)


def add_dates(parser: ArgumentParser | _ArgumentGroup) -> None:
    text = "how to read ambiguous dates, weeks or a spreadsheet's day numbers"
    parser.add_argument("--dates", choices=("dmy", "mdy", "ymd", "iso", "mmwr", "1900", "1904"), help=text)


def data_options(args: Namespace) -> dict[str, Any]:
    """The flags of `add_data`, as keyword arguments."""
    keys = ("time", "dates", "where", "cumulative", "between", "negative", "sum", "count")
    found = {key: getattr(args, key) for key in keys}
    if isinstance(getattr(args, "column", None), list):
        found["column"] = assignments(args.column, "--column")
    return found
