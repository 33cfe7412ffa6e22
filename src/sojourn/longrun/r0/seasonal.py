"""The verb `r0` for a forced model."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sojourn.longrun.autonomous import check_parameters
from sojourn.longrun.cycles import refining
from sojourn.longrun.cycles.forcing import timed_pulses
from sojourn.longrun.r0 import dense
from sojourn.longrun.r0 import notices as say
from sojourn.longrun.r0.generation import infected_of
from sojourn.longrun.r0.periodic import Periodic, with_seasons
from sojourn.longrun.r0.result import R0
from sojourn.longrun.r0.threshold import Threshold, nearest_crossing
from sojourn.longrun.tape import Array
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError, Notice
from sojourn.model.model import Model
from sojourn.transforms.prepare import deterministic

MOST_PARAMETERS = 60  # for elasticities
DECIMALS, DECIMALS_WITH_AGES = 6, 4  # of one
WIDEST = 1e3  # the factor by which a threshold may differ from the current value
_STEPS = 1 + dense.STEP * np.array([-2, -1, 1, 2])


def r0(model: Model, threshold: str | None, infected: Sequence[str], period: float | None) -> R0 | None:
    """None if the model is not forced."""
    model = deterministic(model)
    check_parameters(model, [threshold] if threshold else [], "--threshold")
    chosen = infected_of(model, infected)
    if not (forcing := with_seasons(model, chosen, (), period)).period:
        return None
    own, notices = (
        Periodic(forcing, np.zeros((1, 0))),
        [*(x for x in model.notices if x.code != "W607"), *forcing.notices],
    )
    notices += [
        Notice("W607", f"the `when` pulse `{x.label}` acts only as it does with no infection")
        for x in timed_pulses(forcing.flows)
        if x.condition
    ]
    with np.errstate(all="ignore"):
        own, found = _at_values(own, notices)
        if 0 < (found.get("r0") or 0) < math.inf:
            found["elasticities"] = _elasticities(model, own, period, found["r0"], notices)
        if threshold is not None:
            found["threshold"] = _threshold(model, own, period, threshold, notices)
    return R0(
        _model=model,
        period=own.period(np.zeros(0)),
        infected=chosen,
        **dense.routes(forcing.flows, chosen),
        warnings=tuple(dict.fromkeys(notices)),
        **found,
    )


def _at_values(own: Periodic, notices: list[Notice]) -> tuple[Periodic, dict[str, Any]]:
    if (found := own.refined(np.zeros(0))) is None:
        cause = "without infection the model settles on no orbit with the period of the forcing, so there is no R0"
        notices.append(say.no_disease_free_state(imported=True) if own.imported else Notice("W600", cause))
        return own, {}
    notices += refining.inaccuracy([found.error], "R0 and the growth rate")
    value, rate = (None if math.isnan(x) else x for x in (found.r0, found.growth_rate))
    if not own.has_split:
        notices.append(say.NO_SPLIT)
    elif value is None:
        notices.append(say.NEGATIVE)
    elif value == 0:
        notices.append(say.exhausted(held=False) if own.new else say.NO_INFECTION)
        value = None if own.new else value
    return found.enough, {"r0": value, "growth_rate": rate, "disease_free": found.disease_free}


def _elasticities(
    model: Model, own: Periodic, period: float | None, value: float, notices: list[Notice]
) -> dict[str, float | None] | None:
    """A parameter that adds to the growth over a period acts like a factor of the new infections that adds as much."""
    if len(model.parameters) > MOST_PARAMETERS:
        notices.append(Notice("W605", f"a periodic R0 has elasticities for up to {MOST_PARAMETERS} parameters"))
        return None
    values, derived = (dynamics := Dynamics(model)).parameter_values(), dynamics.in_terms_of(())
    plain = [key for key, x in values.items() if x and key not in derived]
    found: dict[str, float | None] = {key: None if x else 0.0 for key, x in values.items()}
    for keys in [plain, *([key] for key, x in values.items() if x and key not in plain)]:
        with suppress(InputError):
            row = np.array([values[key] for key in keys])
            varied = Periodic(with_seasons(model, own.infected, keys, period), row[None], own.level)
            if (start := varied.disease_free(row)) is None:
                continue
            below, base, above = (varied.growth(start, k * dense.STEP - math.log(value)) for k in (-1, 0, 1))
            for k, key in enumerate(keys):
                starts = (varied.disease_free(row * np.where(np.arange(len(row)) == k, x, 1)) for x in _STEPS)
                growths = np.array([varied.growth(x, -math.log(value)) if x else np.nan for x in starts])
                found[key] = dense.elasticity_from(
                    1 + (growths - base) * 2 * dense.STEP / (above - below),
                    DECIMALS if own.whole.exact else DECIMALS_WITH_AGES,
                )
    if blank := [f"`{key}`" for key, x in found.items() if x is None]:
        cause = "within 0.02% of it R0 has a kink, or the forcing has no period, or a stay has other stages"
        notices.append(Notice("W605", f"there is no elasticity for {', '.join(blank[:8])}: {cause}"))
    return found


def _threshold(model: Model, own: Periodic, period: float | None, key: str, notices: list[Notice]) -> Threshold:
    forcing = with_seasons(model, own.infected, [key], period)
    forcing.require_used(key, "--threshold")
    current = forcing.flows.values[key]
    varied = Periodic(forcing, np.array([[current], [current * 1.01]]), own.level)

    def excess(values: Array) -> Array:
        starts = (varied.disease_free(x) for x in values[:, None])
        return np.array([varied.growth(x) if x and not varied.has_negative_rate(x) else np.nan for x in starts])

    declared = next(x.range for x in model.parameters if x.name == key)
    value, spreads = nearest_crossing(
        excess, key, current, declared, own.has_split, notices, coarse=True, widest=WIDEST
    )
    return Threshold(key, value, None, spreads)
