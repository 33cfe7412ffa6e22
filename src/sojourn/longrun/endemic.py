"""`endemic(X)` in summaries: X at the one stable endemic equilibrium, for rows of parameter values."""

import enum
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sojourn.language import format_expression
from sojourn.longrun.algebra import Deadline
from sojourn.longrun.autonomous import Autonomous
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.classify import classify
from sojourn.longrun.equilibria.locate import locate
from sojourn.longrun.equilibria.proof import Found
from sojourn.longrun.equilibria.search import SAME, newton
from sojourn.longrun.r0.generation import infected_of
from sojourn.longrun.tape import Array, Tape
from sojourn.longrun.timing import noting_triggers
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import ZERO, Expr, name, names_in, ops_in
from sojourn.model.model import Model, Parameter

SECONDS, ALL_SECONDS = 3.0, 5.0  # for each proof, and for those of a batch
MOST_PROVED = 256  # rows of a batch. Those of a larger one are searched, all at once
LEVELS = (0, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 0.5)  # of infection, at the starts of that search
CELLS_AT_ONCE = 2_000_000  # of its Jacobians


class Standing(enum.IntFlag):
    """Any of the first four leaves a row without a value."""

    NONE = enum.auto()
    UNSTABLE = enum.auto()
    SEVERAL = enum.auto()
    UNSETTLED = enum.auto()
    BISTABLE = enum.auto()
    SEARCHED = enum.auto()


_WITHOUT_VALUE = {
    Standing.NONE: "no endemic equilibrium was found",
    Standing.UNSTABLE: "every endemic equilibrium is unstable",
    Standing.SEVERAL: "there are several stable endemic equilibria",
    Standing.UNSETTLED: "the stability of an endemic equilibrium could not be settled",
}


