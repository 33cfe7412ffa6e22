"""All equilibria in the region, with proof that there are no more."""

import contextlib
import itertools
import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from flint import arb

from sojourn.longrun.algebra import Deadline, Field, OutOfReach, constant, generators, whole_power
from sojourn.longrun.autonomous import with_closed_clocks
from sojourn.longrun.balls import Ball, ball, balls, precision
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.elimination import Case, Eliminator
from sojourn.longrun.equilibria.pieces import Cutter, Piece
from sojourn.longrun.equilibria.roots import BITS, LARGEST, Boxes, polynomial_candidates, real_roots
from sojourn.longrun.rewriting import exact, simplified, with_ifs
from sojourn.longrun.tape import Array, Tape
from sojourn.model.expr import ZERO, Expr, fold, names_in, num, rebuild, walk

Within = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Found:
    """An equilibrium. On a continuum, `formulas` gives every variable from the `free` ones, where they are known."""

    state: Array
    continuum: bool = False
    free: tuple[str, ...] = ()
    formulas: Mapping[str, Expr] = field(default_factory=dict)
    span: tuple[float, float] | None = None  # of a single free variable


class Proof:
    """`run` gives what was proved. `gap` then says why that may not be all, and `boxed` if intervals were needed."""

    def __init__(self, system: DenseSystem, values: Sequence[float], within: Within, seconds: float) -> None:
        self.system, self.within, self.deadline = system, within, Deadline(seconds)
        self.values = {key: num(value) for key, value in zip(system.parameters, values, strict=True)}
        self.start = np.nan_to_num(system.initial(values))
        self._values = values
        self.scale = float(abs(self.start).sum()) or 1.0
        self.signed = frozenset(itertools.compress(system.names, system.signed))
        self.gap: str | None = None
        self.boxed = False

    def uninfected_start(self, infected: Sequence[str]) -> Array:
        initial = self.system.flows.initial(infected)
        found = Tape([initial[key] for key in self.system.names], self.system.parameters)(self._values)
        return np.where(np.isfinite(found), found, self.start)

    def run(self) -> list[Found]:
        system, found = self.system, []
        memos: list[dict[Expr, Expr]] = [{}, {}, {}]

        def prepared(root: Expr) -> Expr:
            root = fold(simplified(root, self.values, memos[0]), _for_proof, memos[1])
            return simplified(with_ifs(root), memo=memos[2])

        whole = Piece([[replace(x, value=prepared(x.value)) for x in terms] for terms in system.terms])
        last = frozenset(system.model.infected)
        try:
            with precision(BITS):
                for piece in Cutter(system.names, self.signed, {}, self.deadline).pieces(whole):
                    eliminator = Eliminator(piece, system.names, self.signed, last, self.deadline, self._finish)
                    try:
                        found += eliminator.solve(eliminator.start)
                    except OutOfReach as stop:  # the other pieces may still be in reach
                        self.gap = str(stop)
        except OutOfReach as stop:
            self.gap = str(stop)
        except RecursionError:
            self.gap = "the model is too large"
        return found

    def _finish(self, eliminator: Eliminator[Found], case: Case) -> list[Found]:
        names, formulas = eliminator.unknown_names(case), eliminator.formulas(case)
        field_ = eliminator.field

        def written(polys: Sequence[object]) -> list[Expr]:
            return [simplified(field_.expression(poly), formulas) for poly in polys]

        region = _Region(self, eliminator.piece, formulas, names, written(case.equations), written(case.nonzero))
        if not names:
            return region.points([()])
        if not case.equations:
            return region.continuum()
        if len(case.equations) < len(names) or case.unknowns - frozenset().union(
            *map(case.unknowns_of, case.equations)
        ):
            raise OutOfReach("there may be a curved continuum of equilibria")
        if all(case.unknowns.issuperset(generators(poly)) for poly in case.equations):
            candidates = polynomial_candidates(case.equations, sorted(case.unknowns))
            if candidates is not None:
                return region.points(candidates)
        if case.gambled and len(names) > 1:
            raise OutOfReach("the polynomials grow too large")
        self.boxed = True
        ends = [self.within.get(key, (-LARGEST, LARGEST)) for key in names]
        low = np.array([a if key in self.signed else max(a, 0) for key, (a, _) in zip(names, ends, strict=True)], float)
        positive = np.array([k in case.positive for k in sorted(case.unknowns)])
        boxes = Boxes(region.equations, region.bounds(), names)
        return region.points(
            boxes.roots(low, np.array([b for _, b in ends], float), positive, self.scale, self.deadline)
        )


def _for_proof(node: Expr, args: list[Expr]) -> Expr:
    made = rebuild(node, args)
    if made.op == "clock" and names_in(made):
        return with_closed_clocks(made)
    if made.op in ("clock", "hazard", "survival", "state_rate", "lambertw") and (value := constant(made)) is not None:
        return exact(value)
    if made.op == "pow" and (power := constant(made.args[1])) is not None:
        return made.args[0] ** exact(power)
    return made


