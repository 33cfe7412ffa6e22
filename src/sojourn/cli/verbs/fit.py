"""Fit a model to data, with intervals.

Example: sojourn fit boarding-school boarding-school.csv --plot fit.png
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from sojourn.cli import options, searching
from sojourn.model.result import Result


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("data", metavar="DATA", nargs="?", help="a CSV, TSV or xlsx file; none for a PEtab problem")
    searching.add_search(parser)
    parser.add_argument("--evaluate", action="store_true", help="the likelihood at the current values, with no search")
    parser.add_argument("--bayes", action="store_true", help="sample the posterior, with the model's priors")
    options.add_time(
        parser, "--forecast", "T", "carry the fit and its band on for this long past the data, or to a date"
    )
    parser.add_argument("--no-intervals", dest="intervals", action="store_false", help="the optimum alone, sooner")
    options.add_number(parser, "--time-limit", "SECONDS", "end with the best point so far, as not converged")
    parser.add_argument("--add", choices=["date"], help="give the table a column of dates")
    options.add_written(parser, "--draws", options.TABLE_SUFFIXES, _draws, "save joint draws for `sweep --table`")
    options.add_written(parser, "--arviz", [".nc"], _netcdf, "save the posterior for ArviZ")
    options.add_out(parser, texts={".epi": lambda result: result.model.text})
    options.add_plot(parser)


def _draws(result: Any, path: Path) -> bytes:
    from sojourn.io.writing import table_bytes

    return table_bytes(result._draw_columns(), path.suffix)


def _netcdf(result: Any, path: Path) -> bytes:
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        result.to_arviz().to_netcdf(draft := str(Path(folder, path.name)))
        return Path(draft).read_bytes()


def run(args: Namespace) -> Result:
    from sojourn.api.fit import fit
    from sojourn.inference.fit.result import import_arviz
    from sojourn.model.errors import InputError

    if args.arviz:
        if not args.bayes:
            raise InputError("E904", "--arviz saves a posterior", "Add --bayes.")
        import_arviz()
    asked = {key: getattr(args, key) for key in ("evaluate", "bayes", "forecast", "intervals", "time_limit", "add")}
    return fit(options.load_model(args), args.data, draws=bool(args.draws), **asked, **searching.search_options(args))
