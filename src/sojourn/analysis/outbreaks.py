"""Whole outbreaks, run to their end from ever smaller seeds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn.analysis.rows import rows_at
from sojourn.analysis.runs import Array, Runs
from sojourn.longrun.final_size.outbreak import Outbreak
from sojourn.model.axes import summed
from sojourn.model.errors import InputError, Notice, RunError
from sojourn.model.expr import ONE, ZERO, Expr, name, num, total
from sojourn.model.irregular import Irregular
from sojourn.model.model import Kind, Model, Parameter
from sojourn.transforms.prepare import deterministic

SCALE = "#seed"  # the factor on the initial infected
SEEDS = (1e-10, 1e-14, 1e-20, 1e-40, 1e-80, 1e-160)  # as shares of the susceptibles
RTOL = 1e-10
AGREEMENT = 1e-7  # between two seeds, relatively
NOBODY = 1e-7  # a share below this that falls with the seed is 0
OVER = 1e-9  # of the infections: those in the last half of a run that has ended
GROWTH, LONGEST = 3, 1e15  # of the time that is run
_BY_A_RUN = "Look at a run with `sojourn solve`."


@dataclass(frozen=True)
class Limit:
    """`sizes` and `shares` are by element of the susceptible compartments, and NaN stands for no share.

    `change` is how far the last two seeds differed, if that was too far. `own` is the share from the model's own seed,
    if the population moves even without infection.
    """

    share: float
    sizes: dict[str, float]
    shares: dict[str, float]
    change: float | None
    own: float | None
    notices: list[Notice]


class Outbreaks:
    """One compiled model, whose seed is the model's own times a factor."""

    def __init__(self, outbreak: Outbreak, model: Model, **settings: Any) -> None:
        self.model, self._settings = model, settings
        axes, leaving = model.axes, {x.source for x in model.flows}
        routes = dict.fromkeys((x.source, x.target) for x in outbreak.infections)
        counts = {
            f"#{own[0]}": total(Expr("cumulative", (), f"{a}_to_{b}") for a, b in routes if a in own)
            for own in outbreak.populations()
        }
        carrying = [key for key in model.infected if key in leaving]
        columns = {"#carrying": total(summed(name(key), axes.get(key, ())) for key in carrying), **counts}
        self.runs = Runs(model, columns | {key: name(key) for key in model.names}, {}, [SCALE])
        self._counts, self._until = slice(1, len(columns)), 1.0
        self.places = {key: k for k, key in enumerate(self.runs.headings)}
        self.susceptible = [flat for key in outbreak.susceptible for flat in model.elements(key)]
        self.notices: list[Notice] = []

    def _rows(self, scale: float, until: float) -> Array:
        """At the start, halfway, a little before the end, and at the end."""
        rows = rows_at(until * np.array([0, 0.5, 0.9, 1]))
        outcome = self.runs.run(rows, np.array([[scale]]), rtol=RTOL, quick=False, rough_start=True, **self._settings)
        if outcome.failed[0]:
            raise self.runs.error(outcome, 0)
        self.notices = [*self.runs.notices(outcome, rows)]
        return np.asarray(outcome.table[0])

    def start(self, scale: float) -> dict[str, float]:
        return dict(zip(self.runs.headings, self._rows(scale, 1.0)[0].tolist(), strict=True))

    def without_infection(self) -> dict[str, float] | None:
        """Where the population comes to rest with no seed, or None if it does not move."""
        until, first, model = 1.0, self._counts.stop, self.model
        stays = {str(x.source) for x in model.flows if x.kind is Kind.AFTER and x.speed is None}
        timed = [self.places[flat] for key in stays for flat in model.elements(key)]
        while True:
            rows = self._rows(0.0, until)
            if rows[-1, 0] > 0 or rows[-1, self._counts].any():
                cause = "infection arises even with no seed, so an outbreak has no size of its own"
                remedy = "Switch off imports with --set, and list under `infected:` all that carries infection."
                raise InputError("E632", cause, remedy)
            start, half, _, end = rows[:, first:]
            waiting = (rows[0, timed] > 0) & (abs(rows[-1, timed] - rows[0, timed]) <= OVER * rows[0, timed])
            if abs(end - half).max() <= OVER * abs(start).max() and not waiting.any():
                moved = abs(end - start).max() > OVER * abs(start).max()
                return dict(zip(self.runs.headings[first:], end.tolist(), strict=True)) if moved else None
            if (until := until * GROWTH) > LONGEST:
                raise RunError("E633", "the population never comes to rest, even without infection", _BY_A_RUN)

    def ended(self, scale: float) -> tuple[Array, Array]:
        """The infections in each population, and how many have left each susceptible compartment."""
        places = [self.places[key] for key in self.susceptible]
        while self._until <= LONGEST:
            rows = self._rows(scale, self._until)
            carrying, counts, left = rows[:, 0], rows[:, self._counts], rows[:, places]
            quiet = (counts[-1] - counts[1] <= OVER * counts[-1].sum()).all()
            # Few cases may be a trough between two waves, or a seed that is still latent.
            gone = carrying[-1] <= OVER * max(carrying[0], counts[-1].sum()) and carrying[-1] <= max(carrying[2], 0)
            if (quiet and gone) or left[-1].sum() <= OVER * left[0].sum():
                return counts[-1], left[0] - left[-1]
            self._until *= GROWTH
        raise RunError("E633", f"the outbreak has not ended by t = {LONGEST:g}", _BY_A_RUN)


