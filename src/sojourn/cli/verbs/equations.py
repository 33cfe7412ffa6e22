"""Print a model's differential equations."""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--latex", action="store_true", help="print them as LaTeX")
    options.add_out(parser, texts={".tex": lambda result: result.latex + "\n"})


def run(args: Namespace) -> Result:
    from sojourn.api.equations import equations

    return equations(options.load_model(args), latex=args.latex)
