"""Follow the equilibria as one parameter varies, or two."""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_repeated(parser, "--vary", "NAME=LOW:HIGH", "a parameter and its range", required=True)
    options.add_repeated(parser, "--within", "NAME=LOW:HIGH", "bound a compartment")
    options.add_out(parser)
    options.add_plot(parser)


def run(args: Namespace) -> Result:
    from sojourn.api.bifurcations import bifurcations

    vary, within = options.ranges(args.vary), options.ranges(args.within, "--within")
    return bifurcations(options.load_model(args), vary=vary, within=within)
