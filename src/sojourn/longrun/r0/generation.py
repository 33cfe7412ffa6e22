"""The next-generation matrix K = F V^-1 (van den Driessche and Watmough, 2002), for rows of parameter values."""

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn.longrun.autonomous import Autonomous, Move, Term
from sojourn.longrun.linear import Linearisation
from sojourn.longrun.memories import Clocked
from sojourn.longrun.r0.carriers import carriers, carriers_at
from sojourn.longrun.r0.settle import Settler
from sojourn.longrun.rewriting import jacobian, simplified
from sojourn.longrun.stability import Spectrum, spectrum
from sojourn.longrun.tape import FEW, Array, Tape, solve_each
from sojourn.model.errors import InputError, suggest
from sojourn.model.expr import ZERO, Expr, make, name, names_in, total
from sojourn.model.model import Kind, Model

if TYPE_CHECKING:
    from sojourn.longrun.r0.uninfected import Uninfected

CELLS_AT_ONCE = 4_000_000
AT_ONCE = 1e60  # stands for an infinite rate per head
TIE = 1e-9  # an R0 this near to 1 lies on neither side of it
GROWING = 1e-7  # of its size: the real part of a root that grows
IMPORTED = 1e-13  # infected per unit of time that are more than rounding
ACCURACY = 1e-9  # of a next-generation matrix or a flux, relatively
ENDLESS = 1e12  # an R0 past which an infinite entry makes it infinite


def infected_of(model: Model, chosen: Sequence[str] = ()) -> tuple[str, ...]:
    """A stratified compartment's bare name stands for all its strata."""
    found: set[str] = set()
    for key in chosen:
        members = {x for x in model.names if key in (x, x.partition("[")[0])}
        if not members:
            remedy = suggest(key, model.names, "Name the compartments of one strain.")
            raise InputError("E605", f"--infected names `{key}`, which is not a compartment", remedy)
        found |= members
    if not found and not model.infected:
        remedy = "Add a line such as `infected: E, I` to the model, or give --infected E,I."
        raise InputError("E602", "the model does not say which compartments carry infection", remedy)
    return tuple(key for key in model.names if key in (found or model.infected))


def is_new_infection(move: Move, infected: Sequence[str]) -> bool:
    return move.target in infected and move.flow.source not in infected and bool(names_in(move.at_rest) & {*infected})


def on_opposite_sides(first: Any, second: Any) -> Any:
    """Of 1, for two values of R0 or arrays of them."""
    return (np.minimum(first, second) < 1 - TIE) & (np.maximum(first, second) > 1 + TIE)


