"""The equations of the equilibria of a Model of arrays, with a sparse Jacobian."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sojourn.io.progress import Progress
from sojourn.longrun.arrays import ArrayEquations, Values, Vectors, have_limits, more_than_few
from sojourn.longrun.equations import Equations
from sojourn.longrun.factors import members, work_to_factorise
from sojourn.longrun.rewriting import with_ifs
from sojourn.longrun.tape import FEW, Array
from sojourn.model import blocks
from sojourn.model.axes import size_of
from sojourn.model.calculus import directional
from sojourn.model.evaluate import value_of
from sojourn.model.expr import COMPARISONS, ONE, ZERO, Expr, name, names_in, walk
from sojourn.model.irregular import Irregular
from sojourn.model.model import Kind, Model
from sojourn.model.names import canonical
from sojourn.system.jacobian import Jacobians, Matrix, TooDense
from sojourn.transforms.inputs import as_inputs

MOST_ENTRIES = 5_000_000  # of the Jacobian
CONSERVED = 1e-13  # the change of a total, over the size of its terms
MOST_WORK = 1e11  # operations of one factorisation, as `work_to_factorise` counts them
NO_ENTRY = 1e-60  # a derivative below this comes only from FEW
ACCURACY = 1e-10  # of a state, relatively
UNROUND = 0.6180339887  # a place in a range. In the middle a rate is often 0
_STEP = "@step "


class SparseSystem(Equations):
    """What `ranges` names varies. Each of the `groups` of variables keeps its total if it is `conserved`."""

    def __init__(self, model: Model, ranges: Mapping[str, tuple[float, float]]) -> None:
        self.model, self._varied = model, _ = as_inputs(model, ranges)
        starts = (" at the start" * (key.partition("[")[0] in model.names) for key in ranges)
        self.parameters = tuple(canonical(key) + start for key, start in zip(ranges, starts, strict=True))
        arrays = ArrayEquations(model, varied=self._varied)
        self._dynamics, self._staged = arrays.dynamics, arrays.model
        self._parameter_values: tuple[tuple[float, ...], Values] | None = None
        self._usual = [low + UNROUND * (high - low) for low, high in ranges.values()]
        self._progress: Progress | None = None
        self._keep(self._staged.names)
        read = names_in(*self._equations) | {*self._staged.infected}
        # A tally in a conserved total is bounded. Any other may grow for ever while the rest stands still.
        bounded = self.conserved[self.groups]
        kept = [key for key, span in self._state.spans.items() if key in read or bounded[span].any()]
        if kept and len(kept) < len(self._staged.names):
            self._keep(kept)
        stages = {key: sorted(names_in(self._dynamics.expand(name(key)))) for key in model.names}
        shown = {key: parts for key, parts in stages.items() if {*parts} <= self._state.spans.keys()}
        self._stages = [[self._state.spans[x] for x in parts] for parts in shown.values()]
        self.family = np.zeros(self._state.size, int)
        """Which compartment of the model each variable is a stratum or a stage of."""
        for k, spans in enumerate(self._stages):
            self.family[np.r_[tuple(spans)]] = k
        self.compartments = tuple(flat for key in shown for flat in model.elements(key))
        self.tallies = tuple(flat for key in model.names if key not in shown for flat in model.elements(key))
        self.infected_compartments = tuple(flat for key in model.infected for flat in model.elements(key))
        self.names = tuple(flat for key in self._state.axes for flat in self._staged.elements(key))

    def _keep(self, keys: Sequence[str]) -> None:
        model = self._staged
        self._last: tuple[Array, Matrix] | None = None
        self._state = state = Vectors(keys, model.axes)
        self._equations = [self._dynamics.equations[key] for key in keys]
        signed = {x.name for x in model.variables if x.signed} - {*model.infected}
        self.signed, self.infected = (state.joined(x in some for x in keys) > 0 for some in (signed, model.infected))
        self._find_groups()

    def _values(self, point: Array) -> Values:
        """An empty compartment holds a few, so that derivatives are those from inside the region."""
        state, given = point[: self._state.size], tuple(point[self._state.size :].tolist())
        return self._fixed(given) | self._state.split(np.where((state == 0) & ~self.signed, FEW, state))

    def _fixed(self, given: tuple[float, ...]) -> Values:
        if self._parameter_values is None or self._parameter_values[0] != given:
            changed = dict(zip(self._varied, given, strict=True))
            self._parameter_values = given, self._dynamics.parameter_values(changed) | {"t": 0.0}
        return self._parameter_values[1]

    def _evaluated(self, roots: Sequence[Expr], values: Values) -> Array:
        memo: dict[Expr, Any] = {}
        return self._state.joined(value_of(root, values, memo) for root in roots)

    def initial(self, values: Sequence[float]) -> Array:
        return self._evaluated([self._dynamics.initial[key] for key in self._state.axes], self._fixed(tuple(values)))

    def in_compartments(self, states: Array) -> Array:
        return np.concatenate([sum(states[..., span] for span in spans) for spans in self._stages], axis=-1)

    def changes(self, point: Array) -> Array:
        """The derivatives."""
        return self._evaluated(self._equations, self._values(point))

    def jacobian(self, point: Array) -> Matrix:
        """The last one is kept, so a caller must not change it."""
        if self._last is None or not np.array_equal(self._last[0], point):
            self._last = point.copy(), self._jacobian(point)
            if self._progress:
                self._progress.advance()
        return self._last[1]

    @contextmanager
    def showing(self, work: str) -> Iterator[None]:
        """A line of progress. How long a search or a branch is cannot be known, so it counts the Jacobians."""
        try:
            with Progress(f"{work}, step", alone=True) as self._progress:
                yield
        finally:
            self._progress = None

    def _jacobian(self, point: Array) -> Matrix:
        values, memo = self._values(point), dict[Expr, Any]()
        axes = self._state.axes
        jacobians = Jacobians([*axes], self._staged.axes, lambda root: value_of(root, values, memo), MOST_ENTRIES)
        try:
            matrix = jacobians.stacked([*zip(self._equations, axes.values(), strict=True)])
        except TooDense:
            raise Irregular(f"the Jacobian would have more than {MOST_ENTRIES:,} entries") from None
        matrix.data[abs(matrix.data) < NO_ENTRY] = 0
        matrix.eliminate_zeros()
        return matrix

    def regular_jacobian(self, point: Array) -> Matrix:
        matrix, other = self.jacobian(point), point.copy()
        empty = np.flatnonzero((point[: self._state.size] == 0) & ~self.signed)
        other[empty] = more_than_few(len(empty))
        along = np.random.default_rng(0).random(self._state.size)
        if not have_limits(abs(matrix) @ along, abs(self.jacobian(other) if len(empty) else matrix) @ along):
            raise Irregular("a rate has no derivative where a compartment is empty, or at these parameters")
        return matrix

    @cached_property
    def _by_parameter(self) -> tuple[list[Expr], list[Expr]]:
        (key,) = self._varied
        direction = {x: directional(value, {key: ONE}) for x, value in self._dynamics.in_terms_of([key]).items()}
        direction, memo = direction | {key: ONE}, dict[Expr, Expr]()
        initial = (self._dynamics.initial[x] for x in self._state.axes)
        changes, starts = ([directional(x, direction, memo) for x in roots] for roots in (self._equations, initial))
        return changes, starts

    def by_parameter(self, point: Array) -> tuple[Array, Array]:
        """The derivatives of the equations, and of the initial state, in the one parameter that varies."""
        values, (changes, initial) = self._values(point), self._by_parameter
        return self._evaluated(changes, values), self._evaluated(initial, values)

    @property
    def reads_parameter(self) -> bool:
        changes, initial = self._by_parameter
        bounded = (self.conserved[self.groups[span]].any() for span in self._state.spans.values())
        return any(x is not ZERO for x in (*changes, *(x for x, kept in zip(initial, bounded, strict=True) if kept)))

    @cached_property
    def _orders(self) -> list[list[Expr]]:
        step, memo = {key: name(_STEP + key) for key in self._state.axes}, dict[Expr, Expr]()
        orders = [self._equations]
        for _ in range(3):
            orders.append([directional(root, step, memo) for root in orders[-1]])
        return orders

    def along(self, point: Array, step: Array, order: int) -> Array:
        """A derivative of the equations along a step in the state, up to the third."""
        return self._evaluated(self._orders[order], self._values(point) | self._state.split(step, _STEP))

    def _switches_in(self, roots: Sequence[Expr]) -> list[Expr]:
        moving = {*self._staged.names, *self._varied}
        derived = self._dynamics.in_terms_of(self._varied)
        following = {key: x for key, x in derived.items() if names_in(x) & moving}
        read = names_in(*roots)
        nodes = walk(*map(with_ifs, [*roots, *(x for key, x in following.items() if key in read)]))
        return [x for x in nodes if x.op in COMPARISONS | {"floor", "mod"} and names_in(x) & (moving | {*following})]

    @cached_property
    def switches(self) -> list[Expr]:
        """The conditions behind the rates' kinks and jumps, where they read the state or a parameter that varies."""
        return self._switches_in(self._equations)

    def sides(self, point: Array) -> list[Any]:
        """On which side of each switch a point lies."""
        tests = (x if x.op != "mod" else Expr("floor", (x.args[0] / x.args[1],)) for x in self.switches)
        values, memo = self._values(point), dict[Expr, Any]()
        return [value_of(x, values, memo) for x in tests]

    def near_switch(self, point: Array) -> bool:
        """Whether a change of the state as small as its error would cross a switch."""
        shift = ACCURACY * np.random.default_rng(0).uniform(-1, 1, len(point))
        return self.sides(point * (1 + shift)) != self.sides(point * (1 - shift))

    def _samples(self) -> list[Array]:
        """Points at which nothing is special."""
        start, draw = abs(np.nan_to_num(self.initial(self._usual))), np.random.default_rng(0)
        start += 0.01 * (start.mean() or 1.0)
        return [np.append(start * draw.uniform(low, 1, len(start)), self._usual) for low in (0.5, 0.01)]

    def _routes(self, point: Array) -> tuple[Any, Any]:
        """The source and the target of each flow that moves anybody, with -1 for the outside; and if it switches."""
        values, state, dynamics = self._values(point), self._state, self._dynamics
        numbers = state.split(np.arange(state.size, dtype=float))
        routes, switched = [np.zeros((2, 0))], [np.zeros(0, bool)]
        for flow in (flow for flow in self._staged.flows if flow.kind is not Kind.PULSE):
            for branch in flow.branches:
                flux = dynamics.flux(flow) * dynamics.expand(branch.share)
                switches = bool(self._switches_in([flux]))
                moves = blocks.spread(value_of(flow.exists if switches else flux, values), flow.axes) != 0
                ends = ((flow.source, flow.place), (branch.target, branch.place))
                places = (blocks.gathered(numbers.get(key or "", -1.0), place) for key, place in ends)
                routes.append(np.array([blocks.spread(x, flow.axes)[moves] for x in places]))
                switched.append(np.full(size_of(flow.axes), switches)[moves])
        return np.hstack(routes).astype(int), np.concatenate(switched)

    def _find_groups(self) -> None:
        """Those that flows connect. Where births follow the size of other groups, the total of all may be kept."""
        n, samples = self._state.size, self._samples()
        matrices = [self.regular_jacobian(point) for point in samples]
        if work_to_factorise(matrices[0]) > MOST_WORK:
            raise Irregular("the strata are tied together too widely to factorise the Jacobian")
        routes, switched = self._routes(samples[0])
        inner = (routes >= 0).all(axis=0)
        links = sparse.coo_array((np.ones(inner.sum()), tuple(routes[:, inner])), shape=(n, n))
        leaks = np.zeros(n + 1)
        leaks[routes[:, switched & ~inner].ravel()] = 1  # samples cannot show that such a flow is always 0

        def kept(groups: Any) -> Any:
            found = np.bincount(groups, leaks[:n]) == 0
            for point, matrix in zip(samples, matrices, strict=True):
                sizes = np.bincount(groups, abs(matrix) @ point[:n])
                found &= abs(np.bincount(groups, self.changes(point))) <= CONSERVED * sizes
            return found

        groups = connected_components(links, directed=False)[1]
        sums = sparse.csr_array((np.ones(n), (groups, np.arange(n))))
        net, gross = sums @ matrices[0], sums @ abs(matrices[0])
        reads = ((abs(net) - CONSERVED * gross) > 0).astype(float) @ sums.T
        merged = connected_components(reads, directed=False)[1][groups]
        whole = kept(merged)[merged] & ~kept(groups)[groups]
        self.groups = np.unique(np.where(whole, n + merged, groups), return_inverse=True)[1]
        self.conserved = kept(self.groups)
        means = np.bincount(self.groups, abs(np.nan_to_num(self.initial(self._usual)))) / np.bincount(self.groups)
        self.sizes: Array = np.where(means > 0, means, means.mean() or 1.0)[self.groups]
        """For each variable, the mean of its group at the start."""

    @cached_property
    def transmission(self) -> Matrix:
        """Which variables each one reads, while few are infected."""
        point = self._samples()[0]
        point[: len(self.names)][self.infected] = 0
        return self.regular_jacobian(point) != 0

    def strains(self, among: Any) -> list[Any]:
        """The sets of those infected that all pass infection to each other, and get none from the others."""
        places = np.flatnonzero(self.infected & among)
        links = self.transmission[places][:, places].tocoo()
        count, blocks_ = connected_components(links, connection="strong")
        fed = blocks_[links.row][blocks_[links.row] != blocks_[links.col]]
        every = members(blocks_)
        return [places[every[k]] for k in np.setdiff1d(np.arange(count), fed)]
