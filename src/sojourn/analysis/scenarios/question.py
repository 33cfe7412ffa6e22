"""From settings and draws to a model for each scenario, with every check that needs no run."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

from sojourn.analysis.rows import Rows
from sojourn.analysis.runs import Array
from sojourn.language.changes import Changes
from sojourn.language.dependencies import Dependence
from sojourn.language.settings import ORIGIN
from sojourn.language.values import check_values
from sojourn.model.calendar import when
from sojourn.model.dynamics import Dynamics
from sojourn.model.errors import Error, InputError, Notice
from sojourn.model.expr import SUMMARIES, Expr, walk
from sojourn.model.model import Model
from sojourn.transforms.inputs import as_inputs
from sojourn.transforms.paths import step_of, unchosen, used_paths
from sojourn.transforms.scenarios import at_values, needed, under, with_sources

BASELINE = "baseline"
TRIED_DRAWS = 5  # a scenario that is valid in none of them is refused


@contextmanager
def within(scenario: str) -> Iterator[None]:
    """An error inside names the scenario."""
    try:
        yield
    except Error as error:
        span = error.span and replace(error.span, file=error.span.file.replace(ORIGIN, "--scenario"))
        remedy = error.remedy.replace("Give one --set for each name.", "Put `;` between two settings.")
        raise type(error)(error.code, f"in `{scenario}`, {error.cause}", remedy, span) from None


@dataclass(frozen=True, eq=False)
class Question:
    """`rows` is None if nothing needs solving. The result's table holds their bands, or else each draw's summaries."""

    model: Model
    changes: Mapping[str, Changes]
    draws: Mapping[str, Array]
    rows: Rows | None
    columns: Mapping[str, Expr]  # the compartments or their totals, then those that were added
    added: tuple[str, ...]
    summaries: Mapping[str, Expr]
    banded: bool
    dates: str | None = None  # the heading of a column of dates
    leap: float | None = None  # of random runs

    @property
    def count(self) -> int:
        """Of the draws; with none, the model's own values are one."""
        return max(map(len, self.draws.values()), default=1)

    @cached_property
    def _led(self) -> tuple[Model, tuple[str, ...]]:
        return with_sources(*as_inputs(self.model, self.draws, "--draws"))

    @property
    def inputs(self) -> dict[str, Array]:
        """The draws, by the parameters that take them in `models`."""
        return dict(zip(self._led[1], self.draws.values(), strict=True))

    def _at(self, model: Model, draw: int) -> Model:
        return at_values(model, {key: float(x[draw]) for key, x in self.inputs.items()})

    @cached_property
    def models(self) -> dict[str, Model]:
        """The baseline first. Each stands at the first draw."""
        found = {BASELINE: self._at(self._led[0], 0)}
        for key, changes in self.changes.items():
            with within(key):
                found[key] = under(found[BASELINE], changes)
        return found

    def checked(self) -> list[Notice]:
        """Refuses what cannot be run, and warns of what has no effect."""
        asked, used = [*self.columns.values(), *self.summaries.values()], set[str]()
        notices, known = [*self.model.notices], {*self.model.notices}
        for key, model in self.models.items():
            with within(key):
                self._require_constant(model)
                found = self._check_values(model)
            notices += [replace(x, message=f"in `{key}`, {x.message}") for x in found if x not in known]
            known.update(found if key == BASELINE else ())
            used |= (own := needed(model, asked))
            if changes := self.changes.get(key):
                notices += _without_effect(key, {*changes.values, *changes.functions} - {*model.names}, own)
        noise = unchosen(self.model, self.draws)
        idle = (
            key for key, source in zip(self.draws, self.inputs, strict=True) if source not in used and key not in noise
        )
        return notices + [Notice("W507", f"nothing that was asked for depends on `{key}`") for key in idle]

    def held_level(self) -> Iterator[Notice]:
        """A warning for each walk that deterministic runs go past the end of."""
        model = self._led[0]
        for path in (x for x in used_paths(model) if x.walks and self.rows):
            assert self.rows
            if path.count(step := step_of(model, path), self.rows.until, at_end=False) > len(path.known):
                cause = f"the walk `{path.name}` is held level from {when(step * len(path.known), model.calendar)} on"
                remedy = "Take the draws from a fit with --forecast, or give --runs"
                yield Notice("W914", f"{cause}, so the intervals leave out its later steps. {remedy}")

    def _require_constant(self, model: Model) -> None:
        """A parameter in a summary may have come to change during the run."""
        check = Dependence(Dynamics(model))
        for heading, summary in self.summaries.items():
            times = (x for node in walk(summary) if node.op in SUMMARIES for x in node.args[1:])
            for root in (summary, *times):
                check.constant(root, f"`{heading}` is one number, so it", None, "Take it at one time, with `value`.")

    def _check_values(self, model: Model) -> list[Notice]:
        """A draw that fails alone is no reason to refuse the rest."""
        errors = []
        for draw in range(0, self.count, -(-self.count // TRIED_DRAWS)):
            try:
                return check_values(Dynamics(self._at(model, draw)), strict_ranges=False)
            except InputError as error:
                errors.append(error)
        raise errors[0]


def _without_effect(scenario: str, changed: set[str], used: set[str]) -> Iterator[Notice]:
    """Some strata of a name may well be unused."""
    for key in sorted({x.partition("[")[0] for x in changed} - {x.partition("[")[0] for x in changed & used}):
        cause = f"`{scenario}` sets `{key}`, and nothing that was asked for depends on it"
        yield Notice("W360", f"{cause}. A name that is drawn, or set, does not follow its formula")
