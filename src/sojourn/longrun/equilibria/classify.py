"""What kind of equilibrium a state is."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sojourn.longrun.algebra import Deadline, tidy
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.proof import Found
from sojourn.longrun.formulas import text
from sojourn.longrun.stability import APPROXIMATE, NEGLIGIBLE, Spectrum, eigenvalues, spectrum
from sojourn.longrun.tape import FEW, Array, Tape
from sojourn.model.errors import Notice
from sojourn.model.expr import Expr

JUMP = 1e-8  # a relative change across a switch that is more than rounding
ACROSS = 1e-12  # the relative step to the other side of a switch
DRAINED = 1e-30  # a rate of emptying that does not fall with what is left


@dataclass(frozen=True)
class Continuum:
    """`state` gives every variable from the `free` ones. With one of those, `range` is where it may lie, and
    `attracts` the parts of that range that draw nearby states in."""

    free: tuple[str, ...]
    state: Mapping[str, str | None]
    range: tuple[float, float] | None
    attracts: tuple[tuple[float, float], ...] | None
    _formulas: Mapping[str, Expr] = field(repr=False)


@dataclass(frozen=True)
class Equilibrium:
    """On a continuum, all but `family` describe the one state that is given."""

    state: Mapping[str, float]
    kind: str | None
    stability: str | None
    type: str | None
    eigenvalues: tuple[complex, ...]
    continuum: bool
    family: Continuum | None = None


def classify(system: DenseSystem, found: Found, notices: list[Notice]) -> Equilibrium:
    state = system.state_of(found.state)
    where = ", ".join(f"{key} = {value:.6g}" for key, value in itertools.islice(state.items(), 6))
    own = spectrum(system.linear, found.state, held(system, found.state))
    stability, type_ = own.stability, own.type
    if others := _across_kinks(system, found.state):
        agreed = all(other.stability == stability for other in others)
        stability, type_ = stability if agreed else None, None
        verdict = "Each side taken alone has this stability" if agreed else "The sides differ, so it has no label"
        notices.append(Notice("W611", f"the equilibrium at {where} lies on a kink of a rate. {verdict}"))
    elif stability is None:
        notices.append(Notice("W611", f"eigenvalues do not settle the stability of the equilibrium at {where}"))
    if not own.exact:
        notices.append(APPROXIMATE)
    kind = system.kind_of(found.state)
    family = _continuum(system, found) if found.free else None
    return Equilibrium(state, kind, stability, type_, tuple(own.values.tolist()), found.continuum, family)


def held(system: DenseSystem, point: Array) -> set[str]:
    """The empty compartments that would be emptied again at a finite rate, as by `total up to`."""
    found = set()
    for k in np.flatnonzero((point[: len(system.names)] == 0) & ~system.signed) if system.switches else ():
        moved = point.copy()
        moved[k] = FEW
        if system.changes(moved)[k] < -DRAINED:
            found.add(system.names[k])
    return found


def has_jumps(system: DenseSystem) -> bool:
    """Whether a rate jumps at a switch, judged by halving the way between states on different sides of one."""
    if not system.switches:
        return False
    draw, scale = np.random.default_rng(0), abs(np.nan_to_num(system.initial([]))).sum() or 1.0
    states = scale * 10 ** draw.uniform(-7, 0.3, (60, len(system.names)))
    for a, b in itertools.pairwise(states):
        sides = system.sides(a)
        if sides == system.sides(b):
            continue
        for _ in range(64):
            a, b = ((a + b) / 2, b) if system.sides((a + b) / 2) == sides else (a, (a + b) / 2)
        with np.errstate(invalid="ignore"):  # a rate may be infinite there
            if abs(system.changes(a) - system.changes(b)).max() > JUMP * abs(system.changes(a)).max():
                return True
    return False


def _across_kinks(system: DenseSystem, state: Array) -> list[Spectrum]:
    """The spectra on the other sides of any switches that pass through the state."""
    if not system.switches:
        return []
    seen, own = {system.sides(state)}, system.linear.at(state).matrix
    fixed, found = held(system, state), []
    for k, step in itertools.product(np.flatnonzero(state), (ACROSS, -ACROSS)):
        moved = state.copy()
        moved[k] *= 1 + step
        if (sides := system.sides(moved)) not in seen:
            seen.add(sides)
            jumps = abs(system.changes(moved)).max() > JUMP * system.linear.pace(state) * abs(state).max()
            if jumps:
                found.append(Spectrum(np.array([np.nan], complex), None, exact=True))
            elif not np.allclose(system.linear.at(moved).matrix, own, rtol=JUMP, atol=1e-10 * abs(own).max()):
                found.append(spectrum(system.linear, moved, fixed))
    return found


def _continuum(system: DenseSystem, found: Found) -> Continuum:
    deadline = Deadline(1)
    formulas = {key: text(tidy(formula, deadline)) for key, formula in found.formulas.items()}
    if found.span is None or not all(map(math.isfinite, found.span)):
        return Continuum(found.free, formulas, found.span, None, found.formulas)
    tape, (low, high) = Tape([*found.formulas.values()], found.free), found.span

    def attracts(value: float) -> bool:
        state = tape([value])
        real = eigenvalues(system.linear.at(state), system.linear.false_zeros).real
        small = NEGLIGIBLE * system.linear.pace(state) * (1000 if system.flows.memories else 1)
        return bool((real <= small).all() and (real >= -small).sum() <= 1)

    grid = np.linspace(low, high, 33)
    grid[[0, -1]] += np.array([1e-9, -1e-9]) * (high - low)
    verdicts = [attracts(value) for value in grid]
    ends = [low] * verdicts[0]
    for k in np.flatnonzero(np.diff(verdicts)):
        a, b = grid[k], grid[k + 1]
        for _ in range(32):
            a, b = ((a + b) / 2, b) if attracts((a + b) / 2) == verdicts[k] else (a, (a + b) / 2)
        ends.append(float(f"{a:.8g}"))
    ends += [high] * verdicts[-1]
    return Continuum(found.free, formulas, found.span, tuple(zip(ends[::2], ends[1::2], strict=True)), found.formulas)
