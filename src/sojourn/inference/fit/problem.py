"""From a PEtab problem to experiments."""

import numpy as np

from sojourn.analysis.rows import rows_at
from sojourn.exchange.petab import Problem
from sojourn.inference.fit.experiment import Experiment, Series
from sojourn.model.model import Model


def experiments_of(problem: Problem, model: Model, named: frozenset[str]) -> list[Experiment]:
    """`model` is the one that the problem shows, after the `named` values have been set."""
    experiments = []
    for condition in problem.changed_as(model, named):
        times = np.unique([time for x in condition.series for time in x.times])
        series = (
            Series(x.name, x.distribution, np.searchsorted(times, x.times), np.array(x.values))
            for x in condition.series
        )
        experiments.append(Experiment(condition.model, rows_at(times), tuple(series), condition.name))
    return experiments
