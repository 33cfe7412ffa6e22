"""What results read of a model's equations, whether these are written out or held as arrays."""

from collections.abc import Sequence
from typing import Any

from sojourn.longrun.tape import Array
from sojourn.model.model import Model


class Equations:
    """A point is the values of `names`, then those of `parameters`. `signed` and `infected` are masks over `names`.

    Results show the `compartments`, each of which is one of `names` or the sum of its stages there.
    """

    model: Model
    names: tuple[str, ...]
    parameters: tuple[str, ...]
    tallies: tuple[str, ...]
    compartments: tuple[str, ...]
    infected_compartments: tuple[str, ...]
    signed: Any
    infected: Any

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.names, *self.parameters)

    def initial(self, values: Sequence[float]) -> Array:
        raise NotImplementedError

    def in_compartments(self, states: Array) -> Array:
        """From a state, or a row for each, to the same over `compartments`."""
        return states

    def state_of(self, point: Array) -> dict[str, float]:
        return dict(zip(self.compartments, self.in_compartments(point[: len(self.names)]).tolist(), strict=True))

    def kind_of(self, point: Array) -> str | None:
        infected = point[: len(self.names)][self.infected]
        return None if not len(infected) else "endemic" if infected.any() else "disease-free"
