"""Solve a model over time.

Example: sojourn solve beds --until 365 --set beta=0.4 --of 'peak(I)' --plot beds.png
"""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_rows(parser)
    options.add_tolerances(parser)
    options.add_out(parser)
    options.add_plot(parser)


def run(args: Namespace) -> Result:
    from sojourn.api.solve import solve

    return solve(options.load_model(args), **options.row_options(args), rtol=args.rtol, atol=args.atol)
