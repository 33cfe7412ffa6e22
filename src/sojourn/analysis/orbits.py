"""The paths of a phase portrait, each as rows of two compartments. A `box` has the low and high end of each."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.integrate import LSODA

from sojourn.analysis.rows import rows_at
from sojourn.analysis.runs import Array, runs_of
from sojourn.longrun.cycles import search
from sojourn.longrun.cycles.result import Cycle
from sojourn.longrun.equilibria.plane import Plane
from sojourn.longrun.equilibria.result import Equilibria
from sojourn.model.errors import Error
from sojourn.model.expr import name
from sojourn.model.model import Model
from sojourn.model.recent import recent
from sojourn.system.system import System

ROWS = 4000
SETTLING, MOST_TURNS = 50, 20  # times the slowest rate's time; times the slowest oscillation
LONGEST = 5.0  # of a path within the box, in its sides: a longer spiral hides the rest
ASIDE = 1e-6  # of the box: where a separatrix starts from its saddle
MOST_STEPS, POINTS_IN_STEP = 1500, 3
NEGLIGIBLE = 1e-9  # an eigenvalue against the largest, or a part of its eigenvector


def cycles_around(result: Equilibria) -> tuple[Cycle, ...]:
    """They are sought only if some equilibrium could lie within one, and if no stay or lag makes that slow."""
    if not System(result._system.model).may_need_integrals() and any(
        x.type in ("focus", "saddle-focus") or (x.stability, x.type) == ("unstable", "node") for x in result.equilibria
    ):
        return _cycles(result._system.model)
    return ()


@recent
def _cycles(model: Model) -> tuple[Cycle, ...]:
    try:
        return search.cycles(model, None).cycles
    except Error:  # the portrait is worth having without them
        return ()


def from_the_start(result: Equilibria, names: Sequence[str], box: Array) -> Array:
    """A run of the whole model. It has no rows if that fails."""
    roots = np.array([z for x in result.equilibria for z in x.eigenvalues if np.isfinite(z) and z], complex)
    rates, turns = (abs(part[part != 0]) for part in (roots.real, roots.imag))
    times = [*([SETTLING / rates.min()] if len(rates) else []), *(MOST_TURNS * 2 * np.pi / turns[:1])]
    runs = runs_of(result._system.model, {key: name(key) for key in names}, {})
    path = runs.run(rows_at(np.linspace(0, min(times, default=SETTLING), ROWS)), rtol=1e-7).table[0]
    return _trimmed(path[np.isfinite(path).all(axis=1)], box)


def separatrices(result: Equilibria, plane: Plane, box: Array) -> Iterator[tuple[Array, bool]]:
    """The manifolds of each saddle in the order of time, and whether each is a stable one.

    Only a plane that holds the whole flow has them: elsewhere a stable manifold is no curve. One that runs along an
    empty compartment's axis is left out.
    """
    system, sides = plane.system, np.ptp(box, axis=1)
    for one in (x for x in result.equilibria if plane.exact and x.type == "saddle" and not x.continuum):
        state = np.array([*one.state.values()])
        if not np.isfinite(jacobian := system.jacobian_at(state)).all():
            continue
        roots, vectors = np.linalg.eig(jacobian)
        for root, vector in zip(roots, vectors.real.T, strict=True):
            if root.imag or abs(root) < NEGLIGIBLE * abs(roots).max() or abs(vector[plane.places]).max() < NEGLIGIBLE:
                continue
            step = ASIDE * vector / abs(vector[plane.places] / sides).max()
            for start in (state + step, state - step):
                if ((start > NEGLIGIBLE * abs(step).max()) | system.signed)[plane.places].all():
                    path = _followed(plane, start, float(root.real), box)
                    yield (path[::-1], True) if root.real < 0 else (path, False)


def _followed(plane: Plane, start: Array, rate: float, box: Array) -> Array:
    """Backwards if the rate is negative, which the engine cannot do."""
    sides, changes = np.ptp(box, axis=1), plane.system.changes
    # Relative accuracy carries a path through a deep trough, but a signed variable may cross 0.
    floor = np.where(plane.system.signed, 1e-9, 1e-40) * abs(start).max()
    floor[[k for k in range(len(start)) if k not in plane.places]] = 1e-9 * abs(start).max()
    solver, points = LSODA(lambda _, x: changes(x), 0, start, 1e6 / rate, rtol=1e-8, atol=floor), [start[None]]
    for _ in range(MOST_STEPS):
        if solver.step() or not np.isfinite(solver.y).all():
            break
        points.append(solver.dense_output()(np.linspace(solver.t_old, solver.t, POINTS_IN_STEP + 1)[1:]).T)
        if solver.status != "running" or (abs(solver.y[plane.places] - box.mean(axis=1)) > 10 * sides).any():
            break
    return _trimmed(np.concatenate(points)[:, plane.places], box)


def _trimmed(path: Array, box: Array) -> Array:
    steps = np.diff(np.clip(path, box[:, 0], box[:, 1]), axis=0) / np.ptp(box, axis=1)
    return path[: 1 + np.searchsorted(np.cumsum(np.hypot(*steps.T)), LONGEST)]
