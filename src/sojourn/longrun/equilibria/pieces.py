"""Cuts the region into pieces on which every rate is smooth: at switches, and at zeros where a rate is singular."""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.longrun.algebra import Deadline, OutOfReach, constant, whole_power
from sojourn.longrun.autonomous import Term
from sojourn.longrun.balls import limit_at
from sojourn.longrun.formulas import at_zero
from sojourn.longrun.rewriting import replaced, simplified
from sojourn.longrun.tape import Array, Tape, value_of
from sojourn.model.expr import COMPARISONS, ONE, ZERO, Expr, name, names_in, ops_in, walk

MOST_PIECES = 400


@dataclass(frozen=True)
class Piece:
    """The equations as lists of terms, where `zero` are 0, `positive` are above it, and each test has its truth."""

    equations: list[list[Term]]
    zero: tuple[str, ...] = ()
    positive: frozenset[str] = frozenset()
    tests: tuple[tuple[Expr, bool], ...] = ()
    implied: tuple[tuple[Expr, Expr], ...] = ()  # the tests that `positive` settles

    @property
    def roots(self) -> list[Expr]:
        return [term.value for terms in self.equations for term in terms]

    def with_nodes(self, nodes: Mapping[Expr, Expr]) -> "Piece":
        memo: dict[Expr, Expr] = {}
        equations = [[replace(x, value=replaced(x.value, nodes, memo)) for x in terms] for terms in self.equations]
        return replace(self, equations=equations)


