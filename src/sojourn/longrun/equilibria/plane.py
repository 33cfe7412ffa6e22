"""The flow in the plane of two compartments, for a phase portrait."""

import numpy as np

from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.rewriting import jacobian
from sojourn.longrun.tape import Array, Tape, solve_each
from sojourn.model.expr import names_in

ACCURACY = 1e-9  # of the largest compartment


class Plane:
    """The other compartments follow their conservation laws, or else stand where their own derivatives vanish.

    That changes nothing if the two do not read them: `exact` says so.
    """

    def __init__(self, system: DenseSystem, states: Array) -> None:
        self.system, names = system, system.names
        infected = [key for key in names if key in system.model.infected]
        sources = [x.flow.source for x in system.flows.moves if x.target in infected and x.flow.source not in infected]
        read = names_in(*(x.at_rest for x in system.flows.moves if x.target in infected and x.flow.source in sources))
        vertical = next((key for key in infected if key in read), (infected or names[1:] or names)[0])
        choices = [*(key for key in sources if key in names), *(key for key in names if key not in infected), *names]
        self.names = next((key for key in choices if key != vertical), vertical), vertical
        self.places = [names.index(key) for key in self.names]
        self._others = [k for k, key in enumerate(names) if key not in self.names]
        self._guess = states.mean(axis=0)
        self._equations = system.closing([names[k] for k in self._others])
        self._tape = Tape(
            [*self._equations.values(), *jacobian([*self._equations.values()], [*self._equations])], names
        )
        used = names_in(*(system.flows.equations[key] for key in self.names)) & {*names} - {*self.names}
        self.exact = not system.flows.memories and (not used or len(names) - len(system.laws) <= 2)

    def velocities(self, points: Array) -> Array:
        """At each row. It is NaN where a conservation law would make a compartment negative."""
        states, m = np.tile(self._guess, (len(points), 1)), len(self._others)
        states[:, self.places] = points
        with np.errstate(all="ignore"):
            for _ in range(12 if m else 0):
                values = self._tape.rows(states)
                step = solve_each(values[:, m:].reshape(-1, m, m), values[:, :m, None])[..., 0]
                states[:, self._others] -= np.nan_to_num(step)
                if not (abs(step) > ACCURACY * abs(states).max()).any():
                    break
        found = self.system.changes.rows(states)[:, self.places]
        if self.system.laws and self.exact:
            found[(states[:, ~self.system.signed] < -ACCURACY * abs(self._guess).max()).any(axis=1)] = np.nan
        return found
