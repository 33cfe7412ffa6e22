"""The verb `cohort`."""

from sojourn.analysis import cohort as analysis
from sojourn.api import arguments
from sojourn.api.arguments import Numbers, Texts, Times
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model
from sojourn.model.errors import InputError
from sojourn.model.names import canonical

MOST_COHORTS = 10_000
LATEST_ENTRY = 1e12


@public
def cohort(
    model: ModelLike,
    compartment: str,
    *,
    enter: Times = 0,
    exit: Texts | None = None,
    at: Numbers | None = None,
) -> analysis.Cohorts:
    """How long people stay in a compartment, for each time or date at which they `enter` it.

    The result's `cohorts` each have `enter`, `mean`, `sd`, `median`, `never` (the share that never leaves), `exits`
    (the probability of each flow) and `table` (`age`, `survival`, `density`, `hazard`). A mean may be infinite.
    """
    core, exits = as_model(model)._core, [*map(canonical, arguments.listed(exit))]
    ages = None if at is None else arguments.rows(None, None, at).times.tolist()
    if isinstance(enter, str) and not arguments.is_date(enter):
        if enter not in analysis.REGIMES:
            raise InputError("E350", f"--enter cannot take `{enter}`", "Give times, `endemic` or `invasion`.")
        return analysis.cohorts(core, canonical(str(compartment)), enter, exits, ages)
    times = arguments.times(core, enter, "--enter").tolist()
    if min(times) < 0 and core.calendar:
        cause = f"--enter {core.calendar.day(min(times))} lies before the model's start, which is {core.start_date}"
        raise InputError("E350", cause, "Give a later date, or start the model earlier.")
    if min(times) < 0 or max(times) > LATEST_ENTRY or len(times) > MOST_COHORTS:
        remedy = f"Give at most {MOST_COHORTS:,} times from 0 to {LATEST_ENTRY:g}."
        raise InputError("E350", "--enter is out of range", remedy)
    return analysis.cohorts(core, canonical(str(compartment)), times, exits, ages)
