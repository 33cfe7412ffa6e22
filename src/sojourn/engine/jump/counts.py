"""From initial values to whole numbers of people. Each array has a row for each run, or one for all."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.jump.state import MAX_CLOCKS
from sojourn.model.errors import InputError
from sojourn.model.expr import names_in
from sojourn.model.model import Kind, Model
from sojourn.model.names import split_name

Array = NDArray[np.float64]
Fraction = tuple[NDArray[np.intp], Array]  # by run: a compartment, and its chance of one more person

MAX_PEOPLE = 1e15  # counts are exact in a float up to 9e15
_ROUNDING, _MOST_ROUNDED = 1e-12, 0.01  # how far a count such as 0.07 * 100 may be from whole: relatively, and in all


def tidied(model: Model, values: Array, weighed: Collection[str], place: Callable[[int], str]) -> Array:
    """Values that are whole but for rounding errors are made so. `place` says in words which run a row is."""
    clocked = {flow.source for flow in model.flows if flow.kind is Kind.AFTER} | {*weighed}
    most = np.array([MAX_CLOCKS if key in clocked else MAX_PEOPLE for key in model.names])
    with np.errstate(invalid="ignore"):
        slack = np.minimum(_ROUNDING * values.max(axis=1, initial=1, keepdims=True), _MOST_ROUNDED)
        near = (abs(values - values.round()) <= slack) & ((values.sum(axis=1, keepdims=True) >= 0.5) | (values <= 0))
    values = np.where(near, values.round() + 0.0, values)
    for run, k in np.argwhere(~((values >= 0) & (values <= most)))[:1].tolist():
        variable, value = model.variables[k], values[run, k]
        cause = f"`{variable.name}` starts at {value:,.16g}{place(run)}"
        if not value >= 0:
            remedy = "A compartment starts at zero or more. Check the values that go into it."
            raise InputError("E211", cause, remedy, variable.span)
        cause += f", and the limit of `simulate` is {most[k]:,.0f}"
        cause += " where there is an `after` flow or `weighted`" * (variable.name in clocked)
        remedy = f"Use {'--leap, ' * (variable.name in clocked)}a smaller population, or `solve`."
        raise InputError("E805", cause, remedy, variable.span)
    return values


def require_whole(model: Model, values: Array, place: Callable[[int], str], rounded: bool) -> None:
    """Shares are refused even where they would be `rounded`, which would leave one person."""
    shares = values.sum(axis=1, keepdims=True) <= 1 + 1e-9
    for run, k in np.argwhere((values != values.round()) & (shares | (not rounded)))[:1].tolist():
        variable, value = model.variables[k], float(values[run, k])
        cause = f"a random run counts whole people, and `{variable.name}` starts at {value:.12g}{place(run)}"
        example = "" if place(run) else f", as in --set '{variable.name}={max(round(value), 1)}'"
        remedy = f"Give it a whole number{example}, or round at random with --round."
        if shares[run, 0]:
            remedy = "These look like shares. To scale them, multiply each initial value and each `total` rate by "
            remedy += "a population N, and write `I / N` for `I` in the rates."
        raise InputError("E805", cause, remedy, variable.span)


def with_whole_counts(model: Model, rows: Array, weighed: Collection[str], runs: int, seed: int) -> Array:
    """Rows that end in initial values, with those checked and rounded at random. One row stays one if it is whole."""
    values = rows[:, -len(model.names) :]
    if values.min() >= 0 and values.max() <= MAX_CLOCKS and not (values % 1).any():
        return rows
    values = tidied(model, values, weighed, lambda _: "")
    require_whole(model, values, lambda _: "", rounded=not model.network)
    if (values % 1).any():
        values = rounded_at_random(model, np.broadcast_to(values, (runs, len(model.names))), seed)
    rows = rows.repeat(len(values) // len(rows), axis=0)
    rows[:, -len(model.names) :] = values
    return rows


def rounded_at_random(model: Model, values: Array, seed: int) -> Array:
    """Each value goes up with the chance of its fraction: the pivotal method (Deville and Tillé, 1998).

    Fractions are settled against each other within ever wider groups, so each group whose total is whole keeps it.
    """
    counts, runs = np.floor(values), np.arange(len(values))

    def uniforms(k: int) -> Array:  # a run is the same however many there are
        return np.random.default_rng([seed, 1, k]).random(len(values))

    def settled(one: Fraction, other: Fraction, draws: Array) -> Fraction:
        (a, p), (b, q) = one, other
        full = p + q >= 1
        first = np.where(full, draws * (2 - p - q) < 1 - q, draws * (p + q) < p)
        counts[runs, np.where(first, a, b)] += full
        return np.where(first != full, a, b), p + q - full

    fractional = np.flatnonzero((values != counts).any(axis=0)).tolist()
    left: dict[int, Fraction] = {k: (np.full(len(values), k), values[:, k] - counts[:, k]) for k in fractional}
    for groups in _ever_wider(model):
        keepers: dict[object, int] = {}
        for k in [*left]:
            if (keeper := keepers.setdefault(groups[k], k)) != k:
                left[keeper] = settled(left[keeper], left.pop(k), uniforms(k))
    for k, (places, chances) in left.items():
        counts[runs, places] += uniforms(k) < chances
    return counts


def _ever_wider(model: Model) -> list[Sequence[object]]:
    """The group of each compartment: by initial values such as `S = N - I`, by stratum, by flows, and all in one."""
    places = {key: k for k, key in enumerate(model.names)}
    written = _joined(places, ([x.name, *names_in(x.initial)] for x in model.variables))
    flowing = _joined(places, ([x.source, *(branch.target for branch in x.branches)] for x in model.flows))
    strata = [(group, tuple(split_name(key)[1])) for group, key in zip(flowing, model.names, strict=True)]
    return [written, strata, flowing, [0] * len(places)]


def _joined(places: Mapping[str, int], ties: Iterable[Sequence[str | None]]) -> list[int]:
    """For each place, the first of those that it is tied to, directly or not."""
    parents = [*range(len(places))]

    def root(k: int) -> int:
        while parents[k] != k:
            parents[k] = parents[parents[k]]
            k = parents[k]
        return k

    for tie in ties:
        roots = [root(places[key]) for key in tie if key and key in places]
        for k in roots:
            parents[k] = min(roots)
    return [*map(root, range(len(places)))]