class Endemic:
    """In the model that `within` gives, the `nodes` are the parameters `inputs`, whose values a call gives.

    While it `proves`, each row of a small batch gets a list of equilibria that is proved complete.
    """

    def __init__(self, model: Model, nodes: Sequence[Expr], varied: Sequence[str]) -> None:
        infected_of(model)
        self._system = system = DenseSystem(flows := Autonomous(model, varied))
        flows.dynamics.require_known(*system.equations)
        self._tape = Tape([*map(self._at_rest, nodes)], system.inputs)
        self._triggers = noting_triggers(replace(model, notices=())).notices
        self.proves = True
        self._met: list[Array] = []  # the last endemic states that were listed
        self._known: dict[bytes, tuple[Array, int]] = {}
        self.inputs = tuple(f"#endemic{k}" for k in range(len(nodes)))
        self._aliases = [*zip(nodes, map(name, self.inputs), strict=True)]

    def within(self, model: Model) -> Model:
        parameters = (*model.parameters, *(Parameter(key, ZERO) for key in self.inputs))
        return replace(model, parameters=parameters, aliases=(*model.aliases, *self._aliases))

    def _at_rest(self, node: Expr) -> Expr:
        system, flows = self._system, self._system.flows
        written = flows.dynamics.expand(node.args[0])
        moving = [*(ops_in(written) & {"cumulative", "latch"}), *(names_in(written) & {"t", *system.tallies})]
        for word in sorted(moving):
            cause = f"`endemic({format_expression(node.args[0])})` reads `{word}`, which has no value at an equilibrium"
            raise InputError("E634", cause, "Ask for compartments, or for a flow as `rate(…)`.")
        flows.dynamics.require_known(written)
        return flows.resting(flows.read(node.args[0]))

    def __call__(self, rows: Array) -> tuple[Array, NDArray[np.int64]]:
        """The values, NaN where there are none, and each row's Standing. A check asks again for the last rows."""
        keys = [row.tobytes() for row in rows]
        if not self._known.keys() >= {*keys}:
            with np.errstate(all="ignore"):
                self._known = dict(zip(keys, self._judged(rows), strict=True))
        return np.array([self._known[key][0] for key in keys]), np.array([self._known[key][1] for key in keys])

    def _judged(self, rows: Array) -> Iterator[tuple[Array, int]]:
        system, done, deadline = self._system, 0, Deadline(ALL_SECONDS)
        while done < len(rows) <= MOST_PROVED and (self.proves or len(rows) == 1) and not deadline.passed:
            located = locate(system, rows[done].tolist(), {}, SECONDS * self.proves)
            self.proves = located.gap is None  # once a proof has failed, the others would take as long to fail
            self._met = [x.state for x in located.found if x.state[system.infected].any()] or self._met
            found = [Found(np.append(x.state, rows[done]), x.continuum) for x in located.found]
            yield self._verdict(found, 0 if self.proves else Standing.SEARCHED)
            done += 1
        size = max(CELLS_AT_ONCE // (2 * len(LEVELS)) // len(self._system.inputs) // len(self._system.names), 1)
        for first in range(done, len(rows), size):
            yield from (self._verdict(x, Standing.SEARCHED) for x in self._searched(rows[first : first + size]))

    def _searched(self, rows: Array) -> list[list[Found]]:
        """From each level of infection and each state that was met: by Newton's method, and along the flow."""
        system, n = self._system, len(self._system.names)
        initial = np.nan_to_num(Tape(system.start, system.parameters).rows(rows))[:, None]
        everyone = abs(initial).sum(axis=2, keepdims=True)
        everyone[everyone == 0] = 1
        levels = np.array(LEVELS)[:, None]
        others = (initial + everyone / n / 10 * (levels > 0)) * (1 - levels**0.25)
        states = np.where(system.infected, everyone * levels / system.infected.sum(), others)
        met = np.tile(np.reshape(self._met, (-1, n)), (len(rows), 1, 1))
        states = np.repeat(np.concatenate([states, met], axis=1), 2, axis=1)  # `newton` takes the two ways in turn
        starts = np.concatenate([states, np.repeat(rows[:, None], states.shape[1], axis=1)], axis=2)
        found: dict[bytes, list[Array]] = {row.tobytes(): [] for row in rows}
        for point in newton(system, starts.reshape(-1, starts.shape[2])):
            own = found[point[n:].tobytes()]
            if not any((abs(point - other) <= SAME * abs(other)).all() for other in own):
                own.append(point)
        return [[*map(Found, found[row.tobytes()])] for row in rows]

    def _verdict(self, found: Sequence[Found], standing: int) -> tuple[Array, int]:
        system, blank = self._system, np.full(len(self.inputs), np.nan)
        endemic = [x for x in found if system.kind_of(x.state) == "endemic"]
        if not endemic:
            return blank, standing | Standing.NONE
        labels = [classify(system, x, []).stability for x in endemic]
        if labels.count("stable") > 1:
            return blank, standing | Standing.SEVERAL
        if {*labels} - {"stable", "unstable"} or any(x.continuum for x in endemic):
            return blank, standing | Standing.UNSETTLED
        if "stable" not in labels:
            return blank, standing | Standing.UNSTABLE
        # A saddle parts two basins, so without one the disease-free state need not be looked at.
        others = [x for x in found if system.kind_of(x.state) != "endemic"] * (
            len(endemic) > 1 or bool(system.switches)
        )
        if any(classify(system, x, []).stability == "stable" for x in others):
            standing |= Standing.BISTABLE
        return self._tape.from_above(endemic[labels.index("stable")].state[None], len(system.names))[0], standing

    @staticmethod
    def why_none(standing: int) -> str | None:
        causes = (cause for flag, cause in _WITHOUT_VALUE.items() if standing & flag)
        return next((f"At these values {cause}." for cause in causes), None)

    def notices(self, standings: NDArray[np.int64]) -> Iterator[Notice]:
        def which(flag: int) -> str | None:
            count = np.count_nonzero(standings & flag)
            return None if not count else f"in {count:,} of the runs " if len(standings) > 1 else ""

        yield from self._triggers
        for flag, cause in _WITHOUT_VALUE.items():
            if (where := which(flag)) is not None:
                yield Notice("W644", f"{where}`endemic` has no value: {cause}. `sojourn equilibria` lists them all")
        if (where := which(Standing.BISTABLE)) is not None:
            cause = f"{where}the disease-free state is stable too"
            yield Notice("W645", f"{cause}, so a run need not reach the equilibrium that `endemic` gives")
        if (where := which(Standing.SEARCHED)) is not None:
            yield Notice("W646", f"{where}`endemic` comes from a search, which may have missed a stable equilibrium")
