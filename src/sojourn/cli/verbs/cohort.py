"""Say how long people stay in a compartment, by when they enter it.

Example: sojourn cohort beds I --enter 0,10,30 --set beta=0.4
"""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("compartment", metavar="COMPARTMENT", help="the compartment to follow people through")
    parser.add_argument(
        "--enter",
        type=lambda text: text if text.isalpha() else options.times(text, "--enter"),
        default=[0.0],
        metavar="TIMES",
        help="when they enter, as in 0,10,30 or as dates (default: 0), or `endemic` or `invasion`",
    )
    options.add_repeated(parser, "--exit", "FLOW", "count only these flows as leaving")
    options.add_numbers(parser, "--at", "AGES", "the ages of the table's rows")
    options.add_out(parser)
    options.add_plot(parser)


def run(args: Namespace) -> Result:
    from sojourn.api.cohort import cohort

    return cohort(options.load_model(args), args.compartment, enter=args.enter, exit=args.exit, at=args.at)
