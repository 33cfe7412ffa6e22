"""Sobol indices of W1's final susceptible share, beside SALib over SciPy's `odeint`.

Both take the same number of runs, and give 95% intervals. SALib keeps its default of 100 resamples to our 1,000, and
`odeint` gets the loosest tolerance that meets W1's absolute 1e-9.
"""

import numpy as np
from harness import markdown, race, rows_of
from SALib.analyze.sobol import analyze
from SALib.sample.sobol import sample
from scipy.integrate import odeint
from sweeps import END, START, WORKLOADS, M

import sojourn

RANGES = {"beta": (0.3, 1), "g0": (0.03, 0.15), "g1": (0.15, 0.28), "b": (0.002, 0.05)}
PROBLEM = {"num_vars": len(RANGES), "names": list(RANGES), "bounds": list(RANGES.values())}
SAMPLES = 4096


def slopes(y, _, beta, g0, g1, b):
    s, i, r = y.tolist()
    recovery = g0 + (g1 - g0) * b / (b + i)
    return M * (1 - s) - beta * s * i, (beta * s - M - recovery) * i, recovery * i - M * r


def finals(points, tolerance):
    options = {"rtol": tolerance, "atol": tolerance * 1e-2, "mxstep": 10**6}
    return np.array([odeint(slopes, START, [0, END], tuple(x), **options)[-1, 0] for x in points.tolist()])


def loosest_tolerance():
    points = sample(PROBLEM, 8, calc_second_order=False, seed=0)
    exact = finals(points, 1e-13)
    return next(10.0**-k for k in range(6, 13) if abs(finals(points, 10.0**-k) - exact).max() <= 1e-9)


def run(samples=SAMPLES):
    model, tolerance = WORKLOADS[0].model(), loosest_tolerance()

    def ours(size=samples, workers=1):
        found = sojourn.sobol(model, vary=RANGES, of="final(S)", until=END, samples=size, seed=0, workers=workers)
        return np.array([(index.first, index.total) for index in found.indices["final(S)"].values()])

    def salib():
        values = finals(sample(PROBLEM, samples, calc_second_order=False, seed=1), tolerance)
        found = analyze(PROBLEM, values, calc_second_order=False, seed=1)
        return np.column_stack([found["S1"], found["ST"]])

    exact = ours(2**17, None)
    seconds, answers = race({"sojourn": ours, "SALib over odeint": salib}, rounds=2)
    notes = {tool: f"sampling error up to {abs(found - exact).max():.2f}" for tool, found in answers.items()}
    return rows_of(f"sobol on W1, {samples * (len(RANGES) + 2):,} runs, 1 core", seconds, notes)


if __name__ == "__main__":
    print(markdown(run()))
