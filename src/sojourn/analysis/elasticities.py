"""The elasticity of each summary to each parameter, d log |summary| / d log |parameter|, by checked differences.

Differences serve every summary alike: peaks and their times, crossings, `r0()` and `endemic`. The runs are far tighter
than usual, and the step is changed until two formulas of different order, and those from the two sides, agree.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from sojourn.analysis.rows import rows_at
from sojourn.analysis.runs import AIM, Array, Runs
from sojourn.engine.solver import TIMED_STEPS
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import Notice
from sojourn.model.expr import ONE, Expr, name
from sojourn.model.model import Model, Parameter

Elasticities = dict[str, dict[str, float | None]]

RTOL, QUADRATURE_RTOL = 1e-13, 1e-11
STEPS = (2e-3, 2e-4, 2e-2, 2e-5)  # in the logarithm of a parameter, in the order in which they are tried
MULTIPLES = np.array([-4, -2, -1, 1, 2, 4])
USELESS = 1e-3  # an error past which there is no value
DECIMALS = 9
MOST_NAMED = 8  # parameters in a warning


def elasticities(model: Model, until: float, summaries: Mapping[str, Expr]) -> tuple[Elasticities, list[Notice]]:
    """Parameters written in terms of another follow it. An array is scaled as a whole."""
    values = Dynamics(model).parameter_values()
    # No factor moves 0 or infinity, and the model may need them as they are, as with a season that is switched off.
    moved = [key for key, x in values.items() if not isinstance(x, float) or 0 < abs(x) < math.inf]
    factors = {key: f"#factor on {key}" for key in moved}
    parameters = [
        replace(x, value=x.value * name(factors[x.name])) if x.name in factors else x for x in model.parameters
    ]
    parameters += [Parameter(key, ONE) for key in factors.values()]
    runs = Runs(replace(model, parameters=tuple(parameters)), {}, summaries, [*factors.values()])
    rtol = QUADRATURE_RTOL if runs.solver and runs.solver.system.by_quadrature else RTOL

    def summaries_at(rows: Array) -> Array:
        outcome = runs.run(rows_at((), until), rows, rtol=rtol, quick=False, fewest_steps=3 * TIMED_STEPS + 1)
        return np.where(outcome.failed[:, None], np.nan, outcome.summaries)

    base = summaries_at(np.ones((1, len(moved))))[0]
    if runs.endemic:
        runs.endemic.proves = False  # the other runs lie next to that one
    defined = np.isfinite(base) & (base != 0)
    slopes, errors = np.full((2, len(moved), len(base)), np.inf)
    for step in STEPS:
        if not len(wanted := np.flatnonzero((errors[:, defined] > AIM).any(axis=1))):
            break
        rows = np.ones((len(wanted), len(MULTIPLES), len(moved)))
        rows[range(len(wanted)), :, wanted] = np.exp(step * MULTIPLES)
        with np.errstate(all="ignore"):
            changes = summaries_at(rows.reshape(-1, len(moved))).reshape(len(wanted), len(MULTIPLES), -1) / base - 1
            slope, error = _slopes(np.moveaxis(changes, 1, 2) / step)
        better = error < errors[wanted]
        slopes[wanted], errors[wanted] = (
            np.where(better, slope, slopes[wanted]),
            np.where(better, error, errors[wanted]),
        )
    found: Elasticities = {}
    notices: list[Notice] = []
    for k, heading in enumerate(summaries):
        found[heading] = dict.fromkeys(values, 0.0 if defined[k] else None)
        if not defined[k]:
            notices.append(Notice("W647", f"`{heading}` is 0, infinite or has no value, so it has no elasticities"))
            continue
        for key, slope, error in zip(moved, slopes[:, k].tolist(), errors[:, k].tolist(), strict=True):
            found[heading][key] = round(slope, DECIMALS) + 0.0 if error <= USELESS else None
        notices += _doubts(heading, dict(zip(moved, errors[:, k].tolist(), strict=True)))
    return found, notices


def _slopes(changes: Array) -> tuple[Array, Array]:
    """From the changes at MULTIPLES, along the last axis: the slope at 0, and its error against the larger of it and 1.

    At the edge of a parameter's range one side has no values, and the other serves alone.
    """

    def through(*places: int) -> Array:
        nodes = np.append(0, MULTIPLES[[*places]])
        weights = np.linalg.inv(polynomial.polyvander(nodes, len(places)))[1, 1:]
        return np.asarray(changes[..., [*places]] @ weights)

    left, right, both = through(0, 1, 2), through(3, 4, 5), through(*range(6))
    cases = [np.isfinite(both), np.isfinite(left), np.isfinite(right)]
    central = np.maximum(abs(both - through(1, 2, 3, 4)), abs(left - right) / 2)
    slope = np.select(cases, [both, left, right], np.nan)
    error = np.select(cases, [central, abs(left - through(1, 2)), abs(right - through(3, 4))], np.nan)
    return slope, error / np.maximum(abs(slope), 1)


def _doubts(heading: str, errors: Mapping[str, float]) -> Iterator[Notice]:
    def listed(keys: Sequence[str]) -> str:
        return ", ".join(f"`{key}`" for key in keys[:MOST_NAMED]) + " and more" * (len(keys) > MOST_NAMED)

    if blank := [key for key, error in errors.items() if error > USELESS]:
        cause = "it has a kink, a jump or no value nearby"
        yield Notice("W647", f"`{heading}` has no elasticity to {listed(blank)}: {cause}")
    if rough := [key for key, error in errors.items() if AIM < error <= USELESS]:
        worst = max(errors[key] for key in rough)
        yield Notice("W648", f"the elasticity of `{heading}` to {listed(rough)} is good only to about {worst:.1g}")
