"""What a paper's section on R0 has beside the number. None of it is worked out until it is read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.longrun.algebra import Deadline, OutOfReach, tidy
from sojourn.longrun.autonomous import Autonomous
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.symbolic import reduced_jacobian
from sojourn.longrun.formulas import text
from sojourn.longrun.hurwitz import Undecided, hurwitz
from sojourn.longrun.matrices import zero_roots
from sojourn.longrun.r0 import direction
from sojourn.longrun.r0.dense import generation_of
from sojourn.longrun.r0.effective import Matrix, next_generation
from sojourn.longrun.r0.formula import MOST_INFECTED, SECONDS, Formulas, in_rows
from sojourn.longrun.r0.generation import Generation
from sojourn.longrun.r0.past import with_exits
from sojourn.longrun.r0.result import R0
from sojourn.longrun.r0.threshold import nearest_crossing, threshold_formula
from sojourn.longrun.rewriting import length, simplified
from sojourn.longrun.signs import Signs
from sojourn.longrun.tape import FEW, Array, Tape, solve_each
from sojourn.model.expr import ZERO, Expr, names_in, ops_in

MOST_IN_SYMBOLS = 12  # infected for K, and variables for the Jacobian and the direction
MOST_UNASKED = 40  # variables, for a direction without --threshold
MOST_COUPLED = 4  # infected, for Routh-Hurwitz conditions in full, and for `backward_if` without --threshold
MOST_EXPANDED = 1000  # nodes: a longer `a` is not multiplied out
LONGEST_CONDITION = 50_000  # nodes, which only a program reads
SAME = 1e-6  # relatively, of a formula and its number

Numbers = list[list[float]]


@dataclass(frozen=True)
class Matrices:
    """By the letters F, V and K. In `formulas` a compartment stands for its value in `state`."""

    formulas: Mapping[str, Matrix | None]
    values: Mapping[str, Numbers | None]


@dataclass(frozen=True)
class Stability:
    """At the disease-free state. `zeros` eigenvalues are 0 since it is one of a continuum.

    With `by_r0`, R0 must be below 1 beside `stable_if` (van den Driessche and Watmough, 2002, theorem 2).
    """

    variables: Sequence[str]
    jacobian: Matrix
    stable_if: Sequence[Expr] | None
    zeros: int
    by_r0: bool = False


@dataclass(frozen=True)
class Crossing:
    """R0 = 1, as one parameter varies. `backward_if` has the sign of `a`, or else `reason` says why there is none."""

    parameter: str | None = None
    value: float | None = None
    a: float | None = None
    b: float | None = None
    reason: str | None = None
    backward_if: Expr | None = None  # with `threshold` and the state still to be put in
    threshold: Expr | None = None
    vectors: direction.Vectors | None = None
    state: Mapping[str, Expr] | None = None

    @property
    def direction(self) -> str | None:
        return None if not self.a else "backward" if self.a > 0 else "forward"


class Workings:
    """Of one result. Its formulas keep the name of each compartment whose own formula is long."""

    def __init__(self, result: R0) -> None:
        self.result, self.model = result, replace(result._model, infected=result.infected)
        self.lacking = (
            "the rates are periodic" if result.period is not None
            else "the strata are not written out" if self.model.shapes
            else "there is no disease-free state" if result.disease_free is None
            else None
        )  # fmt: skip

    @cached_property
    def generation(self) -> Generation:
        return generation_of(self.model, self.result.infected, self.result.at)

    @cached_property
    def point(self) -> Array:
        if self.result.at is not None:  # a run gives more than the state
            return np.asarray(self.generation.settled(self.generation.rows({}))[0])
        values = {**self.generation.flows.values, **(self.result.disease_free or {})}
        return np.array([values[key] for key in self.generation.inputs])

    @cached_property
    def formulas(self) -> Formulas:
        return Formulas(self.generation, self.point, named=True)

    @cached_property
    def matrices(self) -> Matrices | None:
        m = len(self.result.infected)
        if self.lacking or m > MOST_INFECTED or not self.generation.has_split or self.generation.capped:
            return None
        generation, deadline = self.generation, Deadline(SECONDS)
        rows = dict(zip(generation.entries, in_rows(generation.f, m), strict=True))
        entries = [*(x for k in range(m) for x in rows.get(k, [ZERO] * m)), *generation.v]
        formulas: dict[str, Matrix | None] = dict.fromkeys("FVK")
        values: dict[str, Numbers | None] = dict.fromkeys("FVK")
        if (flat := self.formulas.there(entries)) is not None:
            f, v = (in_rows([tidy(x, deadline) for x in part], m) for part in (flat[: m * m], flat[m * m :]))
            formulas |= {"F": f, "V": v}
            if m <= MOST_IN_SYMBOLS and all(v[k][k] is not ZERO for k in range(m)):
                formulas["K"] = [[tidy(x, deadline) for x in row] for row in next_generation(f, v, range(m))]
        if not generation.flows.has_unknowns:
            numbers = Tape(flat or entries, generation.inputs)(self.point).reshape(2, m, m) + 0.0
            k = numbers[0] @ solve_each(numbers[1:], np.eye(m)[None])[0] + 0.0
            values = {
                key: x.tolist() if np.isfinite(x).all() else None for key, x in zip("FVK", (*numbers, k), strict=True)
            }
        return Matrices(formulas, values) if any([*formulas.values(), *values.values()]) else None

    @cached_property
    def stability(self) -> Stability | None:
        if self.lacking or self.result.at is not None or len(self.model.names) > MOST_IN_SYMBOLS:
            return None
        if (flows := self.generation.flows).memories or self.generation.capped:
            return None
        variables, rows = reduced_jacobian(DenseSystem(flows))
        if not variables or (flat := self.formulas.there([x for row in rows for x in row])) is None:
            return None
        deadline = Deadline(SECONDS)
        matrix = in_rows([tidy(x, deadline) for x in flat], len(variables))
        try:
            # Eigenvalues of the infected that are 0 are no continuum, and leave the conditions undecided.
            places = [k for k, key in enumerate(variables) if key not in self.model.infected]
            zeros = zero_roots([[matrix[i][j] for j in places] for i in places], deadline) if places else 0
        except OutOfReach:
            return None
        try:
            own = hurwitz([[matrix[i][j] for j in places] for i in places], deadline, zeros) if places else ()
            if self.result.r0 and self.matrices and (v := self.matrices.formulas["V"]):
                # While the infected die out without new infections, the rest is R0 < 1.
                return Stability(
                    variables, matrix, (*own, *hurwitz([[-x for x in row] for row in v], deadline)), zeros, True
                )
            few = len(self.result.infected) <= MOST_COUPLED
            return Stability(variables, matrix, hurwitz(matrix, deadline, zeros) if few else None, zeros)
        except (OutOfReach, Undecided):
            return Stability(variables, matrix, None, zeros)

    @cached_property
    def r0(self) -> Expr | None:
        """Names for the state may give a formula where there was none, though not for many types of case."""
        if self.lacking or not (
            self.result.formula or (self.result.r0 is not None and len(self.generation.entries) <= 2)
        ):
            return None
        return self.formulas.r0(self.result.r0)

    @cached_property
    def below_one(self) -> list[Expr] | None:
        """What is positive while R0 is below 1."""
        parts, found = [self.r0] if self.r0 else [], []
        for part in parts:  # which grows
            if part.op == "max":
                parts += part.args
            else:
                found.append(1 - (part.args[0] if part.op == "sqrt" else part))
        return found or None

    def stable_if(self) -> list[str | None] | None:
        found = self.stability
        if found is None or found.stable_if is None or (found.by_r0 and self.below_one is None):
            return None
        return (self.texts([[*found.stable_if, *((self.below_one or ()) if found.by_r0 else ())]]) or [[]])[0]

    def _transmission(self) -> str | None:
        """The parameter that most plainly scales the new infections, and does nothing else."""
        generation, rising = self.generation, {k: x for k, x in (self.result.elasticities or {}).items() if x and x > 0}
        elsewhere = names_in(*generation.v, *generation.start)

        def rank(key: str) -> tuple[bool, bool, bool]:
            is_factor = any(x is not ZERO and simplified(x, {key: ZERO}) is ZERO for x in generation.f)
            return key in elsewhere, not is_factor, abs(rising[key] - 1) > SAME

        return min((key for key in rising if key in names_in(*generation.f)), key=rank, default=None)

    def _threshold(self) -> tuple[str, float]:
        result = self.result
        if result.threshold:
            if result.threshold.value is None:
                raise direction.NoDirection(f"`{result.threshold.parameter}` has no threshold")
            return result.threshold.parameter, result.threshold.value
        if len(self.model.names) > MOST_UNASKED or not (result.r0 and (key := self._transmission())):
            raise direction.NoDirection("it needs a parameter to vary, which --threshold names")

        def excess(values: Array) -> Any:
            return self.generation.r0(self.generation.rows({key: values})) - 1

        current, power = self.generation.flows.values[key], (result.elasticities or {})[key] or 1
        guess = current * result.r0 ** -round(min(1 / power, 4))
        if abs(excess(np.array([guess]))[0]) < 1e-13:
            return key, guess
        if (value := nearest_crossing(excess, key, current, None, True, [], coarse=True)[0]) is None:
            raise direction.NoDirection("it needs a parameter to vary, which --threshold names")
        return key, value

    @cached_property
    def crossing(self) -> Crossing:
        found = Crossing()
        try:
            if reason := self.lacking or (self.result.at is not None and "the rates are held at one time"):
                raise direction.NoDirection(reason)
            if self.generation.flows.has_unknowns:
                raise direction.NoDirection("a function is `unknown`")
            key, value = self._threshold()
            found = Crossing(key, value)
            if with_exits(self.model, self.model.infected) is not self.model:
                raise direction.NoDirection("nobody leaves the infected, so there is no endemic equilibrium")
            return self._crossed(found, key, value)
        except direction.NoDirection as stop:
            return replace(found, reason=str(stop))

    def _crossed(self, found: Crossing, key: str, value: float) -> Crossing:
        generation = self.generation
        if key not in generation.flows.parameters:
            generation = generation_of(self.model, self.result.infected, None, [key])
        point = generation.settled(generation.rows({key: value}))[0]
        state = dict(zip(generation.inputs, point.tolist(), strict=True))
        few = point.copy()
        few[generation.places] = FEW  # where a rate per head is 0 / 0
        numbers = direction.coefficients(Autonomous(self.model, [key]), state, generation.linear.pace(few))
        found = replace(found, a=numbers.a, b=numbers.b)
        if not numbers.a:
            found = replace(found, reason="a is 0, so terms of higher order decide")
        if len(numbers.w) > MOST_IN_SYMBOLS or not (self.result.threshold or len(numbers.v) <= MOST_COUPLED):
            return found
        formulas = Formulas(generation, point, named=True)
        if (vectors := direction.vectors(generation.flows, formulas, numbers, key)) is None:
            return found
        # A threshold that moves a compartment which stands by name cannot be solved for with that name held.
        held = formulas.state is not None and key not in names_in(*formulas.named.values())
        threshold = threshold_formula(formulas if held else Formulas(generation, point), key, value)
        solved = {key: threshold} if held and threshold and "sqrt" not in ops_in(threshold) else {}
        w, v = vectors.written_out(), vectors.v
        right, left = (np.array([formulas.value(x[key]) for key in self.model.infected]) for x in (w, v))
        whole = vectors.a()
        if numbers.a and not math.isclose(
            formulas.value(whole) / (right.sum() * (left @ right)), numbers.a, rel_tol=SAME
        ):
            return found
        if length(whole) <= MOST_EXPANDED:
            whole = Signs(self.model, Deadline(SECONDS)).essential(simplified(whole, solved))
        known = None if formulas.state is None else formulas.named
        return replace(found, backward_if=whole, threshold=threshold, vectors=vectors, state=known)

    def threshold(self) -> Expr | None:
        """The formula of the one that was asked for."""
        found = self.result.threshold
        if self.lacking or not (found and found.formula):
            return None
        if self.crossing.threshold:
            return self.crossing.threshold
        generation = generation_of(self.model, self.result.infected, self.result.at, [found.parameter])
        point = generation.settled(generation.rows({} if found.value is None else {found.parameter: found.value}))[0]
        return threshold_formula(Formulas(generation, point), found.parameter, found.value)

    def texts(self, rows: Matrix | None) -> list[list[str | None]] | None:
        """In the parameters alone, where the disease-free state has a formula."""
        if rows is None:
            return None
        return [[self.formulas.text(simplified(x, self.formulas.named)) for x in row] for row in rows]

    def backward_if(self) -> str | None:
        found = self.crossing
        if found.backward_if is None or (found.state is None and names_in(found.backward_if) & {*self.model.names}):
            return None
        whole = simplified(found.backward_if, found.state)
        if found.threshold and found.parameter:
            whole = simplified(whole, {found.parameter: simplified(found.threshold, found.state)})
        return text(whole, LONGEST_CONDITION)
