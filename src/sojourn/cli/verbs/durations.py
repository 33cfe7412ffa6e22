"""Fit distributions to observed durations.

Example: sojourn durations stays.csv --column days --plot stays.png
"""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options, reading
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="a CSV, TSV or xlsx file")
    parser.add_argument("--column", metavar="HEADING", help="the durations (default: the only column of numbers)")
    parser.add_argument("--from", dest="from_", metavar="HEADING", help="in place of --column, the date a stay began")
    parser.add_argument("--to", metavar="HEADING", help="the date it ended")
    reading.add_dates(parser)
    parser.add_argument("--counts", metavar="HEADING", help="how many had each duration")
    text = "a column that is 1 where a stay had not ended, or a test such as 'status=0'"
    parser.add_argument("--censored", metavar="HEADING", help=text)
    text = "how durations became whole numbers (default: nearest if all are whole, else none)"
    parser.add_argument("--rounding", choices=("nearest", "down", "up", "none"), help=text)
    options.add_repeated(parser, "--family", "NAMES", "such as gamma,weibull or pearson1 (default: all)")
    methods = ("likelihood", "least-squares", "moments")
    parser.add_argument("--method", choices=methods, default=methods[0], help="how to fit (default: likelihood)")
    options.add_repeated(parser, "--where", "HEADING=VALUE", "keep the rows with this value")
    options.add_out(parser)
    options.add_plot(parser)


def run(args: Namespace) -> Result:
    from sojourn.api.durations import durations

    keys = ("column", "from_", "to", "dates", "counts", "censored", "rounding", "family", "method", "where")
    return durations(args.data, **{key: getattr(args, key) for key in keys})
