"""Linear conservation laws: sums of variables whose derivative is zero, whatever the state and the parameters.

The equations are evaluated at random points of a large prime field, where a linear relation either holds exactly or
fails (Schwartz, 1980): there is no tolerance to choose. Any function that is not rational counts as one more unknown.
"""

import math
import random
from collections.abc import Mapping, Sequence
from fractions import Fraction

from sojourn.model.dynamics import Dynamics
from sojourn.model.expr import Expr, name, num, substitute, total, walk
from sojourn.model.model import Flow, Kind

PRIME = 2**61 - 1
MAX_VARIABLES = 120  # beyond this, only the totals of connected compartments are tried

Law = dict[str, int]


def law_formula(law: Law) -> Expr:
    return total(num(weight) * name(key) if weight > 0 else -(num(-weight) * name(key)) for key, weight in law.items())


def conserved(dynamics: Dynamics) -> list[Law]:
    """The laws of a whole model, its pulses included."""
    model, derived = dynamics.model, dynamics.in_terms_of(())
    changes = dict(dynamics.equations)
    for k, flow in enumerate(model.flows):
        if flow.kind is Kind.PULSE:
            amount = name(f"#pulse{k}")
            if flow.source:
                changes[flow.source] -= amount
            for branch in flow.branches:
                if branch.target:
                    changes[branch.target] += amount * dynamics.expand(branch.share)
    memo: dict[Expr, Expr] = {}
    changes = {key: substitute(change, derived, memo) for key, change in changes.items()} if derived else changes
    return conservation_laws(changes, model.flows)


def conservation_laws(changes: Mapping[str, Expr], flows: Sequence[Flow]) -> list[Law]:
    """A basis of the laws with constant weights. The totals of connected compartments come first."""
    names, draw = list(changes), random.Random(0)
    nodes = list(walk(*changes.values()))
    small = len(names) <= MAX_VARIABLES
    rows = [_sample(nodes, list(changes.values()), draw) for _ in range(len(names) + 1 if small else 1)]
    place = {key: k for k, key in enumerate(names)}
    totals = [dict.fromkeys(group, 1) for group in _connected(names, flows)]
    laws = [law for law in totals if not any(sum(row[place[key]] for key in law) % PRIME for row in rows)]
    if not small:
        return laws
    others = [law for order in (1, -1) for law in _null_space([row[::order] for row in rows], names[::order])]
    for law in sorted(others, key=len):
        if len(_echelon([[x.get(key, 0) % PRIME for key in names] for x in (*laws, law)])) > len(laws):
            sign = 1 if law[min(law, key=place.__getitem__)] > 0 else -1
            laws.append({key: sign * law[key] for key in names if key in law})
    return laws


def _connected(names: Sequence[str], flows: Sequence[Flow]) -> list[list[str]]:
    neighbours: dict[str, list[str]] = {key: [] for key in names}
    for flow in flows:
        for branch in flow.branches:
            if flow.source and branch.target and flow.source in neighbours and branch.target in neighbours:
                neighbours[flow.source].append(branch.target)
                neighbours[branch.target].append(flow.source)
    owner: dict[str, str] = {}
    groups: dict[str, list[str]] = {}
    for first in names:
        stack = [first]
        while stack:
            if (key := stack.pop()) not in owner:
                owner[key] = first
                stack += neighbours[key]
        groups.setdefault(owner[first], []).append(first)
    return list(groups.values())


def _sample(nodes: Sequence[Expr], roots: Sequence[Expr], draw: random.Random) -> list[int]:
    values: dict[Expr, int] = {}
    for node in nodes:
        x = [values[arg] for arg in node.args]
        match node.op:
            case "num" if math.isfinite(node.data):
                above, below = Fraction(repr(node.data)).as_integer_ratio()
                value = above * pow(below, -1, PRIME)
            case "add" | "sub":
                value = x[0] + x[1] if node.op == "add" else x[0] - x[1]
            case "neg":
                value = -x[0]
            case "mul" | "dot":
                value = sum(a * b for a, b in zip(x[::2], x[1::2], strict=True))
            case "div" if x[1]:
                value = x[0] * pow(x[1], -1, PRIME)
            case "pow" if x[0] and node.args[1].op == "num" and node.args[1].data.is_integer():
                value = pow(x[0], int(node.args[1].data), PRIME)
            case _:
                value = draw.getrandbits(61)
        values[node] = value % PRIME
    return [values[root] for root in roots]


def _echelon(rows: Sequence[Sequence[int]]) -> dict[int, list[int]]:
    """The reduced rows, by the column of their pivot."""
    pivots: dict[int, list[int]] = {}
    for given in rows:
        row = list(given)
        for column, pivot in pivots.items():
            row = _less(row, row[column], pivot)
        lead = next((k for k, x in enumerate(row) if x), None)
        if lead is not None:
            inverse = pow(row[lead], -1, PRIME)
            row = [x * inverse % PRIME for x in row]
            pivots = {column: _less(pivot, pivot[lead], row) for column, pivot in pivots.items()} | {lead: row}
    return pivots


def _less(row: list[int], factor: int, other: list[int]) -> list[int]:
    return [(a - factor * b) % PRIME for a, b in zip(row, other, strict=True)] if factor else row


def _null_space(rows: Sequence[Sequence[int]], names: Sequence[str]) -> list[Law]:
    pivots, laws = _echelon(rows), []
    for free in (k for k in range(len(names)) if k not in pivots):
        weights = {names[k]: _fraction(-row[free] % PRIME) for k, row in pivots.items() if row[free]}
        weights[names[free]] = Fraction(1)
        scale = math.lcm(*(weight.denominator for weight in weights.values()))
        law = {key: int(weight * scale) for key, weight in weights.items()}
        if max(map(abs, law.values())) < 10**7:  # a larger weight may not be the fraction that the residue came from
            laws.append(law)
    return laws


def _fraction(residue: int) -> Fraction:
    """The small fraction with this residue, by Wang's rational reconstruction."""
    a, b, x, y = PRIME, residue, 0, 1
    while b > 2**30:
        a, b, x, y = b, a % b, y, x - a // b * y
    return Fraction(b, y)
