"""Long runs of SciPy, from random states of random models, find no stable cycle that `cycles` lacks."""

import numpy as np
import pytest
from generate import SEEDS
from scipy.integrate import solve_ivp

import sojourn

RECOVERY = """
compartments: S, I
infected: I
parameters:
  beta = 1
  extra = 1
  b = 1
  d = 1
initial:
  S = 1 - I
  I = 0.01
flows:
  -> S  total d
  S -> I  per capita beta * I
  I ->  per capita 1 + extra * b / (b + I)
  S, I ->  per capita d
"""
INCIDENCE = """
compartments: S, I, R
infected: I
parameters:
  beta = 1
  c = 1
  w = 1
initial:
  S = 1 - I
  I = 0.1
flows:
  S -> I  per capita beta * I * (1 + c * I)
  I -> R  per capita 1
  R -> S  per capita w
"""
SEASONS = """
compartments: S, I
infected: I
parameters:
  beta = 1
  a = 1
  d = 1
initial:
  S = 0.1
  I = 0.001
flows:
  -> S  total d
  S -> I  per capita beta * (1 + a * cos(2 * pi * t / 20)) * I
  I ->  per capita 1
  S ->  per capita d
"""
TIMES = ((3000, 6000), (800, 1100), (4000, 500))  # for which each kind settles, and is watched


def drawn(seed):
    """A model near where it has cycles, its values, and the derivatives of S and of log I."""
    draw = np.random.default_rng(seed)
    if seed % 3 == 0:
        extra, b, d = draw.uniform(1.5, 3), draw.uniform(0.003, 0.008), draw.uniform(0.07, 0.12)
        beta = (1 + extra + d) * draw.uniform(1.01, 1.15)
        values = {"beta": beta, "extra": extra, "b": b, "d": d}
        return RECOVERY, values, lambda t, s, i: (d * (1 - s) - beta * s * i, beta * s - 1 - d - extra * b / (b + i))
    if seed % 3 == 1:
        beta, c, w = draw.uniform(1.02, 1.2), draw.uniform(30, 50), draw.uniform(0.03, 0.06)
        return (
            INCIDENCE,
            {"beta": beta, "c": c, "w": w},
            lambda t, s, i: (w * (1 - s - i) - beta * s * i * (1 + c * i), beta * s * (1 + c * i) - 1),
        )
    beta, a, d = draw.uniform(5, 10), draw.uniform(0.1, 0.4), draw.uniform(0.002, 0.004)

    def changes(t, s, i):
        contact = beta * (1 + a * np.cos(2 * np.pi * t / 20))
        return d * (1 - s) - contact * s * i, contact * s - 1

    return SEASONS, {"beta": beta, "a": a, "d": d}, changes


def peaks_of_cycles(changes, seed, count=4):
    """The highest log I of each run whose peaks have come to repeat."""
    draw, (end, watched) = np.random.default_rng(seed), TIMES[seed % 3]

    def together(t, z):
        return np.concatenate(changes(t, z[:count], np.exp(z[count:])))

    start = np.append(draw.uniform(0.08, 0.3, count), draw.uniform(-9, -3, count))
    settled = solve_ivp(together, (0, end), start, "LSODA", rtol=1e-8, atol=1e-10).y[:, -1]
    times = np.linspace(0, watched, 100_000)
    run = solve_ivp(together, (0, times[-1]), settled, "LSODA", times, rtol=1e-9, atol=1e-11)
    for logs in run.y[count:]:
        peaks = logs[1:-1][(logs[1:-1] > logs[:-2]) & (logs[1:-1] >= logs[2:])]
        repeats = any(abs(peaks[k:] - peaks[:-k]).max() < 1e-3 for k in range(1, len(peaks) // 2))
        if np.ptp(logs) > 0.05 and repeats:
            yield logs.max()


def test_no_stable_cycle_is_missed():
    seen, seeds = 0, SEEDS[: len(SEEDS) // 2]
    for seed in seeds:
        text, values, changes = drawn(seed)
        cycles = sojourn.cycles(sojourn.parse(text).set(values)).cycles
        listed = [np.log(x.max["I"]) for x in cycles if x.stability == "stable"]
        for peak in peaks_of_cycles(changes, seed):
            assert pytest.approx(peak, abs=2e-3) in listed, (seed, values)
            seen += 1
    assert seen >= len(seeds)
