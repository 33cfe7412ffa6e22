"""The recovery rate over time that an incidence series implies."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.distributions import Duration
from sojourn.io.headings import listed
from sojourn.io.observations import Observed
from sojourn.model.errors import InputError, Notice, Span
from sojourn.model.result import Columns, Result

Array = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Residual(Result):
    _verb = "residual"
    _table: Mapping[str, Array]
    _cases: Array
    _time_heading: str
    _start_date: datetime.date | None
    duration: str
    mean: float

    def _json(self) -> dict[str, Any]:
        return {"table": self._table, "duration": self.duration, "mean": self.mean}

    def _columns(self) -> Columns:
        return self._table


def residual(observed: Observed, duration: Duration, text: str, notices: Sequence[Notice]) -> Residual:
    """`observed` has one column, of new cases."""
    ((heading, cases),) = observed.values.items()
    found, known = [*notices, *observed.notices], ~np.isnan(cases)
    for row in np.flatnonzero(cases < 0)[:1]:
        cause = f"`{heading}` has the negative count {cases[row]:.10g}, in line {observed.lines[row]}"
        remedy = "If it is a correction, take it off the rows before, or avoid the row with --between."
        raise InputError("E421", cause, remedy, Span(observed.file, observed.lines[row]))
    if known.sum() < 2 or not (cases > 0).any():
        cause = f"`{heading}` has " + ("only 1 row" if known.sum() < 2 else "no cases")
        raise InputError("E721", cause, "Give at least 2 rows, and some cases.", Span(observed.file))
    if not known.all():
        lines = listed(np.array(observed.lines)[~known].tolist())
        found.append(Notice("W411", f"rows with no `{heading}` are left out, and their cases with them: line {lines}"))
    times, cases = observed.times[known], cases[known]
    left, rate, hazard = duration.residuals(times, cases)
    if len(duration.atoms[0]):
        hazard = np.full(len(times), np.nan)
        found.append(Notice("W730", f"`{text}` ends stays at exact ages, so there is no `hazard`"))
    if (negative := rate < -1e-12 / duration.mean).any():
        cause = f"`rate` is negative in {negative.sum():,} of the rows, first at t = {times[negative][0]:.6g}"
        found.append(Notice("W730", f"{cause}: it is exact only for one cohort, and `hazard` is the true rate"))
    if (spacing := float(np.median(np.diff(times)))) > duration.mean:
        cause = f"the rows are {spacing:.4g} apart and the mean duration is {duration.mean:.4g}"
        found.append(Notice("W730", f"{cause}: most cases end between rows, so the columns barely show its shape"))
    return Residual(
        _table={"t": times, "residual": left, "rate": rate, "hazard": hazard},
        _cases=cases,
        _time_heading=observed.time_heading,
        _start_date=observed.start_date,
        duration=text,
        mean=duration.mean,
        warnings=tuple(found),
    )
