"""Explain an error or a warning, with a mended example."""

from argparse import ArgumentParser, Namespace


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("code", nargs="?", metavar="CODE", help="such as E204 (default: list them all)")


def run(args: Namespace) -> str:
    from sojourn.api.explain import explain

    return explain(args.code)
