"""Run the exact random process, well mixed or on a network.

Example: sojourn simulate rewiring --until 100 --runs 50 --of 'final(R)' --plot runs.png
"""

import csv
from argparse import ArgumentParser, Namespace

from sojourn.cli import options
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_rows(parser)
    options.add_count(parser, "--runs", "how many runs (default: 100)", default=100)
    text = "the network: an edge list, an adjacency matrix, GraphML, GML, GEXF or Pajek"
    parser.add_argument("--graph", metavar="FILE", help=text)
    text = "the graph's columns for the two ends, and perhaps the weight, by position or heading, as in 2,3"
    parser.add_argument("--graph-columns", metavar="A,B", help=text)
    options.add_repeated(parser, "--place", "NAME=NODES", "the nodes that start in a compartment, as in I=Al,Bo")
    parser.add_argument("--each", action="store_true", help="give the rows of every run, not their mean and quantiles")
    options.add_count(parser, "--max-events", "the most events in one run (default: 3e7)")
    options.add_seed(parser)
    options.add_workers(parser)
    options.add_out(parser)
    options.add_plot(parser)


def _labels(text: str) -> list[str]:
    """A label that holds a comma goes in quotation marks."""
    return [label.strip() for label in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))]


def run(args: Namespace) -> Result:
    from sojourn.api.simulate import simulate

    place = {key: _labels(text) for key, text in options.assignments(args.place, "--place").items()}
    keys = ("runs", "graph", "graph_columns", "each", "max_events", "seed", "workers", "executor")
    more = {key: getattr(args, key) for key in keys}
    return simulate(options.load_model(args), **options.row_options(args), place=place, **more)
