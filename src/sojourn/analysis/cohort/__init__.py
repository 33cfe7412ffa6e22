"""How long people stay in a compartment, by when they enter it (Champredon, 2016)."""

from collections.abc import Sequence

from sojourn.analysis.cohort.follow import Follower
from sojourn.analysis.cohort.result import Cohort, Cohorts
from sojourn.model.model import Model

__all__ = ["REGIMES", "Cohort", "Cohorts", "cohorts"]

REGIMES = ("endemic", "invasion")


def cohorts(
    model: Model, compartment: str, enter: Sequence[float] | str, exits: Sequence[str], ages: Sequence[float] | None
) -> Cohorts:
    """`enter` is times, or one of `REGIMES`."""
    notices = list(model.notices)
    if isinstance(enter, str):
        from sojourn.analysis.cohort.regimes import endemic, invasion

        found = (endemic if enter == "endemic" else invasion)(model, compartment, exits, ages, notices)
    else:
        follower = Follower(model, compartment, exits)
        found = [follower.follow(time, ages) for time in enter]
        notices += follower.notices
    return Cohorts(_model=model, compartment=compartment, cohorts=tuple(found), warnings=tuple(dict.fromkeys(notices)))
