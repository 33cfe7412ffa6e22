"""Find which parameters explain the variance of an outcome.

Example: sojourn sobol beds --until 365 --vary beta=0.3:1 --vary 'b~LogNormal(mean=5, sd=2)' --of 'peak(I)'
"""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_repeated(parser, "--vary", "NAME=LOW:HIGH", "a range, or a distribution: 'b~Gamma(mean=5, sd=2)'")
    options.add_repeated(parser, "--of", "SUMMARY", "one number for the run, as in 'peak(I)'")
    options.add_time(parser, "--until", "T", "the time at which each run ends")
    options.add_count(parser, "--samples", "the runs for each varied name, a power of 2 (default: 4096)")
    options.add_repeated(parser, "--given", "CONDITION", "keep only the inputs that meet it, as in 'r0() > 1'")
    options.add_seed(parser)
    options.add_workers(parser)
    options.add_out(parser)
    options.add_plot(parser)


def _spreads(texts: list[str]) -> dict[str, str | tuple[float, float]]:
    given = options.assignments([text.replace("~", "=", 1) for text in texts], "--vary")
    return {key: text if "(" in text else options.bounds(text, "--vary") for key, text in given.items()}


def run(args: Namespace) -> Result:
    from sojourn.api.sobol import sobol

    asked = {key: getattr(args, key) for key in ("of", "until", "samples", "given", "seed", "workers", "executor")}
    return sobol(options.load_model(args), vary=_spreads(args.vary), **asked)
