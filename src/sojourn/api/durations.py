"""The verb `durations`."""

import datetime
import re
from typing import Any

import numpy as np

from sojourn.api import arguments
from sojourn.api.arguments import Texts, Time
from sojourn.api.edge import public
from sojourn.api.options.kinds import choice, finite
from sojourn.inference import durations as inference
from sojourn.inference.durations.families import DEFAULT, FAMILIES
from sojourn.inference.durations.sample import BETWEEN_DATES, Sample
from sojourn.inference.durations.signed import SIGNED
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
    as_of: Time | None = None,
    dates: str | None = None,
    counts: str | None = None,
    censored: str | None = None,
    rounding: str | None = None,
    family: Texts | None = None,
    method: str = "likelihood",
    where: Where = (),
    intervals: bool = True,
    seed: int = 0,
) -> inference.Durations:
    """Fit distributions to observed durations, and rank them.

    The result has the data's `moments`, and `fits`, best first, each with its `distribution` as text for a model.
    The best, and each that `family` names, has 95% intervals. `draws` are those of the best.
    """
    names = _families(family)
    if (from_ is None) != (to is None) or (from_ is not None and column is not None):
        cause = "a duration is one column, or the time between two"
        raise InputError("E302", cause, "Give --column, or both --from and --to.")
    if plain := isinstance(data, list | tuple | np.ndarray):
        import pandas

        data = pandas.DataFrame({column or "duration": arguments.array(data, "`data`")})
    ends = None if from_ is None or to is None else (from_, to)
    closed = None if as_of is None else _closing(as_of, ends, censored, rounding, method)
    signed = bool(family) and any(FAMILIES[name].distribution in SIGNED for name in names)  # else it may be a slip
    stays = read_stays(data, column, counts, censored, where, ends, dates, not plain, closed, signed)
    sample, notices = _sample(stays, rounding), stays.notices
    if method == "moments" and not sample.ended.all():
        raise InputError("E722", "moments cannot allow for censoring", "Use --method likelihood or least-squares.")
    if sample.rounding in ("none", "up") and sample.values[0] == 0 and sample.ended[0]:
        notices.append(Notice("W720", f"a duration of 0 is read as one below {sample.high[0]:.6g}"))
    if_closed = None
    if stays.windows and not censored:
        if_closed = sample.truncated(np.array(stays.windows), np.array(stays.counts))
        sample = sample if closed is None else if_closed
    bounded = (names if family else []) if intervals and method == "likelihood" else None
    return inference.durations(
        sample, names, method, stays.heading, notices, bounded=bounded, seed=seed, if_closed=if_closed
    )


def _closing(
    as_of: Time, ends: tuple[str, str] | None, censored: str | None, rounding: str | None, method: str
) -> datetime.date | float:
    if ends is None:
        raise InputError("E302", "--as-of needs the day on which each stay began", "Give --from and --to.")
    if censored:
        cause = "--as-of is for a list that lacks the stays still going on, and --censored for one that has them"
        raise InputError("E302", cause, "Give one of the two.")
    if rounding:
        raise InputError("E302", "with --as-of, the dates say how stays were rounded", "Leave --rounding out.")
    if method != "likelihood":
        raise InputError("E722", f"--method {method} cannot allow for truncation", "Use --method likelihood.")
    return arguments.moment(as_of, "--as-of").date() if arguments.is_date(as_of) else finite(as_of, "--as-of")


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
