"""Find the recovery rate over time that a series of cases implies.

Example: sojourn residual cases.csv --column cases --duration 'Gamma(mean=8, sd=4)'
"""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options, reading
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="a CSV, TSV or xlsx file")
    parser.add_argument("--column", metavar="HEADING", default="cases", help="the new cases (default: cases)")
    parser.add_argument("--duration", metavar="D", required=True, help="the infectious period: 'Gamma(mean=8, sd=4)'")
    reading.add_data(parser, column=False)
    options.add_out(parser)
    options.add_plot(parser)


def run(args: Namespace) -> Result:
    from sojourn.api.residual import residual

    return residual(args.data, column=args.column, duration=args.duration, **reading.data_options(args))
