"""What a model or a sweep takes from a table: a series over time, a column, or rows of parameters.

Each reader adds what it had to assume to `notices`, if given a list.
"""

import datetime
import math
import re
from collections.abc import Iterable, Sequence

from sojourn.io.datecolumns import Hints
from sojourn.io.grid import Source
from sojourn.io.headings import folded, is_unnamed, listed
from sojourn.io.layout import read_table
from sojourn.io.numerals import is_missing, spelled
from sojourn.io.summaries import without_summaries
from sojourn.io.table import Table
from sojourn.io.timeline import elapsed, read_timeline, tick
from sojourn.model.errors import InputError, Notice, suggest
from sojourn.model.paths import PATH_VALUE

Numbers = tuple[float, ...]


def read_series(
    source: Source, column: str, start_date: datetime.date | None, time_unit: str, notices: list[Notice] | None = None
) -> tuple[Numbers, Numbers]:
    """Rising times, in the model's unit, and the values at them. A week or a month stands at its first day."""
    table = read_table(source, [column])
    place = table.find(column)
    try:
        timeline = read_timeline(
            table, time_unit, hints=Hints(start=start_date), taken=frozenset({place}), period_start=True
        )
        timeline.refuse_repeats(range(len(timeline.ticks)))
    except InputError as error:
        if "--" not in error.remedy:
            raise
        # A file that a model names takes no options.
        remedy = "Give one row for each time, in a column headed `t` or `date`, with dates as 2020-03-31."
        raise InputError(error.code, error.cause, remedy, error.span) from None
    table, times = timeline.table, timeline.ticks
    if timeline.dated:
        if start_date is None:
            remedy = f"Say which date t = 0 is, as in `time: {time_unit} from 2020-02-24`."
            raise table.error("E419", f"`{table.file}` has dates, and the model has no start date", remedy)
        times = [elapsed(tick(start_date), day, time_unit) for day in times]
    values = table.numbers(place)
    kept = filled_rows(table, place, values)
    table.report(notices)
    return tuple(times[k] for k in kept), tuple(values[k] for k in kept)


def read_column(source: Source, column: str, notices: list[Notice] | None = None) -> Numbers:
    """The numbers of a column, less its empty cells."""
    table = read_table(source, [column])
    place = table.find(column)
    table = without_summaries(table, place)
    values = table.numbers(place)
    kept = filled_rows(table, place, values)
    table.report(notices)
    return tuple(values[k] for k in kept)


def filled_rows(table: Table, column: int, values: Sequence[float]) -> list[int]:
    heading = table.headings[column]
    empty = [line for line, value in zip(table.lines, values, strict=True) if math.isnan(value)]
    if len(empty) == len(values):
        raise table.error("E411", f"`{heading}` holds no values", "Name another column, or fill this one in.")
    if empty:
        table.warn("W411", f"rows with no `{heading}` are left out: line {listed(empty)}")
    return [k for k, value in enumerate(values) if not math.isnan(value)]


def read_numeric_table(
    source: Source,
    names: Iterable[str] = (),
    notices: list[Notice] | None = None,
    texts: dict[str, tuple[str, ...]] | None = None,
) -> dict[str, Numbers]:
    """The columns that name something among `names`, in its spelling, with no cell empty.

    Those of the values of a path, such as `R@7`, come too, for the caller to check. Any other column of numbers is
    an error. The columns of text, such as the names of scenarios, are added to `texts`.
    """
    known = list(dict.fromkeys(key for name in names for key in (name, name.partition("[")[0])))
    table = read_table(source, known)
    found: dict[str, Numbers] = {}
    for place, heading in enumerate(table.headings):
        numeric = table.is_numeric(place)
        if is_unnamed(heading) and (numeric or all(map(is_missing, table.cells(place)))):
            continue  # row numbers, as R and pandas write them
        name = _model_name(table, heading, known) if known and not PATH_VALUE.fullmatch(heading) else heading
        if (name or heading) in (*found, *(texts or ())):
            raise table.error("E412", f"2 columns are headed `{name or heading}`", "Keep one.")
        if name:
            found[name] = tuple(table.complete_numbers(place))
        elif numeric:
            remedy = f"{suggest(heading, known)} Remove the column, or head it with a parameter's name.".strip()
            raise table.error("E204", f"the column `{heading}` of `{table.file}` names nothing in the model", remedy)
        elif texts is None:
            table.warn("W410", f"the column `{heading}` holds no numbers, and is left out")
        else:
            texts[heading or "name"] = tuple(map(spelled, table.cells(place)))
    table.report(notices)
    return found


def _model_name(table: Table, heading: str, known: Sequence[str]) -> str | None:
    """Names in a model differ by case, so `b` turns into `B` only if there is no `b`, and never in silence."""
    if heading in known:
        return heading
    bare = re.sub(r"[ \"']", "", heading)
    if len(same := [name for name in known if re.sub(r"[ \"']", "", name) == bare]) == 1:
        return same[0]
    if len(alike := [name for name in known if folded(name) == folded(heading)]) != 1:
        return None
    table.warn("W410", f"the column `{heading}` is read as the model's `{alike[0]}`")
    return alike[0]
