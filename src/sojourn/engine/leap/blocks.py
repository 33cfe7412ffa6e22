"""A model that is ready to leap: its code for each size, the memory of a thread, and its faults in words."""

import functools
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.jump import state
from sojourn.engine.jump.failures import invalid_duration, of_flow, outside_series, wrong_rate
from sojourn.engine.jump.memory import aligned
from sojourn.engine.jump.plan import Constants, require_flows, run_in_words, with_inputs_kept
from sojourn.engine.leap import draws, loop, scheme
from sojourn.engine.leap.code import Code, code_of
from sojourn.engine.leap.constants import Array, initial_values, outline
from sojourn.engine.leap.schedule import Schedule, Scheduler, class_count
from sojourn.engine.leap.scheme import Column, Lowering, Meaning, Scheme
from sojourn.jit import Library
from sojourn.model import calendar
from sojourn.model.axes import size_of
from sojourn.model.errors import Error, InputError, RunError
from sojourn.model.expr import Expr, names_in
from sojourn.model.model import Model

LANES = 64  # runs in a block, unless there are many
BLOCK_NUMBERS = 8192  # counts in a block, so that it stays in the processor's cache
MOST_CLASSES = 20_000_000  # in a block, over all strata
_COMPILING = threading.RLock()


@functools.cache
def kernels() -> Library:
    return Library([loop.whole_runs, loop.move, loop.reorder], purpose="the leaps")


class Leaper:
    """The `inputs` are parameters whose values come later, as rows. It can be pickled."""

    def __init__(
        self,
        model: Model,
        inputs: Sequence[str],
        columns: Sequence[Column],
        summaries: Sequence[Expr] | None,
        leap: float,
        rows: tuple[Array, float, float],
    ) -> None:
        """`rows` are the times, `since` and `until` of a `Planner`. After any `summaries` come the events."""
        self._question = model, inputs, columns, summaries, leap, rows
        require_flows(model)
        self.model, self.inputs, self._columns, self._summaries = (
            with_inputs_kept(model, inputs),
            inputs,
            columns,
            summaries,
        )
        system, constants = Meaning(self.model), Constants(self.model, inputs)
        system.require_leaps()
        asked = [*(x for x, _ in columns), *(summaries or ())]
        self.scheduler = Scheduler(system, constants, asked, leap, *rows)
        self._initial = [constants.formula(constants.dynamics.initial[key]) for key in model.names]
        self.initial_values, self.outline = initial_values(self.model, self._initial, inputs), outline(self.model)
        self.shape = len(rows[0]), sum(size_of(axes) for _, axes in columns)
        self._schemes: dict[object, Scheme] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Leaper, self._question

    def classes(self, schedule: Schedule, reaches: Mapping[str, float]) -> tuple[tuple[str, int], ...]:
        return tuple((key, class_count(schedule.times, reach)) for key, reach in reaches.items())

    def scheme(self, own: bool, classes: tuple[tuple[str, int], ...], most_lanes: int = LANES) -> Scheme:
        """`own` says whether runs differ in their inputs."""
        with _COMPILING:
            if (key := (own, classes, most_lanes)) not in self._schemes:
                model = self.model
                size = model.size + sum(count * size_of(model.axes.get(x, ())) for x, count in classes)
                lanes = 1 << max(BLOCK_NUMBERS // size, 1).bit_length() - 1
                lanes = min(max(lanes, 1 if model.shapes else draws.WIDTH), most_lanes)
                if size * lanes > MOST_CLASSES:
                    cause = f"the stays would need {size:,} classes of age, and the limit is {MOST_CLASSES // lanes:,}"
                    raise InputError("E353", cause, "Give a longer --leap, or write a long stay as stages.")
                lowering = Lowering(model, self.inputs, own, lanes, dict(classes))
                found = lowering.scheme(self._columns, self._summaries or (), self._summaries is not None)
                self._schemes[key] = found
            return self._schemes[key]

    def idle(self, made: Scheme) -> list[str]:
        """The inputs that nothing depends on."""
        roots = [*self._initial, *(x for _, stage in made.stages for x in stage.expressions)]
        used = names_in(*roots) | self.scheduler.timing
        return [key for key in self.inputs if key not in used]

    def block(self, made: Scheme, schedule: Schedule, stop: NDArray[np.int64], means: bool = False) -> Any:
        with _COMPILING:
            code: Code = code_of(made)
            kernels()
        work, slots, lanes = aligned(code.size), code.slots, made.run.size
        work[:] = code.work

        def at(keys: Sequence[str]) -> int:
            return slots[keys[0]].start if keys and keys[0] in slots else 0

        block = loop.Block(
            **code.addresses,
            **schedule.fields,
            x=aligned(code.state_size),
            work=work,
            source=draws.Source(streams=aligned(draws.STREAM_WORDS), queue=aligned(draws.QUEUE_WORDS), means=means),
            lanes=lanes,
            stop=stop,
            input_count=len(self.inputs),
            value_count=len(self.inputs) + self.model.size,
            shared=len(made.shared) == len(self.inputs),
            inputs_at=at(made.shared),
            faults_at=at(["@fault"]),
            due_at=at(["@due 0"]),
            pulse_count=made.pulse_count,
            ages_at=code.ages_at,
            class_count=code.most_classes,
            columns_at=at(made.columns),
            column_count=self.shape[1],
            summaries_at=at(made.summaries),
            summary_count=len(made.summaries),
            state_size=code.state_size,
        )
        vars(block)["code"] = code  # which must outlive it
        return block

    def failure(self, made: Scheme, s: Any, each: int = 0) -> Error:
        t = float(s.work[loop.TIME])
        when = f"at {calendar.when(t, self.model.calendar)} in {run_in_words(s.run + s.lane, each)}"
        if s.fault == loop.STOPPED:
            return RunError("E808", f"the run was stopped {when}")
        fault, flow, culprit = made.faults[s.fault - 1]
        match fault:
            case state.WRONG_RATE | scheme.NEGATIVE_RATE:
                return outside_series([culprit], t) or wrong_rate(flow, fault == scheme.NEGATIVE_RATE, when)
            case scheme.INVALID_DURATION:
                return invalid_duration(flow)
            case scheme.NEGATIVE_NOISE:
                cause = f"the `sd` of a `noise` in `{flow.label}` is negative {when}"
                return InputError("E211", cause, "Make it 0 or more.", flow.span)
            case scheme.TOO_MANY_PEOPLE:
                cause = f"`{flow.label}` has brought more people than can be counted {when}"
                return RunError("E808", cause, "Shorten the run, or use `solve`.", flow.span)
        return of_flow(flow, fault, when)
