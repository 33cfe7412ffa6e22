"""The verb `durations`."""

import re
from typing import Any

import numpy as np

from sojourn.api import arguments
from sojourn.api.arguments import Texts
from sojourn.api.edge import public
from sojourn.api.options.kinds import choice
from sojourn.inference import durations as inference
from sojourn.inference.durations.families import DEFAULT, FAMILIES
from sojourn.inference.durations.sample import BETWEEN_DATES, Sample
from sojourn.io.stays import Stays, read_stays
from sojourn.io.table import Where
from sojourn.model.errors import InputError, Notice, Span

FEWEST = 3
_OTHER_NAMES = {"normal": "pearson0"}
_OTHER_NAMES |= {
    f"pearson{roman}": f"pearson{k}" for k, roman in enumerate(("i", "ii", "iii", "iv", "v", "vi", "vii"), 1)
}


@public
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

    The result has the data's `moments`, and `fits`, best first, each with its `distribution` as text for a model.
    """
    names = _families(family)
    if (from_ is None) != (to is None) or (from_ is not None and column is not None):
        cause = "a duration is one column, or the time between two"
        raise InputError("E302", cause, "Give --column, or both --from and --to.")
    if plain := isinstance(data, list | tuple | np.ndarray):
        import pandas

        data = pandas.DataFrame({column or "duration": arguments.array(data, "`data`")})
    ends = None if from_ is None or to is None else (from_, to)
    stays = read_stays(data, column, counts, censored, where, ends, dates, summarised=not plain)
    sample, notices = _sample(stays, rounding), stays.notices
    if method == "moments" and not sample.ended.all():
        raise InputError("E722", "moments cannot allow for censoring", "Use --method likelihood or least-squares.")
    if sample.rounding in ("none", "up") and sample.values[0] == 0 and sample.ended[0]:
        notices.append(Notice("W720", f"a duration of 0 is read as one below {sample.high[0]:.6g}"))
    return inference.durations(sample, names, method, stays.heading, notices)


def _families(family: Texts | None) -> list[str]:
    given = [re.sub(r"[\s_-]", "", x).lower() for text in arguments.listed(family) for x in text.split(",")]
    names = [_OTHER_NAMES.get(name, name) for name in given]
    for name in names:
        choice(*FAMILIES).check(name, "--family")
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
    rounding = rounding or (BETWEEN_DATES if stays.between_dates else "nearest" if whole else "none")
    if rounding != "none" and not whole:
        cause = f"--rounding {rounding} is for whole numbers, and `{stays.heading}` has others"
        raise InputError("E720", cause, "Leave --rounding out.", span)
    return Sample.of(values, counts, censored, rounding)
