"""Whether a model is to be filtered by exact runs or by leaps, and how long those are."""

import math

import numpy as np

from sojourn.analysis.traffic import traffic
from sojourn.engine.solver import Array
from sojourn.inference.fit.experiment import Experiment
from sojourn.language.dependencies import expressions_of
from sojourn.model.expr import ops_in

WINDOWS = 50
LEAVING = 0.05  # the share of a compartment that leaves in a leap, at most. Its stay is too long by half of that
FEW_EVENTS = 20_000  # of an exact run: always affordable
EVENTS_EACH = 2.0  # that take as long as a leap of one flow
BUSY = 0.01  # the share of a flow's count from which a window's rate matters
MOST_LEAPS = 100_000


def leap_for(experiment: Experiment, names: tuple[str, ...], values: Array) -> float | None:
    """None for exact runs. It is judged by the deterministic solution at these values."""
    model, rows = experiment.model, experiment.rows
    noisy, spacing = (
        "noise" in ops_in(*expressions_of(model)),
        float(np.median(np.diff([0, *rows.times])) or rows.until),
    )
    if model.network or (found := traffic(model, names, values, np.linspace(0, rows.until, WINDOWS + 1))) is None:
        return spacing / 10 if noisy else None
    counts, exposures = found
    with np.errstate(all="ignore"):
        rates = np.where((counts > BUSY * counts.sum(axis=0)) & (exposures > 0), counts / exposures, 0)
    fastest = max(float(rates.max(initial=0)), 1e-300)
    leap = spacing / min(max(math.ceil(spacing * fastest / LEAVING), 1), math.ceil(MOST_LEAPS * spacing / rows.until))
    cheap = counts.sum() < max(FEW_EVENTS, EVENTS_EACH * counts.shape[1] * rows.until / leap)
    return None if cheap and not noisy else leap
