"""Medians, intervals, and differences draw by draw."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn.analysis.rows import with_dates
from sojourn.analysis.runs import Array
from sojourn.analysis.scenarios.question import BASELINE, Question
from sojourn.analysis.scenarios.running import LEVELS, Course, simulated, solved
from sojourn.engine import cluster
from sojourn.model.errors import InputError, Notice
from sojourn.model.result import Columns, Result

FEWEST_FOR_INTERVAL = 40  # with fewer, not one run is expected beyond each end
ENDS = ("", "_low", "_high")  # of headings, for the LEVELS


@dataclass(frozen=True)
class Failure:
    """`draw` counts the rows of the draws from 1."""

    scenario: str
    draw: int
    message: str


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Scenarios(Result):
    """`outcomes` leads from a summary and a scenario to its `median`, `interval`, `mean` and `difference`."""

    _verb = "scenarios"
    _question: Question
    _courses: Mapping[str, Course]
    _runs: int  # random ones for each draw; 0 if the runs are deterministic
    outcomes: Mapping[str, Mapping[str, Mapping[str, Any]]]
    failed: tuple[Failure, ...]
    seed: int | None

    @property
    def _count(self) -> int:
        """Of the runs of each scenario."""
        return self._question.count * max(self._runs, 1)

    def _json(self) -> dict[str, Any]:
        failed = [vars(failure) for failure in self.failed]
        return {"outcomes": self.outcomes, "table": self._columns(), "failed": failed, "seed": self.seed}

    def _columns(self) -> Columns:
        question, names = self._question, np.array([*self._courses], object)
        if not (question.banded and question.rows):
            runs = np.tile(np.arange(self._count), len(names))
            keys = {"scenario": names.repeat(self._count), "draw": runs // max(self._runs, 1) + 1}
            keys |= {"run": runs + 1} if self._runs else {}
            values = np.concatenate([x.summaries for x in self._courses.values()])
            return keys | dict(zip(question.summaries, values.T, strict=True))
        times, bands = question.rows.times, np.concatenate([x.bands for x in self._courses.values()], axis=1)
        table = {"scenario": names.repeat(len(times)), "t": np.tile(times, len(names))}
        table |= {key + end: bands[j, :, k] for k, key in enumerate(question.columns) for j, end in enumerate(ENDS)}
        return with_dates(table, question.model.calendar, question.dates)


def scenarios(question: Question, runs: int, seed: int, workers: int | None, notices: Sequence[Notice]) -> Scenarios:
    """With no `runs`, each draw is solved."""
    _require_distinct_headings(question)
    notices = [*notices, *question.checked(), *(() if runs else question.held_level())]
    found = simulated(question, runs, seed, workers) if runs else solved(question, workers)
    courses = dict(zip(question.models, found, strict=True))
    baseline, each = courses[BASELINE].summaries, max(runs, 1)
    outcomes = {
        heading: {
            key: _spread(x.summaries[:, k]) | {"difference": _spread(x.summaries[:, k] - baseline[:, k])}
            for key, x in courses.items()
        }
        for k, heading in enumerate(question.summaries)
    }
    return Scenarios(
        _question=question,
        _courses=courses,
        _runs=runs,
        outcomes=outcomes,
        failed=tuple(Failure(key, run // each + 1, why) for key, x in courses.items() for run, why in x.failed.items()),
        seed=seed if runs else None,
        warnings=(*notices, *_standing(courses, each), *cluster.notices()),
    )


def _require_distinct_headings(question: Question) -> None:
    banded = ["t", *(key + end for key in question.columns for end in ENDS), *filter(None, [question.dates])]
    seen = {"scenario"}
    for heading in banded if question.banded else ["draw", "run", *question.summaries]:
        if heading in seen:
            raise InputError("E351", f"the table would have two columns `{heading}`", "Give one another name.")
        seen.add(heading)


def _spread(values: Array) -> dict[str, Any]:
    known = values[~np.isnan(values)]
    known = known if len(known) else values  # as where no draw has a value under both of two scenarios
    median, low, high = np.quantile(known, LEVELS).tolist()
    return {"median": median, "interval": (low, high), "mean": float(known.mean())}


def _standing(courses: Mapping[str, Course], each: int) -> Iterator[Notice]:
    count = len(courses[BASELINE].summaries)
    rough = [x for course in courses.values() for x in course.notices if x.code == "W512"]
    yield from rough[:1]
    for key, course in courses.items():
        yield from (replace(x, message=f"in `{key}`, {x.message}") for x in course.notices if x not in rough)
        if course.failed:
            run, why = next(iter(course.failed.items()))
            cause = f"in `{key}`, {len(course.failed):,} of {count:,} runs have no value and are left out"
            yield Notice("W362", f"{cause}, which may bias its figures. The first is draw {run // each + 1}: {why}")
    if 1 < count < FEWEST_FOR_INTERVAL:
        yield Notice("W361", f"a 95% interval from {count} runs is too narrow. Give {FEWEST_FOR_INTERVAL} or more")
