"""Ranks models by AIC on the same observations (Burnham and Anderson, 2002, chapter 2)."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.forms import akaike_weights
from sojourn.inference.fit.optimum import effective, maximise
from sojourn.inference.fit.options import Options
from sojourn.inference.fit.space import Axis
from sojourn.inference.fit.standing import followed
from sojourn.model.errors import InputError, Notice
from sojourn.model.result import Columns, Result


@dataclass(frozen=True)
class Ranked:
    """`parameters` is how many were fitted; a spline counts for as many as its penalty leaves free."""

    name: str
    parameters: float
    log_likelihood: float
    aic: float
    weight: float
    converged: bool
    log_likelihood_error: float | None = None

    def _row(self) -> dict[str, Any]:
        return {key: x for key, x in vars(self).items() if x is not None}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Comparison(Result):
    _verb = "compare"
    models: tuple[Ranked, ...]
    observations: int
    seed: int

    def _json(self) -> dict[str, Any]:
        return {"models": [x._row() for x in self.models], "observations": self.observations, "seed": self.seed}

    def _columns(self) -> Columns:
        return {key: [getattr(x, key) for x in self.models] for key in self.models[0]._row()}


def _require_same_data(candidates: Mapping[str, tuple[Experiment, Sequence[Axis]]]) -> list[Notice]:
    def data(experiment: Experiment) -> dict[tuple[bytes, bytes], bool]:
        return {(x.rows.tobytes(), x.values.tobytes()): x.family.counts for x in experiment.series}

    (first, (reference, _)), *others = candidates.items()
    notices = []
    for key, (experiment, _) in others:
        if data(experiment).keys() != data(reference).keys() or len(experiment.series) != len(reference.series):
            seen = [", ".join(x.name for x in each.series) for each in (reference, experiment)]
            cause = f"`{first}` observes {seen[0]} and `{key}` observes {seen[1]}, which are not the same data"
            raise InputError("E907", cause, "AIC compares models only on the same observations.")
        if data(experiment) != data(reference):
            cause = f"one of `{first}` and `{key}` gives counts a probability and the other a density"
            notices.append(Notice("W909", f"{cause}; their AICs compare only where the counts are large"))
    return notices


def _fitted(key: str, experiment: Experiment, free: Sequence[Axis], options: Options) -> tuple[Ranked, list[Notice]]:
    generator = np.random.default_rng(options.seed)
    if options.stochastic:
        from sojourn.inference.stochastic import maximum

        top = maximum.maximise(experiment, free, options, generator)
        return Ranked(key, len(free), top.log_likelihood, top.aic, 0.0, top.peak.settled, top.error), [*top.notices()]
    optimum = maximise([experiment], free, generator, options.starts, options.workers)
    height, score = optimum.log_likelihood, optimum.aic
    return Ranked(key, round(score / 2 + height, 6), height, score, 0.0, optimum.converged), optimum.notices()


def _too_close(ranked: Sequence[Ranked]) -> Iterator[Notice]:
    for a, b in itertools.pairwise(ranked):
        if b.aic - a.aic < 4 * math.hypot(a.log_likelihood_error or 0, b.log_likelihood_error or 0):
            cause = f"the AICs of `{a.name}` and `{b.name}` differ by less than twice their Monte Carlo error"
            yield Notice("W932", f"{cause}, so their order may be chance")


def compare(
    candidates: Mapping[str, tuple[Experiment, Sequence[Axis]]], notices: Sequence[Notice], options: Options
) -> Comparison:
    found, ranked = [*notices, *_require_same_data(candidates)], []
    for key, (experiment, axes) in candidates.items():
        free, idle = effective([experiment], axes)
        with followed([axis.name for axis in free]):
            row, own = _fitted(key, experiment, free, options)
        ranked.append(row)
        found += [Notice(x.code, f"{key}: {x.message}") for x in (*experiment.model.notices, *idle, *own)]
    ranked.sort(key=lambda x: x.aic)
    models = tuple(replace(x, weight=w) for x, w in zip(ranked, akaike_weights([x.aic for x in ranked]), strict=True))
    count = sum(len(x.values) for x in experiment.series)
    return Comparison(models=models, observations=count, seed=options.seed, warnings=(*found, *_too_close(models)))
