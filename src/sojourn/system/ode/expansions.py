"""Stays and `weighted` sums as linear differential equations, where their kernels are sums of exponentials.

Each pair of terms has two variables, which the compartment's inflow feeds and its other exits drain. The numbers are
inputs, which `engine/expansions.py` gives.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from sojourn.model.axes import Axes, Shapes, is_identity
from sojourn.model.expr import ONE, Expr, make, name, names_in, substitute, total
from sojourn.model.families import stay_of
from sojourn.model.model import Flow, Kind
from sojourn.system.ode.fluxes import Fluxes
from sojourn.system.ode.lags import Lags
from sojourn.system.ode.stages import erlang_chains

Pairs = list[tuple[Expr, Expr]]


@dataclass(frozen=True)
class Expansion:
    """Of one compartment. Its functions of age are the survival function, if it has a `stay`, and then that times the
    profile of each of the `sums`.

    The stay's duration is `scale` times one of the distribution `form`, whose arguments have the `axes`. Of these only
    the one at `shape` may differ from run to run.
    """

    source: str
    stay: Flow | None
    sums: tuple[Expr, ...]
    scale: Expr
    form: Expr | None
    shape: int | None
    axes: Axes

    def inputs(self, pairs: int) -> list[str]:
        """The fastest rate; the matrices; the weights; and with a `shape`, its logarithm and their slopes in that."""
        weights = 2 * pairs * (bool(self.stay) + len(self.sums))
        count = 1 + 4 * pairs + weights + (0 if self.shape is None else 1 + weights)
        return [f"@expansion {self.source} {k}" for k in range(count)]


class Terms:
    """An Expansion's equations, given its variables. Rates are for a clock that shows ages in units of the scale."""

    def __init__(self, expansion: Expansion, variables: Pairs) -> None:
        self.variables, count = variables, len(variables)
        numbers = iter(map(name, expansion.inputs(count)))
        self.fastest = next(numbers)
        self._matrices = [[next(numbers) for _ in range(4)] for _ in variables]
        functions = range(bool(expansion.stay) + len(expansion.sums))
        self._weights = [[(next(numbers), next(numbers)) for _ in variables] for _ in functions]
        if expansion.form and expansion.shape is not None:  # this is 0, but has a derivative
            moved = make("log", expansion.form.args[expansion.shape]) - next(numbers)
            self._weights = [[(u + moved * next(numbers), v + moved * next(numbers)) for u, v in self._weights[0]]]

    def ageing(self, pace: Expr) -> Iterator[tuple[Expr, Expr]]:
        for (a, b, c, d), (u, v) in zip(self._matrices, self.variables, strict=True):
            yield pace * (a * u + b * v), pace * (c * u + d * v)

    def integral(self, function: int) -> Expr:
        return self._combined(self._weights[function])

    @property
    def outflow(self) -> Expr:
        """With the density, which is minus the slope of the survival function."""
        pairs = zip(self._weights[0], self._matrices, strict=True)
        return self._combined([(-(u * a + v * c), -(u * b + v * d)) for (u, v), (a, b, c, d) in pairs])

    def _combined(self, weights: Pairs) -> Expr:
        return total(a * u + b * v for (a, b), (u, v) in zip(weights, self.variables, strict=True))


def expansions_of(lags: Lags, varied: Collection[str]) -> list[Expansion] | None:
    """For each compartment that needs integrals; None if any cannot have one."""
    fluxes = Fluxes(lags.model)
    chains, sums = erlang_chains(fluxes, varied, lags.asked), fluxes.weighted(lags.asked)
    sources = [*(flow.source or "" for flow in fluxes.stays if flow not in chains), *(x.args[0].data for x in sums)]
    found = [_expansion(fluxes, key, sums, varied) for key in dict.fromkeys(sources)]
    return [x for x in found if x] if all(found) else None


def _expansion(fluxes: Fluxes, source: str, every_sum: Sequence[Expr], varied: Collection[str]) -> Expansion | None:
    sums = tuple(x for x in every_sum if x.args[0].data == source)
    others = [flow for flow in fluxes.leaving(source) if flow.kind not in (Kind.PER_CAPITA, Kind.PULSE)]
    stay, derived = others[0] if others else None, fluxes.in_terms_of(varied)

    def varies(root: Expr) -> bool:
        return not names_in(substitute(root, derived)).isdisjoint(varied)

    if (
        others[1:]
        or fluxes.model.variables[fluxes.model.names.index(source)].equation
        or any(map(varies, (x.args[1] for x in sums)))
    ):
        return None
    if stay is None:
        return Expansion(source, None, sums, ONE, None, None, ())
    whole = stay.exists is ONE and is_identity(stay.place) and len(stay.place) == len(stay.axes)
    if stay.kind is not Kind.AFTER or not whole or not stay_of(stay.rate).smooth or (sums and stay.speed):
        return None
    duration = fluxes.expand(stay.rate)
    scale, form = (ONE, duration) if sums else stay_of(duration).scaled(duration)
    moving, axes = [k for k, x in enumerate(form.args) if varies(x)], Shapes(fluxes.model.axes).of(form)
    if len(moving) > (0 if sums or axes else 1):
        return None
    return Expansion(source, stay, sums, scale, form, moving[0] if moving else None, axes)
