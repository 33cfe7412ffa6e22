"""How long people stay in a compartment, by when they enter it (Champredon, 2016)."""

from collections.abc import Sequence

from sojourn.analysis.cohort.follow import Follower
from sojourn.analysis.cohort.result import Cohort, Cohorts
from sojourn.model.model import Model

__all__ = ["Cohort", "Cohorts", "cohorts"]


def cohorts(
    model: Model, compartment: str, enter: Sequence[float], exits: Sequence[str], ages: Sequence[float] | None
) -> Cohorts:
    follower = Follower(model, compartment, exits)
    found = tuple(follower.follow(time, ages) for time in enter)
    notices = dict.fromkeys([*model.notices, *follower.notices])
    return Cohorts(_model=model, compartment=compartment, cohorts=found, warnings=tuple(notices))
