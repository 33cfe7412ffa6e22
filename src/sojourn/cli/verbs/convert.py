"""Convert a model to SBML, or from SBML or PEtab.

Example: sojourn convert beds beds.xml
"""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_written(parser, "out", (".epi", ".xml", ".sbml"), lambda x, _: x.text.encode(), "the file to write")
    parser.add_argument("--condition", metavar="ID", help="which condition of a PEtab problem (default: the first)")


def run(args: Namespace) -> Result:
    from dataclasses import replace

    from sojourn.api.convert import convert

    result = convert(options.load_model(args), to="epi" if args.out.path.suffix.lower() == ".epi" else "sbml")
    return replace(result, _brief="")
