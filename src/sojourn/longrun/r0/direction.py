"""Whether the bifurcation at R0 = 1 is forward or backward (Castillo-Chavez and Song, 2004, theorem 4.1).

With w and v the right and left null vectors of the Jacobian, a = v D2f(w, w), and b is the derivative of v J w in the
parameter. The endemic branch leaves towards the side where infection dies out if a > 0. Only equilibria matter to
that, so stays and lags count by their rates at rest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.longrun.algebra import Deadline, tidy
from sojourn.longrun.autonomous import Autonomous, with_closed_clocks
from sojourn.longrun.balls import limit_at
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.linear import SAME_LIMIT
from sojourn.longrun.r0.effective import Matrix, solve
from sojourn.longrun.r0.formula import SECONDS, Formulas
from sojourn.longrun.rewriting import along, jacobian
from sojourn.longrun.tape import FEW, TINY, Array, Tape
from sojourn.model.expr import ONE, ZERO, Expr, name, names_in, substitute, total

NEUTRAL = 1e-7  # of the fastest rate: an eigenvalue that is 0
ROUNDING = 1e-10  # of a vector's largest entry
SINGULAR = 1e-11  # the least singular value of a scaled matrix
CANCELLED = 1e-8  # of its terms: a coefficient that is 0 but for the error of the threshold
NOISE = 1e-14  # of the fastest rate over the population: the same, where one term cancels within itself


class NoDirection(Exception):
    """The argument says why."""


@dataclass(frozen=True)
class Coefficients:
    """The infected entries of `w` add up to 1, and `v` has the product 1 with it."""

    a: float
    b: float
    w: Mapping[str, float]
    v: Mapping[str, float]


def _equations(flows: Autonomous) -> tuple[DenseSystem, dict[str, Expr]]:
    """At rest, with a conservation law in place of each that it makes redundant."""
    system = DenseSystem(flows)
    if (system.is_law & system.infected).any():
        raise NoDirection("a sum of the infected alone is conserved")
    return system, dict(
        zip(system.names, flows.with_some_infected(system.equations, flows.model.infected), strict=True)
    )


def _at(tape: Tape, point: Array, infected: Sequence[int]) -> Array:
    """From inside the region, where the way of approach does not matter."""
    if np.isfinite(values := tape(point)).all():
        near = point.copy()
        near[infected] = FEW  # which decides a kink at 0
        return np.where(abs((inside := tape(near)) - values) > FEW**0.5, inside, values)
    one, other = (limit_at(tape, point, infected, tilt) for tilt in (0, 1))
    if not (np.isfinite(one).all() and np.allclose(one, other, SAME_LIMIT, 0)):
        raise NoDirection("a rate has no second derivative at the disease-free state")
    return one


def _null_vector(matrix: Array, pace: float) -> Array:
    values, vectors = np.linalg.eig(matrix)
    if (count := (abs(values) <= NEUTRAL * pace).sum()) != 1:
        raise NoDirection("several types of infection reach the threshold together" if count else "no eigenvalue is 0")
    vector = vectors[:, abs(values).argmin()]
    vector = (vector / vector[abs(vector).argmax()]).real
    return np.where(abs(vector) > ROUNDING, vector, 0)


def _is_singular(matrix: Array) -> bool:
    scaled = matrix / (abs(matrix).max(axis=1, keepdims=True) + TINY)
    return bool(np.linalg.svd(scaled / (abs(scaled).max(axis=0) + TINY), compute_uv=False)[-1] < SINGULAR)


def coefficients(flows: Autonomous, state: Mapping[str, float], pace: float) -> Coefficients:
    """`flows` varies one parameter, and `state` has its value and the disease-free state at the threshold."""
    system, equations = _equations(flows)
    names, inputs, n = system.names, system.inputs, len(system.names)
    x, y = np.flatnonzero(system.infected), np.flatnonzero(~system.infected)
    point = np.array([state.get(key, 0.0) for key in inputs])
    slopes = _at(Tape(jacobian([*equations.values()], inputs), inputs), point, x.tolist()).reshape(n, n + 1)
    if (abs(slopes[np.ix_(x, y)]) > ROUNDING * pace).any():
        raise NoDirection("`infected:` is incomplete")
    if len(y) and _is_singular(slopes[np.ix_(y, y)]):
        raise NoDirection("the disease-free states form a continuum, so no endemic branch starts there")
    right, v = (_null_vector(matrix, pace) for matrix in (slopes[np.ix_(x, x)], slopes[np.ix_(x, x)].T))
    if (right < 0).any() or (v < 0).any():
        raise NoDirection("the mode that starts to grow is not positive")
    w, moved = np.zeros(n + 1), np.eye(n + 1)[n]  # the second is how the disease-free state follows the parameter
    w[x] = right / right.sum()
    v = v / (v @ w[x])
    noise = np.zeros(n + 1)
    if len(y):
        inverse = np.linalg.inv(slopes[np.ix_(y, y)])
        w[y], moved[y] = -(inverse @ slopes[y] @ np.transpose([w, moved])).T
        # A slope that is 0 at rest is a difference of rates, and so is known to their rounding only.
        noise[y] = SINGULAR * abs(inverse) @ (pace * abs(w[y]) * ~system.is_law[y])
    # Term by term, to tell a coefficient from what rounding leaves of 0.
    terms = [(term.value, weight) for k, weight in zip(x, v, strict=True) for term in flows.terms[names[k]] if weight]
    orders, steps = along(flows.with_some_infected([term for term, _ in terms], flows.model.infected), names, 1)
    tape = Tape(jacobian(orders[1], inputs), [*inputs, *steps])
    second = _at(tape, np.append(point, w[:n]), x.tolist()).reshape(len(terms), -1) * [[size] for _, size in terms]
    a, b = float((second @ w).sum()), float((second @ moved).sum())
    doubt = (abs(second) @ (CANCELLED * abs(w) + noise)).sum()
    if abs(a) <= max(doubt, NOISE * pace / abs(point[:n]).max(initial=1)):
        a = 0.0
    return Coefficients(
        a, b, dict(zip(names, w.tolist(), strict=False)), dict(zip(flows.model.infected, v, strict=True))
    )


@dataclass(frozen=True)
class Vectors:
    """The null vectors as formulas, each with one entry 1, and the second derivatives along `w`.

    `squares`, and the entries of `w` that are not infected, read those of `w` by the names in `steps`.
    """

    w: Mapping[str, Expr]
    v: Mapping[str, Expr]
    squares: Mapping[str, Expr]
    steps: Mapping[str, str]

    def written_out(self) -> dict[str, Expr]:
        return {key: substitute(x, {self.steps[k]: self.w[k] for k in self.v}) for key, x in self.w.items()}

    def a(self) -> Expr:
        w = {self.steps[key]: x for key, x in self.written_out().items()}
        return total(self.v[key] * substitute(x, w) for key, x in self.squares.items())


def vectors(flows: Autonomous, formulas: Formulas, found: Coefficients, varied: str) -> Vectors | None:
    """`flows` is generic. The formulas hold at the threshold, and `found` says which pivots are not 0 there."""
    system, equations = _equations(flows)
    names, infected = [*system.names], [*flows.model.infected]
    if {*names} != {*found.w}:
        return None
    first = jacobian([with_closed_clocks(x) for x in equations.values()], names)
    if (flat := formulas.there(first)) is None:
        return None
    n, others = len(names), [key for key in names if key not in infected]
    slopes = {(a, b): flat[i * n + j] for i, a in enumerate(names) for j, b in enumerate(names)}
    # A principal minor of a singular M-matrix is regular if it leaves out a type that both infects and is infected.
    # Leaving out the row of the varied parameter keeps that out of w.
    core = [key for key in infected if found.w[key] * found.v[key]]
    unit = next((i for i in core if varied in names_in(*(slopes[i, j] for j in infected))), core[-1])
    rest = [key for key in infected if key != unit]

    deadline, steps = Deadline(SECONDS), {key: f"#w{k}" for k, key in enumerate(names)}

    def solved(matrix: Matrix, sides: Sequence[Expr], keys: Sequence[str]) -> dict[str, Expr]:
        return {
            key: tidy(row[0], deadline) for key, row in zip(keys, solve(matrix, [[-x] for x in sides]), strict=True)
        }

    w = {unit: ONE} | solved([[slopes[i, j] for j in rest] for i in rest], [slopes[i, unit] for i in rest], rest)
    v = {unit: ONE} | solved([[slopes[j, i] for j in rest] for i in rest], [slopes[unit, i] for i in rest], rest)
    step = {key: x if (x := w.get(key)) is ONE or x is ZERO else name(steps[key]) for key in names}
    rows = _pivoted([[formulas.value(slopes[i, j]) for j in others] for i in others], others)
    sides = [total(slopes[i, j] * step[j] for j in infected) for i in rows]
    w |= solved([[slopes[i, j] for j in others] for i in rows], sides, others)
    second = jacobian([first[names.index(i) * n + j] for i in infected for j in range(n)], names)
    places = [(i, j, k) for i in infected for j in names for k in names]
    kept = {at: x for at, x in zip(places, second, strict=True) if x is not ZERO and at[1] <= at[2]}
    if (weights := formulas.there([*kept.values()])) is None:
        return None
    squares = dict.fromkeys(infected, ZERO)
    for x, (i, j, k) in zip(weights, kept, strict=True):
        squares[i] += (1 + (j != k)) * x * step[j] * step[k]
    squares = {key: tidy(x, deadline) for key, x in squares.items()}
    return Vectors({key: w[key] for key in names}, {key: v[key] for key in infected}, squares, steps)


def _pivoted(values: Sequence[Sequence[float]], keys: Sequence[str]) -> list[str]:
    """An order of the rows in which elimination meets no pivot that is 0."""
    matrix, left, order = np.array(values, float), [*range(len(keys))], []
    for j in range(len(keys)):
        sizes = abs(matrix[left, j]) / (abs(matrix[left]).max(axis=1) + TINY)
        order.append(left.pop(int((sizes >= NEUTRAL * sizes.max()).argmax())))
        with np.errstate(all="ignore"):
            matrix[left] -= np.outer(matrix[left, j] / matrix[order[-1], j], matrix[order[-1]])
    return [keys[k] for k in order]
