"""The exact master equation of a small process, to judge the simulators by."""

from collections import Counter

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array
from scipy.stats import chi2


def distribution(start, jumps, until):
    """`start` maps states to chances. `jumps(state)` gives (next state, rate), or (next state, rate, factor(t))."""
    states, index, parts = list(start), {state: k for k, state in enumerate(start)}, {}
    for source, state in enumerate(states):
        for following, rate, *factor in jumps(state):
            if rate > 0:
                if index.setdefault(following, len(states)) == len(states):
                    states.append(following)
                entries = parts.setdefault(factor[0] if factor else None, [])
                entries += [(rate, index[following], source), (-rate, source, source)]
    matrices = {}
    for factor, entries in parts.items():
        rates, rows, columns = zip(*entries, strict=True)
        matrices[factor] = csr_array((rates, (rows, columns)), shape=(len(states), len(states)))

    def change(t, p):
        return sum((factor(t) if factor else 1) * (matrix @ p) for factor, matrix in matrices.items())

    first = np.array([start.get(state, 0.0) for state in states])
    last = solve_ivp(change, (0, until), first, rtol=1e-9, atol=1e-12, max_step=until / 100).y[:, -1]
    return dict(zip(states, last, strict=True))


def assert_matches(result, columns, exact, seen=lambda state: state):
    """Pearson's test of the last row of each run, at a level of 1 in 10,000."""
    rows = result.trajectories
    counts = Counter(map(tuple, rows[rows.t == rows.t.max()][list(columns)].to_numpy().round(9).tolist()))
    runs, expected = counts.total(), Counter()
    for state, chance in exact.items():
        expected[tuple(seen(state))] += chance * runs
    assert set(counts) <= set(expected), "a run reached a state that cannot be reached"
    cells = [(counts[key], count) for key, count in expected.items() if count >= 5]
    rest = runs - sum(cell[0] for cell in cells), runs - sum(cell[1] for cell in cells)
    cells += [rest] if rest[1] > 1 else []
    assert len(cells) > 1
    assert chi2.sf(sum((got - count) ** 2 / count for got, count in cells), len(cells) - 1) > 1e-4
