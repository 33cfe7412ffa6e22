"""Read a model, and say what it holds."""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_out(parser)


def run(args: Namespace) -> Result:
    from sojourn.api.check import check

    return check(options.load_model(args))
