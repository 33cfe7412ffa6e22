"""The flags of the search for an optimum, which `fit` and `compare` share."""

from argparse import ArgumentParser, Namespace
from typing import Any

from sojourn.cli.options import add_count, add_seed, add_workers
from sojourn.cli.reading import add_data, data_options


def add_search(parser: ArgumentParser) -> None:
    """Read them with `search_options`."""
    text = "the parameters or initial values to fit (default: those with a range or a prior, less those in --set)"
    parser.add_argument("--free", action="append", metavar="A,B", help=text)
    add_count(parser, "--starts", "how many points the search starts from (default: 20, or 5 for each parameter)")
    add_seed(parser)
    add_workers(parser)
    add_data(parser)


def search_options(args: Namespace) -> dict[str, Any]:
    return {key: getattr(args, key) for key in ("free", "starts", "seed", "workers", "executor")} | data_options(args)
