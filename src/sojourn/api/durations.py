"""The verb `durations`."""

import re
from typing import Any

import numpy as np

from sojourn.api import arguments
from sojourn.api.arguments import Texts
from sojourn.inference import durations as inference
from sojourn.inference.durations.families import DEFAULT, FAMILIES
from sojourn.inference.durations.sample import BETWEEN_DATES, ROUNDINGS, Sample
from sojourn.io.stays import Stays, read_stays
from sojourn.io.table import Where
from sojourn.model.errors import InputError, Notice, Span

FEWEST = 3
_OTHER_NAMES = {"normal": "pearson0"}
_OTHER_NAMES |= {
    f"pearson{roman}": f"pearson{k}" for k, roman in enumerate(("i", "ii", "iii", "iv", "v", "vi", "vii"), 1)
}


def durations(
    data: Any,
    *,
    column: str | None = None,
    from_: str | None = None,
    to: str | None = None,
    dates: str | None = None,
    counts: str | None = None,
    censored: str | None = None,
    rounding: str | None = None,
    family: Texts | None = None,
    method: str = "likelihood",
    where: Where = (),
) -> inference.Durations:
    """Fit distributions to observed durations, and rank them.

    `data` is a file, a DataFrame or a list of numbers. `column` holds the durations, and `counts` how many had each.
    `censored` names a column that is 1 where a stay had not yet ended, or is a test such as `"status=0"`. Whole numbers
    stand for intervals: `rounding` is `"nearest"` for them by default, or `"down"`, `"up"` or `"none"`. `method` is
    `"likelihood"`, `"least-squares"` or `"moments"`.

    In place of `column`, `from_` and `to` name the columns of each stay's two dates, each uncertain within its day.
    `dates` is `"dmy"`, `"mdy"` or `"ymd"`, where they could be read in two ways.

    The result has the data's `moments`, and `fits`, best first, each with its `distribution` as text for a model.
    """
    names = _families(family)
    _require_among(method, inference.METHODS, "--method")
    if (from_ is None) != (to is None) or (from_ is not None and column is not None):
        cause = "a duration is one column, or the time between two"
        raise InputError("E302", cause, "Give --column, or both --from and --to.")
    if plain := isinstance(data, list | tuple | np.ndarray):
        import pandas

        data = pandas.DataFrame({column or "duration": arguments.array(data, "DATA")})
    ends = None if from_ is None or to is None else (from_, to)
    stays = read_stays(data, column, counts, censored, where, ends, dates, summarised=not plain)
    sample, notices = _sample(stays, rounding), stays.notices
    if method == "moments" and not sample.ended.all():
        raise InputError("E722", "moments cannot allow for censoring", "Use --method likelihood or least-squares.")
    if sample.rounding in ("none", "up") and sample.values[0] == 0 and sample.ended[0]:
        notices.append(Notice("W720", f"a duration of 0 is read as one below {sample.high[0]:.6g}"))
    return inference.durations(sample, names, method, stays.heading, notices)


def _require_among(value: Any, allowed: tuple[str, ...], flag: str) -> None:
    if value not in allowed:
        raise InputError("E303", f"{flag} cannot take `{value}`", f"Give one of {', '.join(allowed)}.")


def _families(family: Texts | None) -> list[str]:
    given = [re.sub(r"[\s_-]", "", x).lower() for text in arguments.texts(family, "--family") for x in text.split(",")]
    names = [_OTHER_NAMES.get(name, name) for name in given]
    for name in names:
        _require_among(name, tuple(FAMILIES), "--family")
    return list(dict.fromkeys(names or DEFAULT))


def _sample(stays: Stays, rounding: str | None) -> Sample:
    values, counts, censored = np.array(stays.values), np.array(stays.counts), np.array(stays.censored)
    ended, span = ~censored & (counts > 0), Span(stays.file)
    if counts[ended].sum() < FEWEST:
        cause = f"`{stays.heading}` has too few durations that ended: {counts[ended].sum():g}"
        raise InputError("E721", cause, f"Give at least {FEWEST}.", span)
    if np.ptp(values[ended]) == 0:
        cause = f"every duration in `{stays.heading}` that ended is {values[ended][0]:.6g}"
        raise InputError("E721", cause, f"A fit needs at least 2 values. Write Fixed({values[ended][0]:.6g}).", span)
    whole = not (values[ended] % 1).any()
    if rounding:
        _require_among(rounding, tuple(key for key in ROUNDINGS if key != BETWEEN_DATES), "--rounding")
    rounding = rounding or (BETWEEN_DATES if stays.between_dates else "nearest" if whole else "none")
    if rounding != "none" and not whole:
        cause = f"--rounding {rounding} is for whole numbers, and `{stays.heading}` has others"
        raise InputError("E720", cause, "Leave --rounding out.", span)
    return Sample.of(values, counts, censored, rounding)
