"""Derive the pair equations of a network model."""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--latex", action="store_true", help="print the equations as LaTeX, not as a model file")
    options.add_out(parser, texts={".epi": lambda result: result.model, ".tex": lambda result: result.latex + "\n"})


def run(args: Namespace) -> Result:
    from sojourn.api.pairs import pairs

    return pairs(options.load_model(args), latex=args.latex)