class Cutter:
    """`others` gives a value to each name that is no variable."""

    def __init__(
        self, names: Sequence[str], signed: frozenset[str], others: Mapping[str, float], deadline: Deadline
    ) -> None:
        self.names, self.signed, self.deadline = names, signed, deadline
        draw = random.Random(0)
        self.somewhere = {key: draw.uniform(0.01, 0.1) for key in names} | dict(others)
        self.count = 0

    def pieces(self, piece: Piece) -> Iterator[Piece]:
        self.deadline.check()
        self.count += 1
        if self.count > MOST_PIECES:
            raise OutOfReach("the rates have too many switches")
        open_ = [key for key in self.names if key not in {*piece.zero, *piece.positive, *self.signed}]
        nodes = list(walk(*piece.roots))
        test = next((x for x in nodes if x.op in COMPARISONS and names_in(x) & {*self.names}), None)
        if key := self._singular(nodes, open_):
            yield from self._split(piece, key)
        elif test is not None:
            lone = next((x.data for x in test.args if x.op == "name"), None) if ZERO in test.args else None
            if lone in piece.positive:
                truth_of = simplified(test, {str(lone): ONE})
                side = piece.with_nodes({test: truth_of})
                yield from self.pieces(replace(side, implied=(*piece.implied, (test, truth_of))))
            elif lone in open_:
                yield from self._split(piece, str(lone))
            else:
                for truth in (True, False):
                    side = piece.with_nodes({test: ONE if truth else ZERO})
                    yield from self.pieces(replace(side, tests=(*piece.tests, (test, truth))))
        else:
            yield piece

    def _singular(self, nodes: Sequence[Expr], open_: Sequence[str]) -> str | None:
        """A variable of a divisor, or of the argument of a root or a logarithm, that vanishes with its variables."""
        corner = self.somewhere | dict.fromkeys(open_, 0.0)
        for node in nodes:
            if node.op in ("div", "log", "log10", "sqrt") or (node.op == "pow" and (whole_power(node) or -1) < 0):
                part = node.args[node.op == "div"]
                used = names_in(part) - {"pi"}
                if used & {*open_} and value_of(part, {key: corner[key] for key in used}) == 0:
                    return next(key for key in open_ if key in used)
        return None

    def face(self, piece: Piece, key: str) -> Piece | None:
        """The piece where a variable is 0, or None if a flux is infinite there."""
        rows = [[self._on_face(term, key) for term in terms] for terms in piece.equations]
        if any(term is None for terms in rows for term in terms):
            return None
        equations = [[term for term in terms if term and term.value is not ZERO] for terms in rows]
        return replace(piece, equations=equations, zero=(*piece.zero, key))

    def _split(self, piece: Piece, key: str) -> Iterator[Piece]:
        yield from self.pieces(replace(piece, positive=piece.positive | {key}))
        for face in self._faces(piece, key):
            yield from self.pieces(face)

    def _faces(self, piece: Piece, key: str) -> Iterator[Piece]:
        """A flux that is infinite where `key` is 0 may still vanish where another of its variables is 0 too."""
        self.deadline.check()
        if whole := self.face(piece, key):
            yield whole
            return
        stuck = next(x.value for terms in piece.equations for x in terms if self._on_face(x, key) is None)
        for other in self.names:
            if other in names_in(stuck) - {key, *piece.positive, *self.signed}:
                if part := self.face(piece, other):
                    yield from self._faces(part, key)
                piece = replace(piece, positive=piece.positive | {other})

    def _on_face(self, term: Term, key: str) -> Term | None:
        """A term where one variable is 0, by its limit if need be; None if that is infinite."""
        if term.per_head_of == key:
            return Term(ZERO)
        used = sorted(names_in(term.value) - {"pi"})
        if key not in used:
            return term
        tape, point = Tape([term.value], used), np.array([0.0 if x == key else self.somewhere[x] for x in used])
        if "call" in ops_in(term.value):
            return replace(term, value=simplified(term.value, {key: ZERO}))
        if math.isfinite(tape(point)[0]):
            return replace(term, value=simplified(self._with_limits(term.value, key, used, point), {key: ZERO}))
        limit = limit_at(tape, point, [used.index(key)])[0]
        if limit == 0:
            return Term(ZERO)
        if math.isinf(limit):
            return None
        return replace(term, value=_cancelled(term.value, key, self.deadline))

    def _with_limits(self, root: Expr, key: str, used: Sequence[str], point: Array) -> Expr:
        """A ratio that is 0/0 on the face may hide in the other branch of an `if`."""
        ratios = [x for x in walk(root) if x.op == "div" and key in names_in(x.args[1])] if "if" in ops_in(root) else []
        parts = Tape([part for ratio in ratios for part in ratio.args], used)(point).reshape(-1, 2)
        limits = {x: at_zero(x, [key], self.deadline) for x, own in zip(ratios, parts, strict=True) if not own.any()}
        return replaced(root, {x: limit for x, limit in limits.items() if limit is not None})


def _cancelled(root: Expr, key: str, deadline: Deadline) -> Expr:
    found = at_zero(root, [key], deadline)
    if found is None:
        raise OutOfReach(f"a rate has no value where {key} is 0")
    return found


def with_roots(piece: Piece) -> tuple[Piece, list[str]]:
    """Make fractional powers of a positive variable whole ones, of a new variable that is its root."""
    powers: dict[str, dict[Expr, tuple[int, int]]] = {}
    for node in walk(*piece.roots):
        if node.op in ("sqrt", "pow") and node.args[0].op == "name" and node.args[0].data in piece.positive:
            power = constant(node.args[1] if node.op == "pow" else ONE / 2)
            if power is not None and 1 < power.denominator <= 10:
                powers.setdefault(node.args[0].data, {})[node] = power.as_integer_ratio()
    added = []
    for key, nodes in powers.items():
        order, root = math.lcm(*(below for _, below in nodes.values())), name(f"#root {key}")
        piece = piece.with_nodes({node: root ** (above * order // below) for node, (above, below) in nodes.items()})
        equations = [*piece.equations, [Term(name(key)), Term(-(root**order))]]
        piece = replace(piece, equations=equations, positive=piece.positive | {root.data})
        added.append(root.data)
    return piece, added
