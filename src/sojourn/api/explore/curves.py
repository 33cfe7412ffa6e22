"""A run, as the page's chart takes it."""

import base64
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.api.arguments import declares_date
from sojourn.api.calls import Call
from sojourn.api.report.choices import peak_summaries
from sojourn.model.calendar import DAYS_PER_UNIT, SECONDS_PER_DAY, as_moment
from sojourn.model.model import Model as Core
from sojourn.show import strata, style

MOST_CELLS, FEWEST_ROWS = 2_000_000, 50


def packed(values: Any, kind: str = "<f8") -> str:
    """Many times faster to write and to read than numbers in JSON, and able to hold NaN."""
    with np.errstate(over="ignore"):
        return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()


def unpacked(text: str) -> NDArray[np.float64]:
    return np.frombuffer(base64.b64decode(text), "<f8").astype(float)


def rows_for(core: Core, until: float, most: int) -> dict[str, float]:
    """A round step that gives at most that many rows, and fewer in a large model."""
    least = until / max(min(most, MOST_CELLS // core.size), FEWEST_ROWS)
    unit = 10.0 ** math.floor(math.log10(least))
    return {"until": until, "step": next(x for k in (1, 2, 5, 10) if (x := float(f"{k * unit:.1g}")) >= least)}


def takes_dates(core: Core) -> bool:
    """Whether a table can have the column `date`."""
    return core.calendar is not None and not declares_date(core)


def run_call(core: Core, rows: Mapping[str, float]) -> Call:
    return Call("solve", {**rows, "of": peak_summaries(core)})


def shown_names(core: Core) -> list[str]:
    return strata.shown_names(core, core.flat_names)


def looks(core: Core, observed: tuple[str, ...] = ()) -> list[dict[str, Any]]:
    """For each compartment that is shown, and each of the `observed` names, its line and the charts that hold it.

    The infected are drawn again on a scale of their own.
    """
    names = shown_names(core)
    infected = {*strata.shown_names(core, tuple(x for key in core.infected for x in core.elements(key)))}
    charts = {key: ["all", *["infected"] * (key in infected and len(infected) < len(names))] for key in names}
    charts |= {key: [key.partition("[")[0].partition(",")[0] + ", observed"] for key in observed}
    return [
        {"name": key, "color": line["color"], "dashes": line["linestyle"], "charts": charts[key]}
        for key, line in style.lines(charts).items()
    ]


def clock(core: Core) -> dict[str, Any]:
    """`start` is the date of t = 0, and `tick` the length of the unit, for JavaScript's dates."""
    found = {"unit": core.time_unit, "tick": 1000 * round(DAYS_PER_UNIT[core.time_unit] * SECONDS_PER_DAY)}
    return found | ({"start": f"{as_moment(core.start_date).isoformat()}Z"} if core.start_date else {})
