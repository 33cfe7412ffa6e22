"""The verb `compare`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sojourn.api import arguments
from sojourn.api.arguments import Texts
from sojourn.api.edge import public
from sojourn.api.examples import bundled_or
from sojourn.api.fit import check_options, free_names
from sojourn.api.model import Model, ModelLike, as_model
from sojourn.engine.cluster import Executor, using
from sojourn.inference import compare as inference
from sojourn.inference.fit.data import read_experiment
from sojourn.inference.fit.options import Options
from sojourn.inference.fit.space import free_axes
from sojourn.io.grid import Source
from sojourn.model.errors import InputError, Notice


@public
def compare(
    data: Source,
    models: Iterable[ModelLike] | Mapping[str, ModelLike],
    *,
    free: Texts | None = None,
    column: Mapping[str, str] | None = None,
    starts: int | None = None,
    stochastic: bool = False,
    particles: int | None = None,
    leap: float | None = None,
    time: str | None = None,
    dates: str | None = None,
    where: Texts | Mapping[str, object] = (),
    cumulative: Texts = (),
    between: str | Sequence[object] | None = None,
    negative: str | None = None,
    sum: bool = False,
    count: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> inference.Comparison:
    """Fit each model to the same data, and rank them by AIC.

    The result's `models` come best first, each with `name`, `parameters`, `log_likelihood`, `aic`, `weight` and
    `converged`, and with `stochastic` `log_likelihood_error`.
    """
    reading = arguments.data_options(locals())
    filtering: dict[str, Any] = {"stochastic": bool(stochastic), "particles": particles, "leap": leap}
    check_options(options := Options(starts=starts, seed=arguments.seed(seed), workers=workers, **filtering))
    given = _named(models)
    named = {key: model._written_out() for key, model in given.items()}
    headings, wanted = column or {}, free_names(free)
    candidates, notices = {}, dict[Notice, None]()
    for key, model in named.items():
        own = None if wanted is None else [x for x in wanted if applies(x, model, named.values())]
        experiment, observed = read_experiment(given[key]._form, bundled_or(data), headings, reading)
        candidates[key] = experiment, free_axes(model._core, own, model._set_names)
        notices |= dict.fromkeys(observed.notices)
    with using(executor):
        return inference.compare(candidates, list(notices), options)


def applies(key: str, model: Model, everyone: Iterable[Model]) -> bool:
    """A name that no model has goes to each, so that it is reported."""
    return _declares(model, key) or not any(_declares(other, key) for other in everyone)


def _declares(model: Model, key: str) -> bool:
    core, base = model._form, key.replace("(", "[").partition("[")[0].strip()
    parts = (core.parameters, core.definitions, core.functions, core.variables)
    return any(x.name.partition("[")[0] == base for part in parts for x in part)


def _named(models: Iterable[ModelLike] | Mapping[str, ModelLike]) -> dict[str, Model]:
    if isinstance(models, Mapping):
        named = {str(key): as_model(model) for key, model in models.items()}
    else:
        named = {}
        for k, given in enumerate([models] if isinstance(models, str | os.PathLike | Model) else models, 1):
            model = as_model(given)
            key = model._core.file if isinstance(given, Model) else os.fspath(given)
            named[f"model {k}" if key in named or key == "<model>" else key] = model
    if not named:
        raise InputError("E900", "there are no models to compare", "Name the data, then the models.")
    return named
