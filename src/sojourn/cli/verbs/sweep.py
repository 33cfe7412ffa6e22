"""Solve a model for many values of its parameters.

Example: sojourn sweep beds --until 365 --vary beta=0.3:1:50 --vary b=1,5,20 --of 'peak(I)'
"""

import math
from argparse import ArgumentParser, Namespace

from sojourn.cli import options
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_repeated(parser, "--vary", "NAME=VALUES", "values as 1,2,5 or as low:high:n; several make a grid")
    parser.add_argument("--table", metavar="FILE", help="a column for each name and a row for each run")
    options.add_rows(parser)
    options.add_tolerances(parser)
    options.add_workers(parser)
    options.add_out(parser)
    options.add_plot(parser)


def run(args: Namespace) -> Result:
    from sojourn.api.sweep import sweep

    model, vary = options.load_model(args), options.grids(args.vary)
    suffixes = [target.path.suffix.lower() for target in args.out]
    if ".xlsx" in suffixes:  # say so now, and not after all the runs
        from sojourn.api.arguments import rows
        from sojourn.io.writing import require_sheet_room

        each = len(rows(args.until, args.step, args.at, model=model).times) if args.step or args.at else 1
        require_sheet_room(each * math.prod(map(len, vary.values())))
    # A plot, JSON and another file need the whole table in memory.
    streams = suffixes == [".parquet"] and not (args.plot or args.json)
    return sweep(
        model,
        vary=vary,
        table=args.table,
        **options.row_options(args),
        rtol=args.rtol,
        atol=args.atol,
        workers=args.workers,
        executor=args.executor,
        out=args.out[0].path if streams else None,
    )
