"""Find every equilibrium, with its stability."""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--symbolic", action="store_true", help="also give formulas, the Jacobian and its conditions")
    parser.add_argument("--latex", action="store_true", help="print those formulas as LaTeX")
    options.add_repeated(parser, "--within", "NAME=LOW:HIGH", "bound a compartment")
    options.add_number(
        parser, "--time-limit", "SECONDS", "of processor time for the proof (default: 3), and for the formulas (10)"
    )
    options.add_out(parser, texts={".tex": lambda result: result.latex + "\n"})
    options.add_plot(parser)


def run(args: Namespace) -> Result:
    from dataclasses import replace

    from sojourn.api.equilibria import equilibria

    within, symbolic = options.ranges(args.within, "--within"), args.symbolic or args.latex
    result = equilibria(options.load_model(args), symbolic=symbolic, within=within, time_limit=args.time_limit)
    return replace(result, _in_latex=args.latex)
