"""The rejection method where its intervals and sums matter. `test_simulate.py` also runs each of its tests with it."""

import math

import numpy as np
import pandas as pd
import pytest
from master import assert_matches, distribution

import sojourn
from sojourn.analysis.simulate import plan_of
from sojourn.engine.jump import process

SIZES = (30, 2, 1, 1)
CONTACTS = np.array([[1, 2, 0, 3], [0.5, 1, 4, 0], [0.3, 0, 1, 2], [0.2, 3, 1, 1]]) / 30
INFECTED = [f"I[g{k}]" for k in range(4)]


@pytest.fixture
def forced(monkeypatch):
    monkeypatch.setattr(process, "FEWEST_FOR_REJECTION", 0)


def by_rejection(result):
    return plan_of(result._question, 0).run["by_rejection"]


def table(values, labels):
    return pd.DataFrame(values, labels, labels).reset_index()


def groups(force):
    text = f"""strata:\n group = g0, g1, g2, g3\ncompartments: S[group], I[group]
    parameters:\n n[group] = {list(SIZES)}\n w[group] = [1, -0.5, 0, 2]\n C[group,group] = table("c.csv")
    define:\n once[a] = sum(b in group, C[a,b] * I[b])\n ill = sum(b in group, I[b])
    initial:\n S[a] = n[a] - I[a]\n I[g0] = 16
    flows:\n infection: S[a] -> I[a] per capita {force}\n I[a] -> S[a] per capita 0.5"""
    return sojourn.parse(text, files={"c.csv": table(CONTACTS, ["g0", "g1", "g2", "g3"])})


def wave(t):
    return 1 + math.sin(6 * t)


@pytest.mark.parametrize(
    "text, force, factor",
    [
        ("sum(b in group, C[a,b] * once[b]) * 20", lambda i: CONTACTS @ CONTACTS @ i * 20, ()),
        ("sum(b in group, C[a,b] * (1 + sin(6 * t)) * I[b])", lambda i: CONTACTS @ i, (wave,)),
        ("max(0, sum(b in group, w[b] * I[b])) / 30", lambda i: [max(0, i @ [1, -0.5, 0, 2]) / 30] * 4, ()),
        ("sum(b in group, C[a,b] * I[b]^2 / (1 + ill))", lambda i: CONTACTS @ i**2 / (1 + i.sum()), ()),
        ("if(once[g0] > 0.71, 0.01, 3)", lambda i: [0.01 if CONTACTS[0] @ i > 0.71 else 3] * 4, ()),
        ("once[a] * sqrt(max(20 - ill, 0)) / 2", lambda i: CONTACTS @ i * max(20 - i.sum(), 0) ** 0.5 / 2, ()),
        ("once[a] * (20 - ill) / 4", lambda i: CONTACTS @ i * (20 - i.sum()) / 4, ()),
        ("hazard(Weibull(shape=2, scale=1), once[a])", lambda i: 2 * CONTACTS @ i, ()),
    ],
)
def test_sums_follow_the_master_equation(text, force, factor, forced):
    def jumps(state):
        for k, step in enumerate(np.eye(4, dtype=int)):
            yield tuple(state + step), force(np.array(state))[k] * (SIZES[k] - state[k]), *factor
            yield tuple(state - step), 0.5 * state[k]

    result = sojourn.simulate(groups(text), at=1.2, runs=30_000, seed=1)
    assert by_rejection(result)
    assert_matches(result, INFECTED, distribution({(16, 0, 0, 0): 1}, jumps, 1.2))


def test_a_latch_and_a_peak_of_a_total_follow_the_master_equation(forced):
    def jumps(state):
        *counts, locked, peak = state
        infected, force = sum(counts), CONTACTS @ counts * (0.2 if locked else 2)
        for k, step in enumerate(np.eye(4, dtype=int)):
            after = locked or infected + 1 >= 19, max(peak, infected + 1)
            yield (*(counts + step), *after), force[k] * (SIZES[k] - counts[k])
            yield (*(counts - step), locked and infected - 1 > 15, peak), 0.5 * counts[k]

    model = groups("once[a] * (2 - 1.8 * latch(ill >= 19, ill <= 15))")
    result = sojourn.simulate(model, at=0.6, runs=30_000, seed=2, of="peak(I)")
    exact = distribution({(16, 0, 0, 0, False, 16): 1}, jumps, 0.6)
    assert_matches(result, INFECTED, exact, lambda state: state[:4])
    peaks = result.runs["peak(I)"]
    mean = sum(state[-1] * chance for state, chance in exact.items())
    assert peaks.mean() == pytest.approx(mean, abs=4 * peaks.std() / math.sqrt(len(peaks)))


