"""List the bundled models, or print one."""

from argparse import ArgumentParser, Namespace


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the model or data file to print")


def run(args: Namespace) -> str:
    from sojourn.api.examples import examples

    return examples(args.name)
