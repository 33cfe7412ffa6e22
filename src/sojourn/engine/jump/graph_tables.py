"""The fixed fields of a `Graph`: a dependency graph at the model's parameter values, as arrays."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.jump.process import Process
from sojourn.engine.jump.state import FIRST, SUM
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import Expr


def ints(values: Iterable[int]) -> NDArray[np.int64]:
    return np.fromiter(values, np.int64)


def offsets(sizes: Iterable[int], first: int = 0) -> NDArray[np.int64]:
    """Where each of some lists starts when they lie end to end, and where the last ends."""
    return ints(itertools.accumulate(sizes, initial=first))


def leaves_for(count: int) -> int:
    """Of a complete binary tree."""
    return 1 << max(count - 1, 0).bit_length()


def graph_fields(process: Process, values: Mapping[str, float], routes: Mapping[str, Any]) -> dict[str, Any]:
    assert process.dependencies
    first, nodes = process.dependencies.first_node, process.dependencies.nodes
    count, memo = first + len(nodes), dict[Expr, Any]()
    formulas = ints([SUM] * first + [node.formula for node in nodes])
    readers = np.arange(first, count).repeat([len(node.operands) for node in nodes])
    operands = ints(operand for node in nodes for operand in node.operands)
    weights = np.array([evaluate(weight, values, memo) for node in nodes for weight in node.weights], float)
    kept = (weights != 0) | (formulas[readers] != SUM)
    readers, operands, weights = readers[kept], operands[kept], weights[kept]
    timed = np.array([False] * first + [node.timed for node in nodes])
    of_time = np.flatnonzero(timed & (formulas != SUM))
    read = np.concatenate([operands, np.zeros(len(of_time), np.int64)])  # the time is the first slot
    order = np.argsort(read, kind="stable")
    slots = {key: k for k, key in enumerate(process.slots)}
    members = {slots[key]: [slots[member] for member in counts] for key, counts in process.totals}
    return {
        "first_node": first,
        "first_channel": count - len(process.propensities),
        "node_count": count,
        "leaves": leaves_for(len(process.propensities)),
        "formulas": formulas,
        "timed": timed.astype(np.int64),
        "any_timed": bool(timed.any()),
        "first_operand": ints(np.searchsorted(readers, np.arange(count + 1))),
        "operands": operands,
        "weights": weights,
        "first_reader": ints(np.searchsorted(read[order], np.arange(count + 1))),
        "readers": np.concatenate([readers, of_time])[order],
        "reader_weights": np.concatenate([weights, np.ones(len(of_time))])[order],
        "first_latch": slots[process.latches[0][0]] if process.latches else 0,
        "latch_count": len(process.latches),
        "first_total": min(members, default=0),
        "total_count": len(members),
        "first_member": offsets(map(len, members.values())),
        "members": ints(itertools.chain(*members.values())),
        **_changes(routes, members, set(operands.tolist())),
    }


def _changes(routes: Mapping[str, Any], members: Mapping[int, Sequence[int]], read: set[int]) -> dict[str, Any]:
    """For each route: the totals that it moves, and with a step of 0 the counts that it moves and something reads."""
    totals_of: dict[int, list[int]] = {}
    for slot, counts in members.items():
        for count in counts:
            totals_of.setdefault(count, []).append(slot)
    changes = []
    for route, (source, target) in enumerate(zip(routes["sources"].tolist(), routes["targets"].tolist(), strict=True)):
        left, entered, moved = FIRST + source, FIRST + target, routes["moved_at"] + route
        steps = Counter([*totals_of.get(entered, ()), *totals_of.get(moved, ())])
        steps.subtract(totals_of.get(left, ()))
        counted = [(slot, 0) for slot in (left, entered, moved) if slot in read]
        changes.append([*counted, *((slot, step) for slot, step in steps.items() if step)])
    return {
        "first_change": offsets(map(len, changes)),
        "changed": ints(slot for slot, _ in itertools.chain(*changes)),
        "steps": np.array([step for _, step in itertools.chain(*changes)], float),
    }