class Generation:
    """A point is the values of `names`, then those of the flows' parameters."""

    def __init__(self, flows: Autonomous, infected: Sequence[str]) -> None:
        self.flows, self.infected = flows, tuple(infected)
        self.new = [move for move in flows.moves if is_new_infection(move, infected)]
        self.has_split = not flows.raw.keys() & {*infected}
        read = names_in(*flows.equations.values()) | {*infected}
        self.names = tuple(key for key in flows.model.names if key in read or self._is_bounded(key))
        self.inputs = (*self.names, *flows.parameters)
        self.places = [self.names.index(key) for key in infected]
        self._others = [k for k, key in enumerate(self.names) if key not in infected]
        gains = [total(move.at_rest for move in self.new if move.target == key) for key in infected]
        self.entries = [k for k, gain in enumerate(gains) if gain is not ZERO]
        old = [move for move in flows.moves if move.target in infected and not is_new_infection(move, infected)]
        self.capped = [x for x in flows.model.flows if x.kind is Kind.UP_TO and x.source in infected]
        losses = [
            total(self._with_few(move) for move in flows.moves if move.flow.source == key)
            - total(self._with_few(move) for move in old if move.target == key)
            for key in infected
        ]
        gains, losses = (flows.with_some_infected(x, infected) for x in (gains, losses))
        self.f = jacobian([gains[k] for k in self.entries], infected)
        self.v = jacobian(losses, infected)
        self._matrices = Tape([*self.f, *self.v], self.inputs)
        self._fluxes = Tape([*gains, *losses], self.inputs)
        self._residents: dict[tuple[str, ...], Linearisation] = {}
        initial = flows.initial(infected)
        self.start = [initial[key] for key in self.names]

    def _with_few(self, move: Move) -> Expr:
        """The flux while the infected are few. Any capacity above 0 then takes them at once."""
        flow = move.flow
        if flow not in self.capped:
            return move.at_rest
        cap = self.flows.resting(self.flows.read(flow.rate))
        share = total(self.flows.read(x.share) for x in flow.branches if x.target == move.target)
        return share * make("if", make("gt", cap, 0), AT_ONCE * cap * name(str(flow.source)), cap)

    def _is_bounded(self, key: str) -> bool:
        """A tally is kept in a population without births."""
        return key not in self.flows.raw and all(move.flow.source for move in self.flows.moves)

    @cached_property
    def settler(self) -> Settler:
        moving = [self.names[k] for k in self._others]
        terms: list[list[Term]] = [
            [term for term in self.flows.terms[key] if term.per_head_of not in self.infected] for key in moving
        ]
        signed = np.array([x.signed for x in self.flows.model.variables if x.name in moving], bool)
        held = [*self.infected, *self.flows.parameters]
        return Settler(moving, self.without_infection(terms), held, signed, self.flows.model.flows)

    @cached_property
    def uninfected(self) -> "Uninfected":
        """It takes the place of `settler` where the flows are held at a time."""
        from sojourn.longrun.r0.uninfected import Uninfected

        return Uninfected(self.flows, self.names, self.infected)

    def without_infection(self, terms: list[list[Term]]) -> list[list[Term]]:
        """Drop the terms that plainly vanish with the infected, so that their parameters play no part."""
        zeros, memo = dict.fromkeys(self.infected, ZERO), dict[Any, Any]()
        return [[term for term in row if simplified(term.value, zeros, memo) is not ZERO] for row in terms]

    def rows(self, changed: Mapping[str, ArrayLike]) -> Array:
        """Rows of parameters: the current values, but for these."""
        columns = [np.asarray(changed.get(key, self.flows.values[key]), float) for key in self.flows.parameters]
        count = max((np.size(column) for column in changed.values()), default=1)
        return np.stack([np.broadcast_to(x, count) for x in columns], axis=1) if columns else np.zeros((count, 0))

    def at_start(self, rows: Array) -> Array:
        return np.hstack([Tape(self.start, self.flows.parameters).rows(rows), rows])

    def settled(self, rows: Array) -> Array:
        """The disease-free points. One that does not exist has a NaN state."""
        return self.rested(self.at_start(rows))

    def rested(self, starts: Array) -> Array:
        if self.flows.at is not None:
            points = self.uninfected(starts)
            points[self.imports(points) | points[:, self.places].any(axis=1), : len(self.names)] = np.nan
            return points
        points = self._settling(starts)
        points[np.isnan(points).any(axis=1) | self.imports(points), : len(self.names)] = np.nan
        if self._lagged:
            points[self.depends_on_past(starts, points), : len(self.names)] = np.nan
        if self._remembering - {*self.infected} and (self._lagged or not self.settler.is_linear):
            points[[self._cycles(point) for point in points], : len(self.names)] = np.nan
        return points

    @cached_property
    def _lagged(self) -> set[str]:
        """What the uninfected read of each other through `lag` or `weighted`. Even linear equations may then cycle."""
        flows, zeros = self.flows, dict.fromkeys(self.infected, ZERO)
        at_rest = {
            key: flows.resting(name(key)) for x in flows.memories if not isinstance(x, Clocked) for key in x.outputs
        }
        if not at_rest:
            return set()
        zeros |= {key: ZERO for key, x in at_rest.items() if simplified(x, zeros) is ZERO}
        changes = (simplified(flows.with_clocks_resting(flows.changes[self.names[k]]), zeros) for k in self._others)
        return names_in(*(at_rest[key] for key in names_in(*changes) & at_rest.keys())) & {*self.names}

    def depends_on_past(self, starts: Array, points: Array) -> Any:
        """Settling takes each lag at rest too. That gives the wrong one of a continuum of states."""
        moved = (points != starts).any(axis=1) & ~np.isnan(points).any(axis=1)
        held = np.hstack([points[:, self.places], points[:, len(self.names) :]])
        if moved.any():
            moved[moved] = self.settler.on_continuum(points[moved][:, self._others], held[moved])
        return moved

    def is_path_dependent(self, start: Array) -> bool:
        """Whether that is why a start has no disease-free point."""
        return bool(self._lagged and self.depends_on_past(start, self._settling(start))[0])

    def _settling(self, starts: Array) -> Array:
        points = starts.copy()
        held = np.hstack([points[:, self.places], points[:, len(self.names) :]])
        points[:, self._others] = self.settler(points[:, self._others], held)
        return points

    @cached_property
    def _remembering(self) -> set[str]:
        return {x.name for x in self.flows.clocked} | self._lagged

    def _cycles(self, point: Array) -> bool:
        """Settling takes each clock at rest, and so misses waves that only its delay keeps up."""
        present = tuple(self.names[k] for k in self._others if point[k])
        if np.isnan(point).any() or self._remembering.isdisjoint(present):
            return False
        if present not in self._residents:
            self._residents[present] = Linearisation(self.flows, self.names, present, {})
        roots = spectrum(self._residents[present], point).values
        return bool((roots.real > GROWING * abs(roots))[roots.imag != 0].any())

    def imports(self, points: Array) -> Any:
        """Whether infection arises where there is none."""
        rows = [[x for x in self.flows.terms[key] if x.per_head_of not in self.infected] for key in self.infected]
        tape = Tape([total(term.value for term in row) for row in rows], self.inputs)
        return (abs(tape.from_above(points, len(self.names))) > IMPORTED).any(axis=1)

    def exhausted(self, points: Array) -> Any:
        """Whether no susceptible is left."""
        sources = {move.flow.source for move in self.new if move.flow.source}
        if not sources:
            sources = names_in(*(move.at_rest for move in self.new)) & {*self.names} - {*self.infected}
        places = [self.names.index(key) for key in sources]
        return (points[:, places] == 0).all(axis=1) & bool(places)

    def r0(self, rows: Array) -> Array:
        """NaN where there is none."""
        return np.concatenate([self._r0(self.settled(part)) for part in self._in_parts(rows)])

    def r0_and_at_start(self, rows: Array) -> tuple[Array, Array]:
        """With R0 before the state settles."""
        found = []
        for start in map(self.at_start, self._in_parts(rows)):
            points = self.rested(start)
            both, moved = np.tile(self._r0(points), (2, 1)), (points != start).any(axis=1)
            if moved.any():
                both[1, moved] = self.radius(start[moved])
            found.append(both)
        at_rest, at_start = np.hstack(found)
        return at_rest, at_start

    def _in_parts(self, rows: Array) -> list[Array]:
        size = max(CELLS_AT_ONCE // len(self.names) ** 2, 1)
        return [rows[k : k + size] for k in range(0, len(rows), size)]

    def _r0(self, points: Array) -> Array:
        return np.where(self.exhausted(points), np.nan, self.radius(points))

    def radius(self, points: Array) -> Array:
        """The spectral radius of K at each point; NaN if a rate is negative there."""
        m, r = len(self.infected), len(self.entries)
        known = ~np.isnan(points).any(axis=1)
        if not r:
            return np.where(known, 0.0, np.nan)
        values = self._matrices.rows(points)
        f, v = values[:, : r * m].reshape(-1, r, m), values[:, r * m :].reshape(-1, m, m)
        with np.errstate(all="ignore"):
            k = f @ solve_each(v, np.broadcast_to(np.eye(m)[:, self.entries], (len(v), m, r)))
        regular = np.isfinite(values).all(axis=1) & np.isfinite(k).all(axis=(1, 2))
        result = np.full(len(points), np.nan)
        plain = k[regular]
        radii = abs(plain[:, 0, 0]) if r == 1 else abs(np.linalg.eigvals(plain)).max(axis=1, initial=0)
        result[regular] = np.where(plain.min(axis=(1, 2), initial=0) < -ACCURACY * radii, np.nan, radii)
        for row in np.flatnonzero(known & ~regular):
            result[row] = self._limit(points[row])
        if self.capped:
            result[result < AT_ONCE**-0.4] = 0
        return result

    def _lasting(self, point: Array) -> Array:
        """Gains and losses that do not fall with the infected, as at a rate of 1 / I. No Jacobian shows them."""
        rows = np.tile(point, (2, 1))
        rows[:, self.places] = [[1e-50], [FEW]]
        few, fewer = self._fluxes.rows(rows)
        return np.where(np.isclose(few, fewer, ACCURACY, 0), fewer, 0).reshape(2, -1)

    def _limit(self, point: Array) -> float:
        """Where a rate is singular or nobody recovers: the limit as the infected vanish."""
        from flint import arb_mat

        from sojourn.longrun.balls import approached, balls, limits

        m, r = len(self.infected), len(self.entries)
        gains, losses = self._lasting(point)
        if m == 1 and losses[0] > 0:
            return float(gains[0] / losses[0])
        if gains.any() or (losses < 0).any():
            return np.inf if m == 1 else np.nan
        picks = arb_mat([[int(i == j) for j in self.entries] for i in range(m)])

        def matrix(small: Any) -> Any:
            values = self._matrices.run(approached(point, self.places, small), balls)
            for i in range(m):
                values[r * m + i * (m + 1)] += small**1000 + float(losses[i]) / small
            return (
                arb_mat(r, m, values[: r * m]) * arb_mat(m, m, values[r * m :]).solve(picks, nonstop=True)
            ).entries()

        k = limits(matrix).reshape(r, r)
        if np.isnan(k).any() or (k < 0).any():
            return np.nan
        radius = float(abs(np.linalg.eigvals(np.minimum(k, 1e100))).max())
        return np.inf if radius > ENDLESS and np.isinf(k).any() else radius

    @cached_property
    def linear(self) -> Linearisation:
        return Linearisation(self.flows, self.names, self.infected, {})

    def spectrum(self, point: Array) -> Spectrum:
        caps = Tape([self.flows.resting(self.flows.read(flow.rate)) for flow in self.capped], self.inputs)(point)
        held = {str(x.source) for x, cap in zip(self.capped, caps, strict=True) if cap > 0}
        if not np.isfinite(self._matrices(point)).all():
            gains, losses = self._lasting(point)
            held |= {*itertools.compress(self.infected, losses > gains)}
        return spectrum(self.linear, point, held)

    def growth(self, rows: Array) -> Array:
        """The rate at which a small outbreak grows."""
        points = self.settled(rows)
        return np.array([np.nan if np.isnan(x).any() else self.spectrum(x).values[0].real for x in points])

    def carriers(self, points: Array) -> list[str]:
        """The compartments that belong among the infected, at these disease-free points, and are not listed."""
        points = points[~np.isnan(points).any(axis=1)]
        if self.flows.has_unknowns or not len(points):
            return carriers(self.flows, self.infected)
        return carriers_at(self.flows, self.names, self.infected, points)