def one_flow(rate, start=100, more=""):
    return sojourn.parse(f"compartments: A, B\n{more}\ninitial:\n A = {start}\nflows:\n out: A -> B {rate}")


@pytest.mark.parametrize(
    "rate, code",
    [
        ("per capita min(1, 9 + sqrt(A - 97))", "E503"),
        ("per capita min(1, 1 + (A - 96) / (A - 96))", "E503"),
        ("per capita if(A == 96, -1, 1)", "E501"),
    ],
)
def test_a_fault_at_one_count_within_an_interval_is_found(rate, code, forced):
    with pytest.raises(sojourn.RunError) as caught:
        sojourn.simulate(one_flow(rate), at=5, runs=1, seed=1)
    assert caught.value.code == code


def test_a_rate_that_rounding_takes_below_zero_is_zero(forced):
    model = one_flow("per capita 1 - p - q", more="parameters:\n p = 0.9\n q = 0.1")
    assert 1 - 0.9 - 0.1 < 0
    assert sojourn.simulate(model, at=5, runs=1).mean.A[0] == 100


def test_a_bound_far_above_the_propensity_neither_stalls_a_run_nor_counts_as_events(forced):
    model = one_flow("per capita if(A > 1000, 1e15, 1)", 1000)
    result = sojourn.simulate(model, at=1, runs=400, seed=1, max_events=1000)
    assert result.mean.A[0] == pytest.approx(1000 / math.e, abs=4 * result.sd.A[0] / 20)


def test_what_has_no_bounds_is_left_to_the_direct_method(forced):
    result = sojourn.simulate(one_flow("per capita hazard(Weibull(shape=2, scale=1), t + B)"), at=1, runs=1)
    assert not by_rejection(result)


def ring(regions, ages, factor="1", recovery="per capita 0.25", more=""):
    labels = [[f"{letter}{k}" for k in range(count)] for letter, count in (("a", ages), ("r", regions))]
    travel = sum(share * np.roll(np.eye(regions), step, 0) for step, share in ((-1, 0.05), (0, 0.8), (1, 0.15)))
    contacts = np.random.default_rng(0).uniform(0, 1.6 / ages, (ages, ages))
    text = f"""strata:\n age = {", ".join(labels[0])}\n region = {", ".join(labels[1])}
    compartments: S[age,region], I[age,region], R[age,region]
    parameters:\n C[age,age] = table("c.csv")\n M[region,region] = table("m.csv")
    define:\n local[a,r] = sum(b in age, C[a,b] * I[b,r] / (S[b,r] + I[b,r] + R[b,r]))
    initial:\n S[a,r] = 2000\n I[a,r] = 200\n I[a0,r0] = 2000
    flows:\n infection: S[a,r] -> I[a,r] per capita {factor} * sum(s in region, M[r,s] * local[a,s])
     I[a,r] -> R[a,r] {recovery}\n{more}"""
    return sojourn.parse(text, files={"c.csv": table(contacts, labels[0]), "m.csv": table(travel, labels[1])})


@pytest.mark.parametrize(
    "regions, ages, options",
    [
        (100, 1, {}),
        (1, 20, {"factor": "(1 + 0.5 * cos(t)) * (1 - 0.6 * during(2, 3))"}),
        (6, 5, {"recovery": "after Erlang(mean=4, shape=2)"}),
        (6, 5, {"more": "S[a,r] -> R[a,r] every 2 from 1 move 0.2 * S[a,r]"}),
    ],
)
def test_large_models_approach_the_deterministic_solution(regions, ages, options):
    model, of = ring(regions, ages, **options), ["final(I)", "final(I[a0,r0])", "final(cumulative(infection))"]
    exact = sojourn.solve(model, at=6, of=of).of
    result = sojourn.simulate(model, at=6, runs=16, seed=1, of=of)
    assert by_rejection(result)
    for key, found in result.runs.items():
        assert found.mean() == pytest.approx(exact[key], abs=found.std())  # four standard errors


def test_a_large_model_gives_the_same_runs_with_any_workers():
    one, two = (sojourn.simulate(ring(6, 5), at=1, runs=70, seed=3, workers=count, of="peak(I)") for count in (1, 2))
    assert one.to_dict() == two.to_dict()
