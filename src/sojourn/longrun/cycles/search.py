"""The verb `cycles`.

Long runs find the stable cycles. For the others, an equilibrium that oscillates is damped until it is a Hopf point, and
the cycles that are born there are followed until the damping is 0 again. No parameter of the model need be chosen.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sojourn.longrun.cycles import refining
from sojourn.longrun.cycles.births import Focus, beside_focus, modes
from sojourn.longrun.cycles.following import Step, steps_from
from sojourn.longrun.cycles.forcing import Forced, forced
from sojourn.longrun.cycles.orbit import Orbit
from sojourn.longrun.cycles.propagator import Propagator
from sojourn.longrun.cycles.result import Cycle, Cycles
from sojourn.longrun.cycles.settling import Settled, part_of, primitive, settle, starts_around
from sojourn.longrun.cycles.shooting import Free, Solved, solved
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equilibria.locate import locate
from sojourn.longrun.tape import Array
from sojourn.model.errors import InputError, Notice
from sojourn.model.flatten import flatten
from sojourn.model.model import Model
from sojourn.transforms.prepare import deterministic, links_of

MOST_COMPARTMENTS = 120
STARTS, PROOF_SECONDS = 46, 1.0
MOST_PAIRS, MOST_STEPS = 2, 150  # of eigenvalues at one equilibrium; along the family of each
REACH, STRONG = 0.3, 3.0  # the most damping: beyond the equilibrium's, over its frequency; and over one period
UNRESOLVED = 0.01  # the error of the approximation in age at which a family is left
LEAST_TURNING = 0.3  # an eigenvalue's imaginary part over its real part
LONGEST, LONGEST_WITH_AGES = 40.0, 2.5  # times the period at the equilibrium
DEEPEST = 1e-200  # a trough
ROWS, DECIMALS = 512, 9  # of an orbit; of a multiplier


def require_room(model: Model) -> None:
    if model.size > MOST_COMPARTMENTS:
        cause = f"the model has {model.size:,} compartments, and cycles are sought in up to {MOST_COMPARTMENTS}"
        raise InputError("E606", cause, "Merge strata, or look at a long run of `solve`.")


def cycles(model: Model, period: float | None) -> Cycles:
    require_room(model)
    require_room(closed := deterministic(flat := flatten(model)))
    forcing = forced(closed, (), None, period)
    propagator, values = Propagator(forcing, np.zeros((1, 0))), np.zeros(0)
    with np.errstate(all="ignore"):
        states = _equilibria(forcing, propagator)
        found = settled(propagator, values, states, STARTS)
        if found.error and not found.cycles:
            raise found.error
        notices = [*closed.notices, *forcing.notices, *[restlessness()] * found.restless]
        for state in () if found.has_continuum else states:
            notices += _around(propagator, state, found)
        _add_halves(found)
        listed, errors = _refined([x for x in found.cycles if not x.orbit.is_constant and x.is_known])
        if marginal := [x for x in listed if x.stability == "marginal"]:
            listed = [x for x in listed if x not in marginal[1:]]
            cause = "a cycle has a multiplier of size 1, so it is at a bifurcation or is one of a continuum"
            notices.append(Notice("W624", f"{cause}. Only one such cycle is listed"))
        return Cycles(
            _model=closed,
            _links=links_of(flat, closed),
            cycles=tuple(
                map(
                    _cycle,
                    sorted(
                        listed, key=lambda x: (float(f"{x.orbit.period:.6g}"), np.ptp(x.orbit.extremes, axis=0).sum())
                    ),
                )
            ),
            period=float(propagator.period(values[None])[0]) or None,
            left_out=propagator.tallies,
            warnings=tuple(
                dict.fromkeys(
                    [*notices, *negative_rates(x.orbit for x in listed), *refining.inaccuracy(errors, "the cycles")]
                )
            ),
        )


def in_compartments(propagator: Propagator, system: DenseSystem, state: Array) -> Array:
    """An equilibrium, with the initial value of what it leaves out."""
    initial = dict(zip(propagator.compartments, propagator.initial(propagator.rows[0]), strict=False))
    return np.array(
        [*(initial | {key: x for key, x in zip(system.names, state, strict=False) if key in initial}).values()]
    )


def _equilibria(forcing: Forced, propagator: Propagator) -> list[Array]:
    if not forcing.has_equilibria:
        return []
    found = locate(system := DenseSystem(forcing.flows), (), {}, PROOF_SECONDS).found
    return [in_compartments(propagator, system, x.state) for x in found if not x.continuum]


def settled(propagator: Propagator, values: Array, states: Sequence[Array], count: int) -> Settled:
    """Runs that do not settle may only show that the approximation in age is too coarse."""
    if propagator.dimension < 2 and not (propagator.forced.period or propagator.has_events):
        return Settled()
    found = settle(propagator, starts_around(propagator, values, states, count))
    if (found.restless or found.error) and refining.can_refine(propagator, refining.CHEAP):
        return settled(propagator.finer, values, states, count)
    return found


def restlessness(where: str = "") -> Notice:
    cause = f"some long runs{where} settle on no equilibrium and on no cycle that was found"
    return Notice("W623", f"{cause}: they may be chaotic, quasi-periodic or very slow")


def negative_rates(orbits: Iterable[Orbit]) -> Iterator[Notice]:
    for orbit in orbits:
        if flow := orbit.propagator.backwards(*orbit.sample(ROWS), orbit.values):
            where = "".join(
                f" at {key} = {x:.6g}" for key, x in zip(orbit.propagator.flows.parameters, orbit.values, strict=True)
            )
            yield Notice(
                "W627", f"the rate of `{flow.label}` is negative along a cycle{where}, which `solve` would refuse"
            )
            return


def _around(propagator: Propagator, state: Array, found: Settled) -> Iterator[Notice]:
    centre, roots, _ = modes(propagator, state, values := np.zeros(0))
    pairs = sorted(roots[roots.imag > LEAST_TURNING * abs(roots.real)].tolist(), key=lambda x: -x.real)
    for root in pairs[:1] + [x for x in pairs[1:MOST_PAIRS] if x.real > -0.02 * x.imag]:
        reach = abs(root.real) + REACH * root.imag
        free, focus = Free(-reach, reach, centre, root.real), Focus(state, values, root)
        start = beside_focus(propagator, focus, free)
        last: Step | None = None
        for last in itertools.islice(steps_from(start) if start else (), MOST_STEPS):
            if last.values[0] * last.values[1] <= 0 and (cycle := solved(last.at_value(0.0))):
                found.add(primitive(cycle))
            if propagator.forced.effort.is_past():
                yield Notice("W624", "the search for unstable cycles became too costly, and was cut short")
                return
            if (orbit := last.end.orbit).is_constant or last.error > UNRESOLVED:
                break
            if (
                _is_spent(last)
                or orbit.period > (LONGEST if propagator.exact else LONGEST_WITH_AGES) * focus.period
                or orbit.nodes[orbit.nodes > 0].min(initial=1) < DEEPEST
            ):
                break
        if last and abs(last.values[1]) < 1e-5 * root.imag and last.end.orbit.period > 1.5 * focus.period:
            cause = f"a cycle with a period of over {last.end.orbit.period:.4g} may pass too close to a saddle"
            yield Notice("W624", f"{cause} to be resolved")


def _is_spent(step: Step) -> bool:
    """Whether the damping is strong and rising, or has settled away from 0 while the period grows."""
    damping, growth = abs(step.values[1]), step.b.tangent[-2]
    is_strong = damping > abs(step.values[0]) and damping * step.end.orbit.period > STRONG
    return bool(is_strong or (growth > 0.3 and abs(step.b.tangent[-1]) < 1e-3 * damping * growth))


def _add_halves(found: Settled) -> None:
    """A cycle that was born by doubling has an unstable one of half its period beside it."""
    for cycle in found.cycles:  # which grows meanwhile
        if not cycle.orbit.multiple % 2 and (half := solved(part_of(cycle.orbit, 2))):
            found.add(primitive(half))


def _refined(found: Sequence[Solved]) -> tuple[list[Solved], list[float]]:
    """One that a finer approximation does not have is left out."""
    kept, errors = Settled(), []
    for cycle, error in map(refining.refined, found):
        errors.append(error)
        if error != np.inf:
            kept.add(cycle)
    return kept.cycles, errors


def _cycle(found: Solved) -> Cycle:
    orbit, keys = found.orbit, found.orbit.propagator.compartments
    low, high = (dict(zip(keys, x.tolist(), strict=True)) for x in orbit.extremes)
    # The others belong to the approximation in age.
    count = len(found.multipliers) if orbit.propagator.exact else len(orbit.propagator.contents) + 4
    values = found.multipliers[: count + (found.multipliers[count - 1 : count].imag > 0).sum()]
    times, states = orbit.sample(ROWS * max(orbit.multiple // 2, 1))
    table = {"t": times, **dict(zip(keys, states.T, strict=True))}
    return Cycle(orbit.period, found.stability, tuple((values.round(DECIMALS) + 0).tolist()), low, high, table)