def _seeded(outbreak: Outbreak) -> Model:
    """With the seed as a multiple of the model's own. One that has none gets a case wherever infections arrive."""
    model, initial = outbreak.model, outbreak.dynamics.initial
    seed = {key: initial[key] for key in outbreak.infected}
    if not any(map(outbreak.is_on, seed.values())):
        seed |= {str(x.target): ONE for x in outbreak.infections}
    variables = [replace(x, initial=name(SCALE) * seed[x.name]) if x.name in seed else x for x in model.variables]
    parameters = (*model.parameters, Parameter(SCALE, ZERO))
    return deterministic(replace(model, variables=tuple(variables), parameters=parameters))


def limit_of(outbreak: Outbreak, **settings: Any) -> Limit:
    """`settings` are those of `Solver.run`."""
    model = _seeded(outbreak)
    if model.shapes:
        from sojourn.analysis.arrays import require_arrays

        if outbreak.others:
            raise Irregular(f"`{outbreak.others[0].flow.label}` moves susceptibles other than by infection")
        require_arrays(model, [*map(name, model.names)], [], [SCALE])
    outbreaks, own = Outbreaks(outbreak, model, **settings), None
    start = outbreaks.start(0.0)
    sizes = {key: start[key] for key in outbreaks.susceptible}
    everyone = sum(sizes.values())
    require_susceptibles(everyone)
    seeded = outbreaks.start(1.0)
    seed = sum(seeded[flat] for key in model.infected for flat in model.elements(key)) or 1.0
    if rested := outbreaks.without_infection():
        if model.shapes:
            raise Irregular("the population changes even without infection")
        own = outbreaks.ended(1.0)[0].sum() / sum(seeded[key] for key in sizes)
        variables = (
            x if x.name in model.infected else replace(x, initial=num(rested[x.name])) for x in model.variables
        )
        outbreaks = Outbreaks(outbreak, replace(model, variables=tuple(variables)), **settings)
    before, change = None, None
    for share in SEEDS:
        counts, left = outbreaks.ended(share * everyone / seed)
        found = np.append(counts.sum() / everyone, _shares(outbreak, sizes, counts, left))
        if before is not None:
            vanishing = (found < NOBODY) & (found <= before / 2 + OVER**2)
            gaps = np.nan_to_num(abs(found - before)) * ~vanishing
            change = float(gaps.max()) if (gaps > AGREEMENT * found + OVER).any() else None
            if change is None:
                found[vanishing] = 0
                break
        before = found
    whole, *shares = np.clip(found, 0, 1).tolist()
    return Limit(whole, sizes, dict(zip(sizes, shares, strict=True)), change, own, outbreaks.notices)


def require_susceptibles(count: float) -> None:
    if not count > 0:
        raise InputError("E632", "nobody is susceptible at the start", "Give the susceptibles a size in `initial:`.")


def _shares(outbreak: Outbreak, sizes: dict[str, float], counts: Array, left: Array) -> Array:
    """Infections belong to a compartment only if all of its population started there."""
    if outbreak.model.shapes:
        infections = dict(zip(sizes, left.tolist(), strict=True))
    else:
        filled = [[key for key in own if sizes[key]] for own in outbreak.populations()]
        infections = {own[0]: count for own, count in zip(filled, counts.tolist(), strict=True) if len(own) == 1}
    return np.array([infections[key] / size if size and key in infections else np.nan for key, size in sizes.items()])
