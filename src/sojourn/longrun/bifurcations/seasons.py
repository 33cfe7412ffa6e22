"""The diagram of a forced model, which has periodic orbits in place of equilibria."""

from collections.abc import Mapping, Sequence

import numpy as np

from sojourn.longrun.bifurcations.result import Bifurcation, Bifurcations, with_cycles
from sojourn.longrun.cycles.diagram import along, rows_across
from sojourn.longrun.cycles.forcing import forced
from sojourn.longrun.cycles.propagator import Propagator
from sojourn.longrun.cycles.search import require_room
from sojourn.longrun.equations import Equations
from sojourn.longrun.tape import Tape
from sojourn.model.errors import InputError
from sojourn.model.model import Model


class _Names(Equations):
    def __init__(self, propagator: Propagator) -> None:
        self.model, self.parameters, self.tallies = (
            propagator.flows.model,
            propagator.flows.parameters,
            propagator.tallies,
        )
        self.names = self.compartments = propagator.compartments
        self.infected_compartments = self.model.infected
        self.infected = np.isin(self.names, self.model.infected)


def forced_diagram(
    model: Model,
    ranges: Mapping[str, tuple[float, float]],
    period: float | None,
    dated: Sequence[str],
    links: frozenset[str],
) -> Bifurcations:
    require_room(model)
    ((key, ends),) = ranges.items()
    forcing = forced(model, [key], rows_across(ends), period)
    forcing.require_used(key, "--vary")
    if forcing.period and not (Tape([forcing.period], [key]).rows(np.array([ends], float).T) > 0).all():
        raise InputError("E604", "--vary takes the period of the forcing to 0", "Keep it above 0.")
    cycles = along(forcing, ends)
    thresholds = [
        Bifurcation("transcritical", {key: x.row.value}, cycles.named(x.row.orbit.strobe[0]))
        for x in sorted(cycles.specials, key=lambda x: x.row.value)
        if cycles.is_threshold(x) and x.row.orbit
    ]
    result = Bifurcations(
        _system=_Names(cycles.propagator),
        _ranges=ranges,
        _dated=tuple(dated),
        _links=links,
        points=tuple(thresholds),
        branches=(),
        regimes=(),
        left_out=cycles.propagator.tallies,
        warnings=tuple(x for x in model.notices if x.code != "W607"),
    )
    return with_cycles(result, cycles)
