"""From a model's `observe:` and a data file to an experiment."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn.analysis.rows import Rows
from sojourn.inference.fit.families import FAMILIES
from sojourn.inference.fit.likelihood import Experiment, Series
from sojourn.io.grid import Source
from sojourn.io.observations import Observed, read_observations
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import InputError, Span, suggest
from sojourn.model.expr import ops_in
from sojourn.model.model import Model


def read_experiment(
    model: Model, data: Source, columns: Mapping[str, str], options: Mapping[str, Any]
) -> tuple[Experiment, Observed]:
    """`columns` gives the heading of an observed name, where it differs. `options` go to the reader."""
    if not model.observations:
        remedy = "Add a section such as `observe:` with `cases ~ Poisson(new(infection))`."
        raise InputError("E900", "the model does not say how the data arise", remedy, Span(model.file))
    names = [observation.column for observation in model.observations]
    for key in columns.keys() - names:
        remedy = suggest(key, names, f"The model observes {', '.join(names)}.")
        raise InputError("E204", f"--column names `{key}`, which is not under `observe:`", remedy)
    dynamics = Dynamics(model)
    observed = read_observations(
        data,
        {key: columns.get(key, key) for key in names},
        start_date=model.start_date,
        time_unit=model.time_unit,
        counts={x.column for x in model.observations if FAMILIES[x.distribution.data[0]].counts},
        intervals="new" in ops_in(*(dynamics.expand(x.distribution) for x in model.observations)),
        **options,
    )
    series = []
    for observation in model.observations:
        values = observed.values[observation.column]
        if observation.distribution.data[0] == "LogNormal" and (values <= 0).any():
            row = int(np.argmax(values <= 0))
            cause = f"`{observation.column}` has the value {values[row]:.6g}, which a LogNormal cannot give"
            remedy = "Observe counts with NegativeBinomial, or leave the cell empty."
            raise InputError("E901", cause, remedy, Span(observed.file, observed.lines[row]))
        rows = np.flatnonzero(~np.isnan(values))
        series.append(Series(observation.column, observation.distribution, rows, values[rows]))
    return Experiment(model, Rows(float(observed.times[-1]), observed.times, observed.starts), tuple(series)), observed
