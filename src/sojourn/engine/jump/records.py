"""What a random run keeps of its course, for latches, `new` and summaries: slots, and how each is renewed."""

from sojourn.engine.jump.state import SAME_TIME
from sojourn.model.dynamics import latched
from sojourn.model.expr import TIME, Expr, make, name

Assignments = tuple[tuple[str, Expr], ...]
"""Slots to set all at once."""


class Records:
    """`records` are made for each stretch of length `@span`. `marks` are made at each row, and at the `mark_times`."""

    def __init__(self) -> None:
        self.latches: dict[str, Expr] = {}
        self.records: dict[str, Expr] = {}
        self.marks: dict[str, Expr] = {}
        self.mark_times: list[Expr] = []
        self.peaks: dict[Expr, int] = {}

    def latch(self, on: Expr, off: Expr) -> Expr:
        slot = f"@latch {len(self.latches)}"
        self.latches[slot] = latched(on, off, name(slot))
        return self.latches[slot]

    def gain(self, whole: Expr, key: str) -> Expr:
        """Since the last row that is not only for summaries."""
        before = name(f"@before {key}")
        self.marks[before.data] = make("if", name("@span"), whole, before)
        return whole - before

    def summary(self, op: str, subject: Expr, other: Expr) -> Expr:
        if op == "final":
            return subject
        if op == "value":
            slot = f"@value {len(self.marks)}"
            self.mark_times.append(other)
            self.marks[slot] = make("if", make("le", make("abs", TIME - other), SAME_TIME * TIME), subject, name(slot))
            return name(slot)
        if op == "time_above":
            slot = f"@time above {len(self.records)}"
            self.records[slot] = name(slot) + make("gt", subject, other) * name("@span")
            return name(slot)
        k = self.peaks.setdefault(subject, len(self.peaks))
        best = name(f"@peak {k}")
        higher = make("and", make("not", make("le", subject, best)), make("eq", subject, subject))
        self.records[f"@peak {k}"] = make("if", higher, subject, best)
        self.records[f"@peak_time {k}"] = make("if", higher, TIME, name(f"@peak_time {k}"))
        return name(f"@{op} {k}")