class _Region:
    """What the unknowns of one case must satisfy."""

    def __init__(
        self,
        proof: Proof,
        piece: Piece,
        formulas: dict[str, Expr],
        names: list[str],
        equations: list[Expr],
        nonzero: list[Expr],
    ) -> None:
        self.proof, self.names, self.equations, self.nonzero = proof, names, equations, nonzero
        self.formulas = {key: formulas[key] for key in proof.system.names}
        self.tests = [(simplified(x.args[0] - x.args[1], formulas), x.op, truth) for x, truth in piece.tests]
        self.tests += [
            (x, "gt" if key in piece.positive else "ge", True) for key, x in formulas.items() if key not in proof.signed
        ]
        for key, (low, high) in proof.within.items():
            self.tests += [(formulas[key] - low, "ge", True), (formulas[key] - high, "le", True)]
        self._tape = Tape([*self.formulas.values(), *equations, *nonzero, *(x for x, _, _ in self.tests)], names)

    def bounds(self) -> list[Expr]:
        """Expressions that cannot be negative."""
        signs = {"ge": 1, "gt": 1, "le": -1, "lt": -1}
        found = [x * (signs[op] if truth else -signs[op]) for x, op, truth in self.tests if op in signs]
        rooted = (x for x in walk(*self.equations) if x.op in ("sqrt", "log", "log10", "pow"))
        return found + [x.args[0] for x in rooted if whole_power(x) is None]

    def state(self, point: Sequence[Ball]) -> Array | None:
        """The equilibrium at these unknowns, if they give one. A ball around 0, to some 60 digits, counts as 0."""
        values = self._tape.run(point, balls)
        signs = [None if not x.is_finite() else 0 if x.contains(0) else 1 if x > 0 else -1 for x in values]
        n, m = len(self.formulas), len(self.formulas) + len(self.equations)
        if any(signs[n:m]) or 0 in signs[m : m + len(self.nonzero)]:
            return None
        for sign, (_, op, truth) in zip(signs[m + len(self.nonzero) :], self.tests, strict=True):
            if sign is not None and getattr(operator, op)(sign, 0) != truth:
                return None
        if None in signs:
            self.proof.gap = "a rate has no value at a state that may be an equilibrium"
            return None
        return np.array([float(value) if sign else 0.0 for value, sign in zip(values[:n], signs, strict=False)])

    def points(self, candidates: Sequence[Sequence[Ball]]) -> list[Found]:
        return [Found(state) for point in candidates if (state := self.state(point)) is not None]

    def continuum(self) -> list[Found]:
        """Nothing binds the unknowns but inequalities. The state given is the one nearest the initial state.

        Where nobody is infected, that is the initial state with nobody infected, from which R0 is taken too.
        """
        system = self.proof.system
        infected = [*itertools.compress(system.names, system.infected)]
        is_free_of_disease = infected and all(self.formulas[key] is ZERO for key in infected)
        nearest = self.proof.uninfected_start(infected) if is_free_of_disease else self.proof.start
        start = dict(zip(system.names, nearest.tolist(), strict=True))
        wished = [start.get(key, 1.0) for key in self.names]
        if len(self.names) == 1:
            with contextlib.suppress(_NotRational):
                return self._line(wished[0])
        draw, scale = np.random.default_rng(0), self.proof.scale
        tries = [np.array(wished), *(np.array(wished) * (1 - 10.0**-k) for k in (6, 3, 1))]
        for k in range(300):
            shares = draw.dirichlet(np.ones(len(wished) + 1))[1:] * 10.0 ** -(k % 6)
            tries.append(shares * scale + (k % 2) * draw.random() * np.array(wished))
        for values in tries:
            if (state := self.state([ball(value) for value in values.tolist()])) is not None:
                return [Found(state, True, tuple(self.names), self.formulas)]
        self.proof.gap = "a continuum of equilibria may touch the region"
        return []

    def _line(self, wished: float) -> list[Found]:
        """With one free variable, signs change only at roots of polynomials: a point between each two decides."""
        limits = [*self.nonzero, *(x for x, _, _ in self.tests)]
        field_ = Field(limits, self.proof.deadline, self.names)
        if len(field_.symbols) > 1:
            raise _NotRational
        polys = [poly for x in map(field_, limits) for poly in (x.above, x.below)]
        cuts = {float(root): root for poly in polys for root in real_roots(poly)}
        spans: list[list[float]] = []
        for low, high in itertools.pairwise([-math.inf, *sorted(cuts), math.inf]):
            if self.state([arb(_inside(low, high))]) is not None:
                if spans and spans[-1][1] == low:
                    spans[-1][1] = high
                else:
                    spans.append([low, high])
        found = self.points([(root,) for at, root in cuts.items() if not any(a <= at <= b for a, b in spans)])
        for low, high in spans:
            nearest, inner = min(max(wished, low), high), _inside(low, high)
            for value in (nearest, inner, _inside(low, inner)):
                if (state := self.state([cuts.get(value, ball(value))])) is not None:
                    found.append(Found(state, True, tuple(self.names), self.formulas, (low, high)))
                    break
        return found


class _NotRational(Exception):
    pass


def _inside(low: float, high: float) -> float:
    if math.isinf(low):
        return 0.0 if math.isinf(high) else high - 1 - abs(high)
    return low + 1 + abs(low) if math.isinf(high) else (low + high) / 2
