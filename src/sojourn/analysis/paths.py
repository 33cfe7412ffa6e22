"""Draws what is not known of `walk` and `weekday`, for forecasts and random runs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sojourn.engine.functions import compile_function
from sojourn.engine.solver import MOST_CELLS, Array
from sojourn.model.errors import InputError
from sojourn.model.expr import ONE, ZERO, Expr
from sojourn.model.model import Model
from sojourn.model.paths import ROUNDING, Path, paths_of
from sojourn.transforms.inputs import as_inputs
from sojourn.transforms.paths import in_terms_of, keys_of, require_steps, step_of, used_paths, with_inputs


def path_generator(seed: int) -> np.random.Generator:
    """Apart from a simulation's other streams."""
    return np.random.default_rng([seed, 4])


class _Stretch(NamedTuple):
    """The unknown values of one path. `numbers` gives its `sd` and its last known value."""

    place: int  # among the paths that are used
    path: Path
    keys: list[str]
    times: Array  # of its steps
    numbers: Callable[[Array], Array]


class Unknown:
    """The values of a model's paths up to `until` that neither it nor the `given` keys hold.

    `model` has a parameter for each of the `keys`.
    """

    def __init__(self, model: Model, until: float, given: Iterable[str], asked: Sequence[Expr] = ()) -> None:
        self.model, self.keys, self._stretches = model, list[str](), list[_Stretch]()
        self._path_count = 0
        if not paths_of(model):
            return
        require_steps(model, until)
        (known_model, inputs), every = as_inputs(model, given, "--table"), dict[str, list[str]]()
        paths = used_paths(known_model, asked)
        self._path_count = len(paths)
        for place, path in enumerate(paths):
            count, known = path.count(step := step_of(model, path), until), len(path.known)
            if count <= known or path.argument("sd") is ZERO:
                continue
            formulas = [in_terms_of(known_model, x, inputs) for x in (path.argument("sd"), (ONE, *path.known)[-1])]
            every[path.name], times = (
                keys_of(model, path, count),
                step * np.arange(known + 1, count + 1, dtype=np.float64),
            )
            self.keys += (keys := every[path.name][known:])
            self._stretches.append(_Stretch(place, path, keys, times, compile_function(formulas, inputs)))
        self.model = with_inputs(model, every)

    def draw(self, values: Array, generator: np.random.Generator) -> Array:
        """By run and key, for a row of the given values for each run."""
        runs, drawn = len(values), [np.zeros((0, len(values)))]
        generators = generator.spawn(self._path_count)
        for place, path, keys, _, numbers in self._stretches:
            if runs * (sum(map(len, drawn)) + len(keys)) > MOST_CELLS:
                raise InputError("E353", f"{runs:,} runs of `{path.name}` need too many steps", "Ask for fewer runs.")
            sd, last = numbers(values).T
            logs = sd * generators[place].standard_normal((len(keys), runs))
            drawn.append(last * np.exp(logs.cumsum(axis=0) if path.walks else logs))
        return np.concatenate(drawn).T

    def redraw(self, values: Array, drawn: Array, after: float, generator: np.random.Generator) -> None:
        """Draw anew the steps of walks that come after a time."""
        first = 0
        for _, path, keys, times, numbers in self._stretches:
            own, first = drawn[:, first : first + len(keys)], first + len(keys)
            if path.walks and (past := int(np.searchsorted(times, after * (1 + ROUNDING), "right"))) < len(keys):
                sd, last = numbers(values).T[:, :, None]
                steps = np.exp((sd * generator.standard_normal(own[:, past:].shape)).cumsum(axis=1))
                own[:, past:] = (own[:, past - 1 : past] if past else last) * steps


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
    unknown = Unknown(model, until, given, asked)
    values = np.column_stack([np.zeros((runs, 0)), *(x.repeat(runs // len(x)) for x in given.values())])
    return unknown.model, dict(zip(unknown.keys, unknown.draw(values, generator).T, strict=True))
