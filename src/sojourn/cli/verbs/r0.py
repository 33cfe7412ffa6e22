"""Give the basic reproduction number, as a number and a formula.

With --infected naming one strain, it is that strain's invasion number.
"""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--threshold", metavar="PARAMETER", help="find its value at which R0 is 1")
    options.add_time(
        parser, "--at", "T", "hold the rates at this time or date, in the disease-free state reached by then"
    )
    options.add_out(parser)
    options.add_plot(parser)


def run(args: Namespace) -> Result:
    from sojourn.api.r0 import r0

    return r0(options.load_model(args, infected=False), threshold=args.threshold, infected=args.infected, at=args.at)
