"""How the time of an event moves with the state and the inputs.

An event comes when the value `g` of a trigger passes its threshold, so to first order it is shifted by `-dg / g'`,
where `g'` is the rate of `g` along the run (Galán, Feehery and Barton, Appl. Numer. Math. 31, 1999).
"""

import functools
from collections.abc import Collection, Sequence

from sojourn.model.axes import Shapes, summed
from sojourn.model.calculus import directional
from sojourn.model.expr import ONE, TIME, ZERO, Expr, fold, make, name, names_in, rebuild, total
from sojourn.system.ode.hybrid import OdeSystem

SAME_SHIFT = 1e-6  # relatively: triggers that turn together must move together
_COUNT = "@turning"


class Shifts:
    """`time` is linear in the triggers' values, and has the derivatives of the time of the event at hand. Its weights
    are slots, which `arrival` sets while the modes are still those before the event.

    There is no derivative where triggers that turn together would part (`parting`), or where one that can be moved
    starts on its threshold (`poised`).
    """

    def __init__(self, system: OdeSystem) -> None:
        self.system, self.shapes = system, Shapes(system.axes)
        derived = {key: x for key, x in system.constants if not names_in(x).isdisjoint(system.varied)}
        self._plain: dict[Expr, Expr] = dict.fromkeys(system.ones, ONE) | {name(key): x for key, x in derived.items()}
        self._updates = dict(system.modes)
        used = reached(names_in(*system.derivatives, *system.jumped), self._updates)
        self._triggers = [x for x in system.triggers if x.mode in used]
        self._values = [self.plain(x.value) for x in self._triggers]
        self.move = not names_in(*self._values).isdisjoint((*system.variables, *system.varied))
        self._weights = [name(f"@weight {k}") for k in range(len(self._triggers))]
        self.time = self._weighted(self._values) if self.move else ZERO

    def plain(self, root: Expr) -> Expr:
        """With all that it owes to the varied inputs written out."""
        return fold(root, rebuild, self._plain)

    def _over_all(self, terms: Sequence[Expr]) -> Expr:
        """The sum over the triggers and their elements."""
        pairs = zip(terms, self._triggers, strict=True)
        return total(summed(term, self.system.axes.get(x.mode, ())) for term, x in pairs)

    def _weighted(self, values: Sequence[Expr]) -> Expr:
        return self._over_all([make("if", w, w * x, 0) for w, x in zip(self._weights, values, strict=True)])

    @functools.cached_property
    def arrival(self) -> list[tuple[str, Expr]]:
        velocity, memo = dict(zip(self.system.variables, self.system.derivatives, strict=True)), dict[Expr, Expr]()
        turning = [make("ne", self._updates[x.mode], name(x.mode)) for x in self._triggers]
        rates = [directional(value, velocity | {"t": ONE}, memo) for value in self._values]
        weights = (make("if", turns, -1 / (x * name(_COUNT)), 0) for turns, x in zip(turning, rates, strict=True))
        return [(_COUNT, self._over_all(turning)), *zip((w.data for w in self._weights), weights, strict=True)]

    def _generic(self, keys: Sequence[str]) -> dict[str, Expr]:
        """A direction that no model's structure is likely to match."""
        places = (Expr("position", (), axes) if (axes := self.system.axes.get(key)) else ZERO for key in keys)
        return {key: 2 + make("sin", 0.7 * x + 2.4 * k) for k, (key, x) in enumerate(zip(keys, places, strict=True))}

    @functools.cached_property
    def parting(self) -> Expr:
        direction, memo = self._generic((*self.system.variables, *self.system.varied)), dict[Expr, Expr]()
        changes = [directional(value, direction, memo) for value in self._values]
        mean = self._weighted(changes)
        gaps = (make("abs", name(_COUNT) * w * x - mean) for w, x in zip(self._weights, changes, strict=True))
        spread = self._over_all([make("if", w, gap, 0) for w, gap in zip(self._weights, gaps, strict=True)])
        return make("not", make("le", spread, SAME_SHIFT * make("abs", mean)))

    @functools.cached_property
    def poised(self) -> Expr:
        system, memo, direction = self.system, dict[Expr, Expr](), self._generic(self.system.varied)
        pairs = zip(system.variables, system.initial, strict=True)
        direction |= {key: directional(self.plain(first), direction) for key, first in pairs}
        tied = (make("eq", x.value, x.threshold) for x in self._triggers)
        moved = (make("ne", directional(value, direction, memo), 0) for value in self._values)
        return make("and", make("eq", TIME, 0), self._over_all([a * b for a, b in zip(tied, moved, strict=True)]))


def reached(first: Collection[str], definitions: dict[str, Expr]) -> set[str]:
    """These names, those that their definitions read, and so on."""
    found, waiting = set(first), [*first]
    while waiting:
        new = names_in(*(definitions[key] for key in waiting if key in definitions)) - found
        found, waiting = found | new, [*new]
    return found
