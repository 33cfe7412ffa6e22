"""Equilibria as formulas in the parameters, with the Jacobian and the Routh-Hurwitz conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sojourn.longrun.algebra import (
    Deadline,
    Field,
    OutOfReach,
    Poly,
    Ratio,
    coefficients,
    generators,
    tidy,
)
from sojourn.longrun.autonomous import Autonomous, Term, with_closed_clocks
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.elimination import Case, Eliminator
from sojourn.longrun.equilibria.pieces import Cutter, Piece
from sojourn.longrun.formulas import at_zero, printable
from sojourn.longrun.hurwitz import Undecided, hurwitz
from sojourn.longrun.matrices import roots_of
from sojourn.longrun.rewriting import exact, jacobian, replaced, simplified, with_ifs
from sojourn.longrun.signs import Signs
from sojourn.model.calculus import SLOPES, derivative
from sojourn.model.expr import ONE, ZERO, Expr, make, name, names_in, ops_in, total


@dataclass(frozen=True)
class Solution:
    """`state` is in terms of the parameters and of the variables in `free`, at which each of `conditions` is 0.

    `solves` has the conditions that were solved to give a closed form. `valid_if` are the sides of switches.
    `general`, `jacobian` and `stable_if` are in terms of the variable that was solved for.
    """

    state: Mapping[str, Expr]
    free: tuple[str, ...] = ()
    conditions: tuple[Expr, ...] = ()
    solves: tuple[Expr, ...] = ()
    valid_if: tuple[Expr, ...] = ()
    stable_if: tuple[Expr, ...] | None = None
    general: Mapping[str, Expr] | None = None
    sides: Mapping[Expr, Expr] | None = None  # the truth of each switch, in terms of the state
    jacobian: tuple[tuple[Expr, ...], ...] | None = None
    undecided: bool = False  # whether eigenvalues cannot show that it is stable

    @property
    def dimension(self) -> int:
        """Above 0 on a continuum."""
        return max(len(self.free) - len(self.conditions), 0)

    def on_its_side(self, matrix: Sequence[Sequence[Expr]]) -> Sequence[Sequence[Expr]]:
        """With the branch of each switch that holds here."""
        return [[replaced(with_ifs(x), self.sides) for x in row] for row in matrix] if self.sides else matrix


def solutions(
    flows: Autonomous,
    names: Sequence[str],
    terms: Sequence[Sequence[Term]],
    deadline: Deadline,
    zero: Sequence[str] = (),
) -> list[Solution]:
    """Of some equations in these variables, where those in `zero` are 0."""
    values = flows.values
    signed = frozenset([*(x.name for x in flows.model.variables if x.signed), *(k for k, x in values.items() if x < 0)])
    whole = Piece([[replace(x, value=with_ifs(with_closed_clocks(x.value))) for x in row] for row in terms])
    cutter, found = Cutter(names, signed, values, deadline), []
    faces = [whole]
    for key in zero:
        faces = [face for piece in faces if (face := cutter.face(piece, key))]
    if zero:
        signs = Signs(flows.model, deadline)
        faces = [x.with_nodes({root: simplified(signs.decided(root)) for root in x.roots}) for x in faces]
    try:
        for piece in (part for face in faces for part in cutter.pieces(face)):
            last = frozenset(flows.model.infected)
            eliminator = Eliminator(piece, names, signed, last, deadline, _finish, generic=True)
            found += eliminator.solve(eliminator.start)
    except RecursionError:
        raise OutOfReach("the model is too large") from None
    return found


def _finish(eliminator: Eliminator[Solution], case: Case) -> list[Solution]:
    field, names, formulas = eliminator.field, eliminator.unknown_names(case), eliminator.formulas(case)
    deadline = field.deadline
    general = {key: tidy(formulas[key], deadline) for key in eliminator.names}
    conditions = tuple(tidy(field.expression(poly, plain=True), deadline, formulas) for poly in case.equations)
    sides = {test: ONE if truth else ZERO for test, truth in eliminator.piece.tests}
    tests = [simplified(test if truth is ONE else make("not", test), formulas) for test, truth in sides.items()]
    sides |= eliminator.piece.implied
    roots = []
    if len(names) == len(conditions) == 1:
        (k,) = case.unknowns
        roots = closed_forms(conditions[0], names[0], deadline)
        # With rising powers of one sign and then the other, only the larger root can be positive (Descartes).
        signs = [eliminator.sign(part, case)[0] for part in coefficients(case.equations[0], k) if not part.is_zero()]
        polynomial = not any(case.reads.get(other) for other in generators(case.equations[0]))
        if polynomial and k in eliminator.unsigned and signs[0] * signs[-1] < 0:
            roots = roots[:1]
    conditions = tuple(_without_roots(x, formulas) for x in conditions)
    if not roots:
        state = {key: _without_roots(x, formulas) for key, x in general.items()}
        free = tuple(key.removeprefix("#root ") for key in names)
        valid_if = tuple(_without_roots(x, formulas) for x in tests)
        return [Solution(state, free, conditions, valid_if=valid_if, sides=sides)]
    return [
        Solution(
            {key: tidy(x, deadline, {names[0]: root}) for key, x in general.items()},
            solves=conditions,
            valid_if=tuple(simplified(x, {names[0]: root}) for x in [*tests, *_real_root(names[0])]),
            general={key: _without_roots(x, formulas) for key, x in general.items()},
            sides=sides,
        )
        for root in roots
    ]


def _real_root(key: str) -> list[Expr]:
    return [make("gt", name(key), 0)] if key.startswith("#root ") else []


def _without_roots(root: Expr, formulas: Mapping[str, Expr]) -> Expr:
    """Write the stand-in for a variable's root as that root."""
    for key in [key for key in names_in(root) if key.startswith("#root ")]:
        base = key.removeprefix("#root ")
        order = formulas[base].args[1].data
        written = make("sqrt", name(base)) if order == 2 else name(base) ** ((ZERO + 1) / order)
        root = simplified(replaced(root, {name(key) ** order: name(base)}), {key: written})
    return root


