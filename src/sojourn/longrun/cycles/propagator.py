"""Runs a model from any state, over any stretch of time.

The solver's runs all start at 0 and end together. So each run here has its own start and length as parameters, and the
solver's time goes from 0 to 1.
"""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn.engine.solver import Batch, Settings, Solver
from sojourn.longrun.autonomous import Move
from sojourn.longrun.conservation import conservation_laws
from sojourn.longrun.cycles.ageing import Ageing
from sojourn.longrun.cycles.forcing import Forced, timed_pulses
from sojourn.longrun.memories import Clocked, Lagged, Memory, Weighed
from sojourn.longrun.tape import FEW, Array, Tape
from sojourn.model.calculus import directional
from sojourn.model.errors import InputError
from sojourn.model.expr import ONE, TIME, ZERO, Expr, fold, make, name, names_in, num, rebuild, substitute, total, walk
from sojourn.model.model import Branch, Flow, Kind, Model, Parameter, Variable
from sojourn.system.system import System

RTOL = 1e-12
NEGLIGIBLE = 1e-6  # of a flux's greatest size
LINEAR_RTOL, LINEAR_ATOL = 1e-9, 1e-12
MOST_STEPS = 100_000  # of one run
STEPS_PER_PERIOD, STIFF_PER_PERIOD = 16, 1000  # the fewest; those before a run may count as stiff
FEWEST_STIFF = 15_000  # explicit steps: they go in vector lanes, and implicit ones do not
MOST_VARIABLES = 450  # with those for ages
_BEGIN, _LENGTH, _COUNT = name("#begin"), name("#length"), "#triggered"


@dataclass(frozen=True)
class Starts:
    """A row for each run: its state, the values of the flows' parameters, and the state of each `latch`."""

    states: Array
    values: Array
    latches: Array

    def __getitem__(self, rows: Any) -> "Starts":
        return Starts(self.states[rows], self.values[rows], self.latches[rows])


@dataclass(frozen=True)
class Runs:
    """By run, row and variable. A run that failed is NaN."""

    states: Array
    velocities: Array
    contents: Array
    marks: Array  # each latch, and then how many `when` pulses have come
    batch: Batch


