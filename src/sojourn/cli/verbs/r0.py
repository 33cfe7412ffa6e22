"""Give the basic reproduction number, as a number and a formula."""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--threshold", metavar="PARAMETER", help="find its value at which R0 is 1")
    options.add_repeated(parser, "--infected", "NAMES", "the compartments of one strain, for its invasion number")
    options.add_out(parser)
    options.add_plot(parser)


def run(args: Namespace) -> Result:
    import re

    from sojourn.api.r0 import r0

    # A comma inside the brackets of strata does not end a name.
    infected = [key.strip() for text in args.infected for key in re.split(r",(?![^\[]*\])", text)]
    return r0(options.load_model(args), threshold=args.threshold, infected=infected)
