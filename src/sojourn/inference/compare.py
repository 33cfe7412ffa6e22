"""Ranks models by AIC on the same observations (Burnham and Anderson, 2002, chapter 2)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.forms import akaike_weights
from sojourn.inference.fit.optimum import effective, maximise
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


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Comparison(Result):
    _verb = "compare"
    models: tuple[Ranked, ...]
    observations: int
    seed: int

    def _json(self) -> dict[str, Any]:
        return {"models": [vars(x) for x in self.models], "observations": self.observations, "seed": self.seed}

    def _columns(self) -> Columns:
        return {key: [getattr(x, key) for x in self.models] for key in vars(self.models[0])}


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


def compare(
    candidates: Mapping[str, tuple[Experiment, Sequence[Axis]]],
    notices: Sequence[Notice],
    starts: int | None,
    seed: int,
    workers: int | None,
) -> Comparison:
    found, ranked = [*notices, *_require_same_data(candidates)], []
    for key, (experiment, axes) in candidates.items():
        free, idle = effective([experiment], axes)
        with followed([axis.name for axis in free]):
            optimum = maximise([experiment], free, np.random.default_rng(seed), starts, workers)
        height, score = optimum.log_likelihood, optimum.aic
        ranked.append(Ranked(key, round(score / 2 + height, 6), height, score, 0.0, optimum.converged))
        found += [Notice(x.code, f"{key}: {x.message}") for x in (*experiment.model.notices, *idle, *optimum.notices())]
    ranked.sort(key=lambda x: x.aic)
    models = tuple(replace(x, weight=w) for x, w in zip(ranked, akaike_weights([x.aic for x in ranked]), strict=True))
    return Comparison(models=models, observations=optimum.likelihood.count, seed=seed, warnings=tuple(found))