class Propagator:
    """The state is `names`. The `contents` are the compartments, and then how much each `lag` holds.

    `rows` are values of the flows' parameters that span those to come, and `level` is that of `Ageing`. What a move
    brings is multiplied by its `gain`. The equations of the `absent` variables are linearised about 0.
    """

    def __init__(
        self,
        forced: Forced,
        rows: Array,
        level: int = 0,
        gain: Callable[[Move], Expr] = lambda _: ONE,
        absent: frozenset[str] = frozenset(),
    ) -> None:
        self.forced, self.rows, self.level, self._gain, self.absent = forced, rows, level, gain, absent
        self.flows = flows = forced.flows
        model, memories = flows.model, flows.memories
        self._pulses = timed_pulses(flows)
        flows.dynamics.require_known(*flows.changes.values(), *(x.rate for x in self._pulses))
        self._inflows = {key: total(gain(x) * x.flux for x in flows.moves if x.target == key) for key in model.names}
        changes = {
            key: flows.raw.get(key, ZERO) + inflow - total(x.flux for x in flows.moves if x.flow.source == key)
            for key, inflow in self._inflows.items()
        }
        self._keep(changes, memories)
        self._initial = flows.initial()
        hazards = self._at_start([flows.resting(x.hazard) for x in memories], rows[len(rows) // 2])
        self.ageings = [Ageing(x, flows.parameters, rows, h, level) for x, h in zip(memories, hazards, strict=True)]
        clocked = {x.memory.name: x.content for x in self.ageings if isinstance(x.memory, Clocked)}
        self.plain = [key for key in self.compartments if key not in clocked]
        self.names = [*self.plain, *(key for x in self.ageings for key in x.names)]
        if len(self.names) > MOST_VARIABLES:
            cause = f"with the ages of its stays and lags the model has {len(self.names):,} variables"
            raise InputError("E606", f"{cause}, and the limit is {MOST_VARIABLES}", "Merge strata, or use `solve`.")
        ends = np.cumsum([len(self.plain), *(x.size for x in self.ageings)]).tolist()
        self.blocks = [slice(*pair) for pair in itertools.pairwise(ends)]
        signed = {x.name for x in model.variables if x.signed} | {
            key for x in self.ageings for key in x.names if not x.exact
        }
        self.signed = np.array([key in signed for key in self.names])
        self.signed_contents = np.array([key in signed or key not in model.names for key in self.contents])
        owners = [*self.plain, *(_owner(x.memory) for x in self.ageings for _ in x.names)]
        self.owners = np.array([self.contents.index(key) if key in self.contents else 0 for key in owners])
        self.capped = np.isin(self.names, [x.source or "" for x in model.flows if x.kind is Kind.UP_TO])
        self.exact = all(x.exact for x in self.ageings)
        self._meanings = clocked | {key: value for x in self.ageings for key, value in x.outputs.items()}
        self._changes = {key: changes[key] for key in self.plain}
        for x in self.ageings:
            self._changes |= x.changes(self._inflow(x.memory))
        windows = {x.memory.outputs[0]: x.content for x in self.ageings}
        self._contents = [name(key) if key in model.names else windows[key] for key in self.contents]
        roots = [*self._changes.values(), *(root for x in self._pulses for root in x.expressions)]
        self._latches = [x for x in walk(*roots) if x.op == "latch"]
        self.has_events = bool(self._latches) or any(x.condition for x in self._pulses)
        self._period = Tape([forced.period or ZERO], flows.parameters)
        self._faces: dict[frozenset[str], Propagator] = {}

    def _keep(self, changes: dict[str, Expr], memories: Sequence[Memory]) -> None:
        """Leave out the tallies, as `DenseSystem` does, and find the conserved sums of what is left."""
        flows, changes = self.flows, dict(changes)
        for k, pulse in enumerate(self._pulses):
            for key, (gain, loss) in _moved(replace(pulse, rate=name(f"#pulse{k}"))).items():
                changes[key] += gain - loss
        lags = [x for x in memories if isinstance(x, Lagged)]
        bounded = {key for law in conservation_laws(changes, flows.model.flows) if min(law.values()) > 0 for key in law}
        read = names_in(
            *changes.values(), *(x.subject for x in lags), *(y for x in self._pulses for y in x.expressions)
        )
        read |= names_in(*(x.hazard for x in memories), *(x.speed for x in memories)) | {*map(_owner, memories)}
        kept = read | bounded | {*flows.model.infected}
        self.compartments = tuple(key for key in flows.model.names if key in kept) or flows.model.names
        self.tallies = tuple(key for key in flows.model.names if key not in self.compartments)
        changes = {key: changes[key] for key in self.compartments} | {
            x.outputs[0]: x.subject - name(x.outputs[0]) for x in lags
        }
        self.contents = [*changes]
        # To the algebra, a lag's output and its content are two unknowns.
        laws = conservation_laws(
            {f"{key} held" if key not in flows.model.names else key: x for key, x in changes.items()}, flows.model.flows
        )
        weights = [[law.get(key if key in flows.model.names else f"{key} held", 0) for key in changes] for law in laws]
        self.laws = np.array(weights, float).reshape(len(laws), len(changes))

    def _inflow(self, memory: Memory) -> Expr:
        return memory.subject if isinstance(memory, Lagged) else self._inflows[_owner(memory)]

    def _at_start(self, roots: Sequence[Expr], values: Array) -> list[float]:
        started = [substitute(_unlatched(x), self._initial | {"t": ZERO}) for x in roots]
        return [float(x) for x in np.nan_to_num(Tape(started, self.flows.parameters)(values))]

    @property
    def dimension(self) -> int:
        return len(self.names) - len(self.laws)

    def period(self, values: Array) -> Array:
        """Of the forcing, for each row; 0 if there is none."""
        return self._period.rows(values)[:, 0]

    @cached_property
    def finer(self) -> "Propagator":
        return Propagator(self.forced, self.rows, self.level + 1, self._gain, self.absent)

    def halved(self, states: Array) -> Array:
        """As states of `finer`."""
        parts = [x.halved(states[:, block]) for x, block in zip(self.ageings, self.blocks, strict=True)]
        return np.hstack([states[:, : len(self.plain)], *parts])

    def without(self, absent: Collection[str]) -> "Propagator":
        if (key := frozenset(absent)) not in self._faces:
            self._faces[key] = Propagator(self.forced, self.rows, self.level, self._gain, key)
        return self._faces[key]

    def feeding(self, roots: Sequence[Expr]) -> set[str]:
        """The variables on which these expressions depend, in the end."""
        reads = {key: names_in(substitute(x, self._meanings)) for key, x in self._changes.items()}
        for pulse in self._pulses:
            for key, parts in self._jumps(pulse).items():
                reads[key] |= names_in(*(substitute(x, self._meanings) for x in parts))
        found, new = set[str](), names_in(*(substitute(x, self._meanings) for x in roots))
        while new := (new & reads.keys()) - found:
            found |= new
            new = {other for key in new for other in reads[key]}
        return found

    @cached_property
    def _starting(self) -> Tape:
        """The initial compartments, and for each lag its subject before the run and its speed."""
        lags = [x.memory for x in self.ageings if isinstance(x.memory, Lagged)]
        roots = [
            *map(name, self.compartments),
            *(self.flows.read(x.node.args[2]) for x in lags),
            *(x.speed for x in lags),
        ]
        return Tape([substitute(x, self._initial | {"t": ZERO}) for x in roots], self.flows.parameters)

    def initial(self, values: Array) -> Array:
        """The contents."""
        compartments, lagged = np.split(self._starting(values), [len(self.compartments)])
        lags = [x for x in self.ageings if isinstance(x.memory, Lagged)]
        held = [
            before * x.resting(values, 0, speed)[1]
            for x, before, speed in zip(lags, *lagged.reshape(2, -1), strict=True)
        ]
        return np.append(compartments, held)

    @cached_property
    def usual_sizes(self) -> Array:
        """Of the compartments that may be negative, from their initial values; 0 for the others."""
        count = len(self.compartments)
        sizes = abs(np.nan_to_num(self.initial(self.rows[0])[:count])) * (signed := self.signed_contents[:count])
        return np.asarray(np.where(sizes > 0, sizes, 0.1 * (sizes.max() or 1.0)) * signed)

    @cached_property
    def _levels(self) -> Tape:
        roots = [root for x in self.ageings for root in (self._inflow(x.memory), x.memory.hazard, x.memory.speed)]
        at_rest = [substitute(_unlatched(self.flows.resting(x)), {"t": ZERO}) for x in roots]
        return Tape(at_rest, [*self.compartments, *self.flows.parameters])

    def starts(self, contents: Array, values: Array) -> Starts:
        """With ages as they are at rest. A lag whose content is not given holds what its subject would bring."""
        states, count = np.zeros((len(contents), len(self.names))), len(self.compartments)
        states[:, : len(self.plain)] = contents[:, self.owners[: len(self.plain)]]
        for state, row in zip(states if self.ageings else (), contents, strict=False):
            levels = np.nan_to_num(self._levels(np.append(row[:count], values)), posinf=0).reshape(-1, 3)
            for x, block, (inflow, hazard, speed) in zip(self.ageings, self.blocks, levels, strict=True):
                shape, held = x.resting(values, max(hazard, 0), speed if speed > 0 else 1)
                owner = self.owners[block.start]
                given = owner < len(row) and not isinstance(x.memory, Weighed)
                state[block] = shape * (row[owner] / held if given else inflow)
        return Starts(states, np.tile(values, (len(states), 1)), np.zeros((len(states), len(self._latches))))

    def _jumps(self, pulse: Flow) -> dict[str, tuple[Expr, Expr]]:
        """What each variable gains and loses."""
        moved = _moved(pulse, self._gain)
        found = {key: moved[key] for key in self.plain if key in moved}
        for x in (x for x in self.ageings if _owner(x.memory) in moved):
            gain, loss = moved[owner := _owner(x.memory)]
            if gain is not ZERO and x.has_atoms:
                cause = "a pulse into a `Fixed` or `Empirical` stay does not work with cycles or seasons"
                raise InputError("E356", cause, "Give the stay a spread, as with `Erlang`.", pulse.span)
            share = make("if", make("eq", name(owner), 0), 0, loss / name(owner))
            if self.absent and names_in(substitute(name(owner), self._meanings)) & self.absent:
                share = directional(loss, {owner: ONE})
            found |= {key: (entering, share * name(key)) for key, entering in x.entering(gain).items()}
        return found

    def _written(self, root: Expr, of: str | None = None) -> Expr:
        """In the solver's terms. It is the change `of` a variable, if one is named."""
        root = substitute(root, self._meanings)
        if of in self.absent:
            root = directional(root, {key: name(f"#step {key}") for key in self.absent})
        few = dict.fromkeys(self.absent, num(FEW)) | {f"#step {key}": name(key) for key in self.absent}
        return fold(substitute(root, few), self._in_solver_time)

    def _in_solver_time(self, node: Expr, args: list[Expr]) -> Expr:
        if node.op == "ratio":
            return num(float(node.data))
        if node.op == "latch":  # the solver's starts off, so one that starts on is the negation of another
            (on, off), k = args, self._written_latches.index(node)
            other = make("latch", off, make("and", on, make("not", off)))
            return make("if", name(f"#latch {k}"), make("not", other), make("latch", on, off))
        return _BEGIN + _LENGTH * TIME if node is TIME else rebuild(node, args)

    @cached_property
    def _written_latches(self) -> list[Expr]:
        few = dict.fromkeys(self.absent, num(FEW))
        return [substitute(substitute(x, self._meanings), few) for x in self._latches]

    def _written_pulses(self) -> Iterator[Flow]:
        for pulse in self._pulses:
            timing = Flow(None, None, (Branch(_COUNT),), Kind.PULSE, ONE)
            if pulse.condition:  # a run that starts where it holds has had its pulse
                holds = self._written(pulse.condition)
                yield (timing := replace(timing, condition=make("and", holds, make("latch", make("not", holds), 0))))
            else:
                period = self._written(pulse.period or ONE)
                first = make("mod", self._written(pulse.times[0]) - _BEGIN, period)
                timing = replace(timing, times=(first / _LENGTH,), period=period / _LENGTH)
            for key, parts in self._jumps(pulse).items():
                gain, loss = (self._written(x, key) for x in parts)
                yield from [replace(timing, branches=(Branch(key),), rate=gain)] * (gain is not ZERO)
                yield from [replace(timing, source=key, branches=(Branch(None),), rate=loss)] * (loss is not ZERO)

    @cached_property
    def _model(self) -> tuple[Model, list[Expr]]:
        """With the velocities."""
        velocities = [self._written(x, key) for key, x in self._changes.items()]
        # An approximation in age, or a linearisation, may dip below 0 where the model cannot. And the solver would
        # watch each compartment, which only those need that a flow or a pulse can empty.
        model, system = self.flows.model, System(self.flows.model)
        drained = [x.source or "" for x in model.flows if system.drains(x) or x.kind is Kind.PULSE]
        guarded = self.capped | np.isin(self.names, [*drained, *self.flows.raw] if self.exact else [])
        signed = self.signed | np.isin(self.names, [*self.absent]) | ~guarded
        variables = [
            Variable(key, name(f"#start {key}"), _LENGTH * x, is_signed)
            for key, x, is_signed in zip(self.names, velocities, signed.tolist(), strict=True)
        ]
        variables += [Variable(_COUNT, ZERO, ZERO, signed=True)] * self.has_events
        inputs = [*(f"#start {key}" for key in self.names), *self.flows.parameters]
        inputs += [*(f"#latch {k}" for k in range(len(self._latches))), _BEGIN.data, _LENGTH.data]
        inputs += [key for x in self.ageings for key in x.inputs]
        parameters = tuple(Parameter(key, ONE) for key in inputs)
        return Model(tuple(variables), parameters, flows=tuple(self._written_pulses())), velocities

    @cached_property
    def _solver(self) -> Solver:
        model, velocities = self._model
        marks = [*map(self._written, self._latches), *[name(_COUNT)] * self.has_events]
        columns = [*map(name, self.names), *velocities, *map(self._written, self._contents), *marks]
        return Solver(model, columns, varied=[x.name for x in model.parameters])

    @cached_property
    def _surveyor(self) -> Solver:
        model, sizes = self._model[0], [self._written(name(key)) for key in self.compartments]
        peaks = [*(-Expr("peak", (-x,)) for x in sizes), *(Expr("peak", (x,)) for x in sizes)]
        return Solver(model, summaries=peaks, varied=[x.name for x in model.parameters])

    def _batch(
        self,
        solver: Solver,
        starts: Starts,
        begin: ArrayLike,
        length: ArrayLike,
        rows: ArrayLike,
        rtol: float,
        turns: float = 0,
    ) -> Batch:
        times = [np.broadcast_to(x, len(starts.states)) for x in (begin, length)]
        numbers = [x.numbers(starts.values) for x in self.ageings]
        inputs = np.column_stack([starts.states, starts.values, starts.latches, *times, *numbers])
        periods = float(np.nan_to_num(times[1].max() / self.period(starts.values[:1])[0])) if self.forced.period else 0
        steps = int(min(STEPS_PER_PERIOD * periods, MOST_STEPS)) + 1
        stiff = int(min(FEWEST_STIFF + STIFF_PER_PERIOD * max(periods, turns), MOST_STEPS / 2))
        limits: Settings = {"rtol": rtol, "fewest_steps": steps, "most_steps": MOST_STEPS, "fewest_stiff": stiff}
        if self.absent and not self.exact:  # a unit step in one coefficient leaves others that are rounding alone
            limits["atol"], limits["rtol"] = LINEAR_ATOL, max(rtol, LINEAR_RTOL)
        elif self.usual_sizes.all():  # nothing has a trough to keep, and a variable near 0 may be rounding alone
            limits["atol"] = 1e-3 * rtol * float(self.usual_sizes.min())
        batch = solver.run(1.0, rows, inputs, workers=1, **limits)
        self.forced.effort.spent += float(batch.steps.sum()) * (len(self.names) + 4)
        return batch

    def run(
        self,
        starts: Starts,
        begin: ArrayLike,
        length: ArrayLike,
        rows: ArrayLike = (1.0,),
        rtol: float = RTOL,
        turns: float = 0,
    ) -> Runs:
        """The `rows` are shares of the length, which holds about so many `turns` of an oscillation."""
        batch, n = self._batch(self._solver, starts, begin, length, rows, rtol, turns), len(self.names)
        table = batch.table
        table[batch.failed] = np.nan
        ends = 2 * n + len(self.contents)
        return Runs(table[..., :n], table[..., n : 2 * n], table[..., 2 * n : ends], table[..., ends:], batch)

    @cached_property
    def _fluxes(self) -> Tape:
        fluxes = [_unlatched(x.at_rest) for x in self.flows.moves]
        return Tape(fluxes, ["t", *self.compartments, *self.flows.parameters])

    def backwards(self, times: Array, states: Array, values: Array) -> Flow | None:
        """A flow that is negative at one of these states of the compartments, which `solve` would refuse."""
        few = np.where(self.signed_contents[: states.shape[1]], states, np.maximum(states, FEW))
        fluxes = np.nan_to_num(self._fluxes.rows(np.column_stack([times, few, np.tile(values, (len(times), 1))])))
        negative = fluxes.min(axis=0) < -NEGLIGIBLE * abs(fluxes).max(axis=0)
        return self.flows.moves[int(negative.argmax())].flow if negative.any() else None

    def velocities(self, starts: Starts) -> Array:
        return self.run(starts, 0.0, 1e-300).velocities[:, 0]

    def extremes(self, starts: Starts, begin: ArrayLike, length: ArrayLike) -> tuple[Array, Array]:
        """The least and the greatest of each compartment, over all the runs."""
        batch = self._batch(self._surveyor, starts, begin, length, (), RTOL)
        low, high = np.hsplit(np.where(batch.failed[:, None], np.nan, batch.summaries), 2)
        return low.min(axis=0) + 0.0, high.max(axis=0)


def _owner(memory: Memory) -> str:
    return memory.name if isinstance(memory, Clocked | Weighed) else memory.outputs[0]


def _unlatched(root: Expr) -> Expr:
    return fold(root, lambda node, args: ZERO if node.op == "latch" else rebuild(node, args))


def _moved(pulse: Flow, gain: Callable[[Move], Expr] = lambda _: ONE) -> dict[str, tuple[Expr, Expr]]:
    """What each compartment gains and loses."""
    parts = [Move(pulse, x.target, pulse.rate * x.share, pulse.rate * x.share) for x in pulse.branches]
    if len(parts) > 1:  # rounded shares must not leak people
        rest = pulse.rate - total(x.flux for x in parts[:-1])
        parts[-1] = replace(parts[-1], flux=rest)
    ends = dict.fromkeys(key for key in (pulse.source, *(x.target for x in parts)) if key)
    return {
        key: (total(gain(x) * x.flux for x in parts if x.target == key), pulse.rate if key == pulse.source else ZERO)
        for key in ends
    }
