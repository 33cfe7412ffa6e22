"""`r0`, `equilibria`, `bifurcations` and long runs of `solve` agree, on models with capacities, switches and clocks."""

import re

import numpy as np
import pytest
from generate import SEEDS, model_text
from longrun_models import model, with_births

import sojourn

LONG = 6000
DECAY_TIMES = 100  # of the slowest eigenvalue. It leaves time for the trough after a first wave
INFECTION = "S -> I per capita beta * I / N"
WRITTEN = {
    "doses": with_births(
        INFECTION, "V -> I per capita 0.3 * beta * I / N", "I -> R after Erlang(mean=5, shape=2)",
        "S -> V total up to 40", "V -> S per capita 0.02", compartments="S, V, I, R",
    ),
    "two doses": model(
        "S, V, W, I", "I", "beta = 0.5; N = 1000", "S = N - I; I = 5", INFECTION,
        "V, W -> I per capita 0.5 * beta * I / N", "I -> S per capita 0.2", "S -> V total up to 30",
        "V -> W total up to 25", "W -> S after Erlang(mean=50, shape=2)",
    ),
    "treatment": with_births(INFECTION, "I -> R per capita 0.1", "I -> R total min(0.4 * I, 3)"),
    "isolation": with_births(INFECTION, "I -> R per capita 0.1", "I -> R total up to 2"),
    "testing": with_births(
        "S -> E per capita beta * I / N", "E -> I total up to 6", "I -> R per capita if(I > 20, 0.2, 0.4 - I / 100)",
        compartments="S, E, I, R", infected="E, I",
    ),
}  # fmt: skip


WRITTEN["supply equals demand"] = model(
    "S, I, R", "I", "beta = 1; N = 1000", "S = N - I; I = 20", INFECTION, "I -> R per capita 0.173",
    "R -> S per capita 0.147 * exp(-3.537 * R / N)", "S -> R total up to 0.028 * N", "R -> S per capita 0.03",
)  # fmt: skip

CYCLING = {"treatment": [1, 2]}  # the first of these cycles surrounds a stable equilibrium


def random_text(seed):
    """With no pulse or latch, which have no long run, and with waning."""
    text = model_text(seed, timed=False, rough=True, clocks=seed % 3 == 0)
    text = re.sub(r"latch\(.*?< 0\.1\)", "0", re.sub(r".* every .*", "", text))
    if re.search(r"(?ms)^(\w+) -> [^\n]* after .*^\1 -> \w+  total up to", text):
        text = re.sub(r".* total up to .*", "", text)  # a capacity that competes with a clock may be refused
    text = re.sub(r"after (?!Erlang).*", "after Erlang(mean=4, shape=2)", text)
    return text + "".join(f"\n{key} -> S per capita 0.03" for key in ("R0", "R1") if key in text)


def late_rows(subject, names, until=LONG):
    """The last fifth of a long run."""
    return sojourn.solve(subject, at=np.linspace(0.8 * until, until, 4000)).table[names].to_numpy()


def at_rest(rows):
    return np.allclose(rows, rows[-1], rtol=0, atol=1e-6)


def is_among(state, equilibria):
    return any(np.allclose(state, [*x.state.values()], rtol=0, atol=1e-3) for x in equilibria)


def check_cycle(rows):
    """It goes round and round, and neither dies down nor grows."""
    widest = rows[:, np.ptp(rows, axis=0).argmax()]
    first, second = np.split(widest, 2)
    assert np.ptp(first) == pytest.approx(np.ptp(second), rel=0.02)
    assert np.count_nonzero(np.diff(widest > widest.mean())) >= 4


def check_agreement(subject):
    """Gives the places of the regimes in which the run ends on a cycle."""
    regimes, cycling = sojourn.bifurcations(subject, vary={"beta": (0.05, 2.5)}, cycles=False).regimes, []
    assert (regimes[0].low, regimes[-1].high) == (0.05, pytest.approx(2.5))
    for place, regime in enumerate(regimes):
        here = subject.set(beta=regime.low + 0.43 * (regime.high - regime.low))
        found = sojourn.equilibria(here).equilibria
        stable = [x for x in found if x.stability == "stable"]
        assert sorted(x.kind for x in stable) == sorted(regime.stable), regime
        names = [*found[0].state]
        decay = min((-z.real for x in stable for z in x.eigenvalues), default=1)
        if at_rest(rows := late_rows(here, names, max(LONG, DECAY_TIMES / decay))):
            assert is_among(rows[-1], stable), (regime, rows[-1])
        else:
            check_cycle(rows)
            cycling.append(place)
        result = sojourn.r0(here)
        free = [result.disease_free[key] for key in names]
        (same,) = (x for x in found if np.allclose(free, [*x.state.values()], rtol=1e-7, atol=1e-7))
        assert None not in (result.r0, result.growth_rate), result.warnings
        assert (result.r0 < 1) == (same.stability == "stable") == (result.growth_rate < 0), regime
    return cycling


def test_a_function_of_a_variable_that_is_already_solved_for():
    subject = sojourn.parse(random_text(38)).set(beta=1.1)
    found = sojourn.equilibria(subject, time_limit=1).equilibria
    rows = late_rows(subject, [*found[0].state])
    assert at_rest(rows) and is_among(rows[-1], found)


@pytest.mark.parametrize("key", WRITTEN)
def test_written_models(key):
    assert check_agreement(WRITTEN[key]) == CYCLING.get(key, [])


@pytest.mark.parametrize("seed", SEEDS[1::4])
def test_random_models(seed):
    check_agreement(sojourn.parse(random_text(seed)))