def closed_forms(condition: Expr, key: str, deadline: Deadline) -> list[Expr]:
    """The solutions of a linear or quadratic equation, or of one that Lambert's W or a logarithm solves."""
    field = Field([condition], deadline, [key], rounded=False)
    poly = field(condition).above
    atoms = [k for k in generators(poly) if k and key in names_in(field.symbols[k])]
    if not atoms:
        parts = coefficients(poly, 0)
        return roots_of(field, [Ratio.reduced(part, parts[-1]) for part in reversed(parts)])
    atom = field.symbols[atoms[0]]
    if len(atoms) > 1 or atom.op != "exp" or poly.degrees()[atoms[0]] != 1 or poly.degrees()[0] > 1:
        return []
    slope = derivative(atom.args[0], key)
    if key in names_in(slope):
        return []
    offset = simplified(atom.args[0], {key: ZERO})
    (p0, p1), (q0, q1) = (_linear(field, part) for part in coefficients(poly, atoms[0]))
    if p1 is ZERO and q1 is ZERO:
        return [tidy((make("log", -(p0 / q0)) - offset) / slope, deadline)]
    if q1 is ZERO:  # divide by the exponential, so that the unknown multiplies it
        (p0, p1), (q0, q1), slope, offset = (q0, q1), (p0, p1), -slope, -offset
    if p1 is not ZERO:
        return []
    # (q1 x + q0) exp(slope x + offset) = -p0
    shift = tidy(q0 / q1, deadline)
    argument = tidy(-(slope * p0 / q1) * make("exp", slope * shift - offset), deadline)
    return [tidy(make("lambertw", argument, branch) / slope, deadline) - shift for branch in (0, -1)]


def _linear(field: Field, poly: Poly) -> list[Expr]:
    return [*(field.expression(part, plain=True) for part in coefficients(poly, 0)), ZERO, ZERO][:2]


def reduced_jacobian(system: DenseSystem) -> tuple[list[str], list[list[Expr]]]:
    """In the variables that the conservation laws leave free."""
    names, n = system.names, len(system.names)
    kept = [key for key in names if key not in system.dependent]
    entries = jacobian([system.flows.equations[key] for key in kept], names)
    rows = []
    for i in range(len(kept)):
        by = dict(zip(names, entries[i * n : (i + 1) * n], strict=True))
        tied = [total(by[x] * exact(ties[key]) for x, ties in system.dependent.items() if key in ties) for key in kept]
        rows.append([by[key] + more for key, more in zip(kept, tied, strict=True)])
    return kept, rows


