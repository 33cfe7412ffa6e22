"""What the benchmarks share: interleaved timing, whole processes, and the rows of the table."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass

ROUNDS = 3


@dataclass(frozen=True)
class Row:
    """`ratio` is this row's time over sojourn's in the same workload: above 1, sojourn is faster."""

    workload: str
    tool: str
    seconds: float | None = None
    ratio: float | None = None
    note: str = ""  # the error against a tight reference, or whatever else shows that the job is the same


def race(contenders, rounds=ROUNDS):
    """Each contender's best time and its answer, over interleaved rounds after one to warm up."""
    answers = {name: work() for name, work in contenders.items()}
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for name, work in contenders.items():
            start = time.perf_counter()
            work()
            best[name] = min(best[name], time.perf_counter() - start)
    return best, answers


def rows_of(workload, seconds, notes=None):
    """The first of `seconds` is sojourn's."""
    ours = next(iter(seconds.values()))
    return [Row(workload, name, value, value / ours, (notes or {}).get(name, "")) for name, value in seconds.items()]


def command(*words, **environment):
    """A contender that is a whole Python process, such as `command("-m", "sojourn", "--help")`."""
    line, variables = [sys.executable, *map(str, words)], os.environ | environment
    return lambda: subprocess.run(line, check=True, capture_output=True, text=True, env=variables).stdout


def peak_megabytes(*words):
    """Of such a process. It is started from a small one, since a child inherits its parent's peak."""
    probe = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(command("-c", probe, sys.executable, *words)()) / (1e6 if sys.platform == "darwin" else 1e3)


def markdown(rows, tool="tool", ratio="over the first"):
    """`tool` and `ratio` are headings. A column that no row fills is left out."""
    cells, last = [["", tool, "time", ratio, ""], ["---", "---", "--:", "--:", "---"]], None
    for row in rows:
        times = "" if row.ratio is None else f"{row.ratio:,.0f}" if row.ratio >= 100 else f"{row.ratio:.3g}"
        cells.append([row.workload * (row.workload != last), row.tool, _time(row.seconds), times, row.note])
        last = row.workload
    columns = [column for column in zip(*cells, strict=True) if any(column[2:])]
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))


def _time(seconds):
    if seconds is None:
        return ""
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"
