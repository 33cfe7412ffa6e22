"""What several verbs make of their arguments, once the model is known. The checks that need none are declared."""

import datetime
import itertools
import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from sojourn.analysis.rows import Rows, rows_of
from sojourn.api.model import Model
from sojourn.api.options.kinds import finite, wrong
from sojourn.api.options.verbs import DATA
from sojourn.language import for_each_label, parse_expression, writes_out
from sojourn.model.calendar import Calendar
from sojourn.model.errors import InputError
from sojourn.model.expr import Expr
from sojourn.model.irregular import writing_out
from sojourn.model.model import Model as Core
from sojourn.model.names import canonical, split_outside_labels
from sojourn.model.recent import recent

T = TypeVar("T")
Numbers = float | Iterable[float]
Texts = str | Iterable[str]
Time = float | str | datetime.date
"""A time on the model's clock or, if the model has a start date, a date or its ISO text."""
Times = Time | Iterable[Time]
Added = Mapping[str, str] | Literal["date"]


def seed(value: int | None) -> int:
    """The one given, or else one that is drawn."""
    return int.from_bytes(os.urandom(4)) if value is None else value


def data_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Of a verb's arguments, those that say how a file of observations is read."""
    return {option.name: given[option.name] for option in DATA if option.name in given}


def array(values: Any, flag: str) -> NDArray[np.float64]:
    """One number or several."""
    try:
        listed = values if hasattr(values, "__array__") or not isinstance(values, Iterable) else list(values)
        found = np.array(math.nan if isinstance(values, str) else listed, float, ndmin=1)
    except (TypeError, ValueError):
        found = np.array([math.nan])
    if found.ndim != 1 or not found.size or not np.isfinite(found).all():
        raise wrong(flag, values, "one or more finite numbers")
    return found


def is_date(value: Any) -> bool:
    return isinstance(value, datetime.date | np.datetime64) or (
        isinstance(value, str) and re.match(r"\s*\d+([-/.])\d\d?\1\d", value) is not None
    )


def holds_dates(values: Any) -> bool:
    """Judged by the first, since a grid may be long."""
    return is_date(values) or (isinstance(values, Collection) and any(map(is_date, itertools.islice(values, 1))))


def require_calendar(core: Core, cause: str) -> Calendar:
    if core.calendar is None:
        remedy = "Give the date of t = 0 in the model, as in `time: days from 2020-02-24`."
        raise InputError("E110", f"{cause}, and the model has no calendar", remedy)
    return core.calendar


def moment(value: Any, flag: str) -> datetime.datetime:
    try:
        return datetime.datetime.fromisoformat(re.sub(r"(\.\d{6})\d+", r"\1", str(value).strip()))
    except ValueError:
        raise wrong(flag, value, "a date that exists, as year-month-day: 2020-03-09") from None


def time(core: Core, value: Any, flag: str) -> float | None:
    if not is_date(value):
        return None if value is None else finite(value, flag)
    day = moment(value, flag)
    return require_calendar(core, f"{flag} is given the date {value}").time(day)


def times(core: Core, values: Any, flag: str) -> NDArray[np.float64]:
    """One time or several."""
    if getattr(getattr(values, "dtype", None), "kind", "O") in "fiub":
        return array(values, flag)
    listed = [values] if is_date(values) else [*values] if isinstance(values, Iterable) else []
    if any(map(is_date, listed)):
        return array([time(core, value, flag) for value in listed], flag)
    return array(listed if isinstance(values, Iterator) else values, flag)


def listed(values: Texts | None) -> list[str]:
    return [] if values is None else [values] if isinstance(values, str) else [*values]


def rows(until: Any, step: float | None, at: Any, *, needed: bool = True, model: Model | None = None) -> Rows:
    """With a `model`, `until` and `at` may be dates."""
    if model is None:
        end, marks = until, None if at is None else array(at, "--at")
    else:
        end, marks = time(model._form, until, "--until"), None if at is None else times(model._form, at, "--at")
        earliest = min([*([] if end is None else [end]), *([] if marks is None else marks.tolist())], default=0)
        if earliest < 0 and (calendar := model._form.calendar):
            cause = f"{calendar.day(earliest)} lies before the start of the run, which is {calendar.start}"
            raise InputError("E350", cause, "Give a later date, or start the model earlier.")
    return rows_of(end, step, None if marks is None else marks.tolist(), needed=needed)