def jacobian_at(
    matrix: Sequence[Sequence[Expr]], state: Mapping[str, Expr], signs: Signs, deadline: Deadline
) -> tuple[tuple[Expr, ...], ...] | None:
    """None if an entry has no limit there."""
    zeros = [key for key, value in state.items() if value is ZERO]
    others = {key: value for key, value in state.items() if value is not ZERO}
    rows = [[at_zero(simplified(entry, others), zeros, deadline) for entry in row] for row in matrix]
    if any(entry is None for row in rows for entry in row):
        return None
    return tuple(tuple(tidy(signs.decided(entry), deadline) for entry in row if entry is not None) for row in rows)


@dataclass(frozen=True)
class Symbolic:
    """What could not be had is None, and `gaps` says why."""

    solutions: tuple[Solution, ...]
    variables: tuple[str, ...]
    jacobian: tuple[tuple[Expr, ...], ...] | None
    stable_if: tuple[Expr, ...] | None
    gaps: tuple[str, ...]

    @property
    def conditions(self) -> list[Expr]:
        return list(dict.fromkeys(x for one in self.solutions for x in (*one.solves, *one.conditions)))


def symbolic(system: DenseSystem, seconds: float) -> Symbolic:
    """Half of the time goes to the equilibria, and half to their stability."""
    found, gaps = _all_solutions(system, Deadline(seconds / 2))
    if system.flows.memories:
        gaps.append("with `after`, `lag` or `weighted` there is no Jacobian, since stability depends on the past")
        return Symbolic(tuple(found), (), None, None, tuple(gaps))
    deadline, conditions = Deadline(seconds / 2), None
    kept, entries = reduced_jacobian(system)
    matrix = [[tidy(x, deadline) for x in row] for row in entries]
    if any(ops_in(entry) & SLOPES and not printable(entry) for row in matrix for entry in row):
        gaps.append("the derivative of a function of a duration has no formula here, so what holds one is left out")
    signs = Signs(system.model, deadline)
    found = [
        replace(x, jacobian=jacobian_at(x.on_its_side(matrix), x.general or x.state, signs, deadline)) for x in found
    ]
    for k, one in enumerate(found):
        try:
            if one.jacobian is not None:  # a continuum has an eigenvalue 0 for each of its dimensions
                found[k] = replace(one, stable_if=hurwitz(one.jacobian, deadline, one.dimension))
        except OutOfReach as stop:
            gaps.append(f"the conditions for the stability of equilibrium {k + 1} are not written out in full: {stop}")
        except Undecided:
            found[k] = replace(one, undecided=True)
            cause = "a Routh-Hurwitz condition is 0 for all parameters, so eigenvalues cannot show that it is stable"
            gaps.append(f"equilibrium {k + 1} has no conditions for its stability: {cause}")
    try:
        if any(not (x.dimension or x.undecided) for x in found):  # or else no equilibrium could meet them
            conditions = hurwitz(matrix, deadline)
    except OutOfReach as stop:
        gaps.append(f"the Routh-Hurwitz conditions are left out: {stop}")
    except Undecided:
        pass  # which is said of each equilibrium
    return Symbolic(tuple(found), tuple(kept), tuple(map(tuple, matrix)), conditions, tuple(gaps))


def _all_solutions(system: DenseSystem, deadline: Deadline) -> tuple[list[Solution], list[str]]:
    infected, found, gaps = system.model.infected, [], []
    try:
        if infected:
            found = solutions(system.flows, system.names, system.terms, deadline, infected)
        others = solutions(system.flows, system.names, system.terms, deadline)
        found += [x for x in others if not infected or any(x.state[key] is not ZERO for key in infected)]
    except OutOfReach as stop:
        gaps.append(f"the equations are given as they stand, since solving them stopped: {stop}")
        found.append(Solution({key: name(key) for key in system.names}, system.names, tuple(system.equations)))
    return found, gaps
