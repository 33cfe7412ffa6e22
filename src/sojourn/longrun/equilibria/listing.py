"""Lists a model's equilibria, by the method that its size calls for."""

import math

from sojourn.longrun.autonomous import Autonomous
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.classify import classify, has_jumps
from sojourn.longrun.equilibria.locate import checked_within, locate
from sojourn.longrun.equilibria.result import Equilibria
from sojourn.longrun.equilibria.symbolic import symbolic as in_symbols
from sojourn.longrun.sizes import by_size
from sojourn.longrun.timing import noting_triggers
from sojourn.model.errors import InputError, Notice
from sojourn.model.irregular import Irregular
from sojourn.model.model import Model
from sojourn.transforms.prepare import deterministic

SECONDS = 3.0
SYMBOLIC_SECONDS = 10.0
MOST_COMPARTMENTS = 100_000


def equilibria(
    model: Model, symbolic: bool = False, within: object = None, time_limit: float | None = None
) -> Equilibria:
    if time_limit is not None and not (isinstance(time_limit, int | float) and 0 < time_limit < math.inf):
        raise InputError("E604", f"--time-limit cannot be {time_limit}", "Give a number of seconds above 0.")

    model = noting_triggers(model)

    def in_arrays() -> Equilibria:
        from sojourn.longrun.equilibria import large  # which imports SciPy

        if symbolic:
            raise Irregular("--symbolic needs the strata written out")
        return large.equilibria(model, within)

    return by_size(
        model, MOST_COMPARTMENTS, "equilibria", in_arrays, lambda x: _written_out(x, symbolic, within, time_limit)
    )


def _written_out(model: Model, symbolic: bool, within: object, time_limit: float | None) -> Equilibria:
    model = deterministic(model)
    system, notices = DenseSystem(Autonomous(model)), list(model.notices)
    bounds = checked_within(system, within)
    found, complete, formulas = [], False, None
    if symbolic and system.flows.has_unknowns:
        notices.append(Notice("W613", "with `unknown` functions there are formulas only, and no numbers"))
    else:
        system.flows.dynamics.require_known(*system.equations)
        located = locate(system, [], bounds, time_limit or SECONDS)
        found, complete = [classify(system, one, notices) for one in located.found], located.gap is None
        if located.gap:
            message = f"these equilibria come from a search, and there may be more. The proof stopped: {located.gap}"
            notices.append(Notice("W612", message))
        if has_jumps(system):
            notices.append(Notice("W611", "a rate jumps, so the state may also come to rest on the switch itself"))
    if symbolic:
        formulas = in_symbols(DenseSystem(Autonomous(model, generic=True)), time_limit or SYMBOLIC_SECONDS)
        notices += [Notice("W613", gap) for gap in formulas.gaps]
    return Equilibria(
        _system=system,
        _within=bounds,
        _symbolic=formulas,
        equilibria=tuple(found),
        complete=complete,
        left_out=system.tallies,
        warnings=tuple(dict.fromkeys(notices)),
    )
