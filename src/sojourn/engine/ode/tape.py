"""What a run records for its reverse sweep.

The first item of a tape is its length. A record holds the run's own slots if its kind needs them, then a point, a
number and the kind, so that it can be read from the end.
"""

from sojourn.engine.ode.state import NO_DERIVATIVE, TAPE_FULL, Problem, Run, copy
from sojourn.jit import Floats, address, inline

# The number is the time at which a STEP ends, or which ROW it is. The kinds from ARRIVAL on hold slots.
STEP, ROW, DEPARTURE, ARRIVAL, JUMP, END = range(6)


@inline
def begin(p: Problem, run: Run) -> None:
    if address(p.tapes):
        p.tapes[run.index * p.tape_room] = 1.0


@inline
def record_size(p: Problem, kind: int) -> int:
    return p.size + 3 + (p.modes if kind >= ARRIVAL else 0)


@inline
def write(p: Problem, run: Run, kind: int, point: Floats, number: float) -> None:
    if address(p.tapes):
        _append(p, run, kind, point, number)


def _append(p: Problem, run: Run, kind: int, point: Floats, number: float) -> None:
    tape = p.tapes + run.index * p.tape_room
    start = int(tape[0])
    end = start + record_size(p, kind)
    if run.implicit or end > p.tape_room:
        run.status = NO_DERIVATIVE if run.implicit else TAPE_FULL
        return
    if kind >= ARRIVAL:
        copy(tape + start, run.slots + p.inputs, p.modes)
    copy(tape + (end - p.size - 3), point, p.size + 1)
    tape[end - 2], tape[end - 1], tape[0] = number, kind, end
