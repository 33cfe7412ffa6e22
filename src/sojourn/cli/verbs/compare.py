"""Rank models by how well they fit the same data.

Example: sojourn compare cases.csv sir.epi seir.epi
"""

from argparse import ArgumentParser, Namespace

from sojourn.cli import options, searching
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="a CSV, TSV or xlsx file")
    parser.add_argument("models", metavar="MODEL", nargs="+", help="model files, or names of examples")
    options.add_set(parser)
    searching.add_search(parser)
    options.add_out(parser)
    options.add_plot(parser)


def run(args: Namespace) -> Result:
    from sojourn.api.compare import applies, compare
    from sojourn.api.model import load

    changes, models = options.assignments(args.set, "--set"), {path: load(path) for path in args.models}
    changed = {
        path: model.set({key: value for key, value in changes.items() if applies(key, model, models.values())})
        for path, model in models.items()
    }
    return compare(args.data, changed, **searching.search_options(args))