def output(out: Any, suffix: str, *inputs: Any) -> Path | None:
    """A file that can be written, and that is none of the `inputs`."""
    if out is None:
        return None
    from sojourn.io.writing import check_output

    if not isinstance(out, str | os.PathLike):
        raise wrong("--out", out, f"the path of a {suffix} file")
    check_output(path := Path(out).expanduser(), [suffix])
    for given in inputs:
        if isinstance(given, str | os.PathLike) and Path(given).resolve() == path.resolve():
            raise InputError("E406", f"`{path}` is an input, and the output would replace it", "Give another name.")
    return path


@dataclass(frozen=True)
class Asked:
    """Columns and summaries under their headings, and the heading of a column of dates, all in terms of `core`."""

    core: Core
    added: dict[str, Expr]
    dates: str | None
    summaries: dict[str, Expr]


def asked(
    model: Model, add: Added | None, of: Texts | None, varied: Sequence[str] | None = None, rtol: float | None = None
) -> Asked:
    """Given what is `varied` for the solver, strata stay arrays if they can."""

    def of_form(core: Core) -> Asked:
        found = asked_of(model, core, add, of)
        if core.shapes:
            from sojourn.analysis.arrays import require_arrays

            require_arrays(core, [*found.added.values()], [*found.summaries.values()], varied or (), rtol)
        return found

    return of_form(model._core) if varied is None else in_either_form(model, of_form)


def asked_of(model: Model, core: Core, add: Added | None, of: Texts | None) -> Asked:
    return Asked(core, *_added(model, core, add), _summaries(model, core, of))


def in_either_form(model: Model, work: Callable[[Core], T]) -> T:
    """On the arrays, if the model has any and they serve. Else with its strata written out."""
    if not model._form.shapes:
        return work(model._core)
    try:
        return work(model._form)
    except InputError as error:
        if not writes_out(error, model._form.size):
            raise
        with writing_out(error):
            core = model._core
    return work(core)


def _summaries(model: Model, core: Core, of: Texts | None) -> dict[str, Expr]:
    def parsed(text: str) -> Expr:
        if re.search("['\"]", text):  # it may name a file, which must be read anew
            return parse_expression(text, core, "summary", "--of", model._files, model._folder)
        return _summary(core, text)

    return {text: parsed(text) for text in listed(of)}


@recent
def _summary(core: Core, text: str) -> Expr:
    return parse_expression(text, core, "summary")


def declares_date(core: Core) -> bool:
    """Then `date` is the model's own name, and asks for no column of dates."""
    parts = core.variables, core.parameters, core.definitions
    return any(x.name.partition("[")[0] == "date" for part in parts for x in part)


def _added(model: Model, core: Core, add: Added | None) -> tuple[dict[str, Expr], str | None]:
    files, folder = model._files, model._folder
    columns = {"date": "date"} if add == "date" else dict(add or {})
    columns = {
        key: x for heading, text in columns.items() for key, x in for_each_label(heading, str(text), core).items()
    }
    for heading in columns:
        if heading == "t" or heading in core.flat_names:
            raise InputError("E351", f"the table already has a column `{heading}`", "Give --add another name.")
    dates = None if declares_date(core) else next((key for key, text in columns.items() if text == "date"), None)
    columns.pop(dates or "", None)
    if dates:
        require_calendar(core, "--add asks for dates")
    parsed = {key: parse_expression(x, core, "column", "--add", files, folder) for key, x in columns.items()}
    return parsed, dates


def names(given: Texts | None) -> list[str]:
    """Names may be joined by commas, but for those between the labels of a stratified name."""
    parts = (part for text in listed(given) for part in split_outside_labels(text, ","))
    return [canonical(part) for part in parts if part.strip()]
