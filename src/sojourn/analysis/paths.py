"""Draws what is not known of `walk` and `weekday`, for forecasts and random runs."""

from collections.abc import Mapping, Sequence

import numpy as np

from sojourn.engine.functions import compile_function
from sojourn.engine.solver import MOST_CELLS, Array
from sojourn.model.errors import InputError
from sojourn.model.expr import ONE, ZERO, Expr
from sojourn.model.model import Model
from sojourn.model.paths import paths_of
from sojourn.transforms.inputs import as_inputs
from sojourn.transforms.paths import in_terms_of, keys_of, require_steps, step_of, used_paths, with_inputs


def path_generator(seed: int) -> np.random.Generator:
    """Apart from a simulation's other streams."""
    return np.random.default_rng([seed, 4])


def drawn_on(
    model: Model,
    until: float,
    given: Mapping[str, Array],
    runs: int,
    generator: np.random.Generator,
    asked: Sequence[Expr] = (),
) -> tuple[Model, dict[str, Array]]:
    """The model with a parameter for each value of its paths up to `until`, and each run's draws of the unknown ones.

    `given` is a table of values, each of whose rows has as many of the runs.
    A later `until` keeps the earlier steps as they were drawn.
    """
    if not paths_of(model):
        return model, {}
    require_steps(model, until)
    (known_model, inputs), keys, drawn = as_inputs(model, given, "--table"), dict[str, list[str]](), dict[str, Array]()
    values = np.column_stack([np.zeros((runs, 0)), *(x.repeat(runs // len(x)) for x in given.values())])
    for path in used_paths(known_model, asked):
        own, count, known = generator.spawn(1)[0], path.count(step_of(model, path), until), len(path.known)
        if count <= known or path.argument("sd") is ZERO:
            continue
        if runs * (len(drawn) + count - known) > MOST_CELLS:
            raise InputError("E353", f"{runs:,} runs of `{path.name}` need too many steps", "Ask for fewer runs.")
        formulas = [in_terms_of(known_model, x, inputs) for x in (path.argument("sd"), (ONE, *path.known)[-1])]
        sd, last = compile_function(formulas, inputs)(values).T
        logs = sd * own.standard_normal((count - known, runs))
        keys[path.name] = keys_of(model, path, count)
        drawn |= zip(keys[path.name][known:], last * np.exp(logs.cumsum(axis=0) if path.walks else logs), strict=True)
    return with_inputs(model, keys), drawn
