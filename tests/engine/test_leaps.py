"""`simulate --leap` and `noise`, against closed forms, the master equation, and the deterministic solution."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas
import pytest
from master import assert_matches, distribution
from scipy import stats

import sojourn
from sojourn.model.errors import Error

SIR = """
compartments: S, I, R
parameters:
  beta = 0.5
  N = {n}
  day = 20
initial:
  S = N - I
  I = {seeds}
flows:
  infection: S -> I  per capita beta * I / N {factor}
  I -> R  {recovery}
  {more}
observe:
  cases ~ Poisson(new(infection))
"""
REGIONS = """
strata:
  age = 1..4
  region = 1..{regions}
compartments: S[age, region], I[age, region], R[age, region]
parameters:
  C[age, age] = [[3, 1, 0, 0], [1, 2, 1, 0], [0, 1, 2, 1], [0, 0, 1, 1]]
  q = 0.12
  first = 1e6
  opens[age] = [3.3, 4.4, 5.5, 6.6]
define:
  local[a, r] = sum(b in age, C[a, b] * I[b, r]) / 1e8
initial:
  S[a, r] = 1e8 - I[a, r]
  I[a, r] = first
flows:
  infection: S[a, r] -> I[a, r]  per capita q * (local[a, r] + 0.2 * local[a, r - 1]) * (t > opens[a])
  I[a, r] -> R[a, r] (0.7) or S[a, r] (0.3)  {recovery}
  S[a, r] -> S[a + 1, r]  per capita 0.01
  -> S[1, r]  total 1e5
  S[4, r] -> R[4, r]  at 8 move 0.2 * S[4, r]
observe:
  cases[a, r] ~ Poisson(I[a, r])
"""


def sir(n=10**9, seeds=10**7, factor="", recovery="per capita 0.25", more=""):
    return sojourn.parse(SIR.format(n=n, seeds=seeds, factor=factor, recovery=recovery, more=more))


def drain(*flows, start=1000, define=""):
    lines = "\n".join(f"  {x}" for x in flows)
    return sojourn.parse(f"compartments: A, B, C, D\n{define}\ninitial:\n  A = {start}\nflows:\n{lines}\n")


def leaps(model, leap, runs=2, **options):
    return sojourn.simulate(model, leap=leap, runs=runs, seed=0, **options)


def codes(result):
    return [x.code for x in result.warnings]


def test_competing_exits_and_splits_are_multinomial():
    model = drain("A -> B (0.25) or C (0.75)  per capita 0.2", "A -> D  per capita 0.1", start=6)
    gone = -math.expm1(-0.9)
    chances = [1 - gone, gone / 6, gone / 2, gone / 3]
    states = [x for x in np.ndindex(7, 7, 7, 7) if sum(x) == 6]
    exact = dict(zip(states, stats.multinomial.pmf(states, 6, chances), strict=True))
    result = leaps(model, 0.7, 20_000, at=3)
    assert_matches(result, "ABCD", exact)
    assert result.events == round(20_000 * (6 - result.mean.A[0])) and not result.warnings


def test_short_steps_give_the_master_equation():
    def jumps(state):
        s, i = state
        return [((s - 1, i + 1), 0.5 * s * i / 8), ((s, i - 1), 0.25 * i), ((s - 1, i), 0.3 * (s > 0))]

    result = leaps(sir(8, 2, more="S -> R  total up to 0.3"), 0.005, 5000, at=4)
    assert_matches(result, "SI", distribution({(6, 2): 1}, jumps, 4))


FEATURES = {
    "plain": {},
    "gamma": {"recovery": "after Gamma(mean=4, sd=2)"},
    "fixed": {"recovery": "after Fixed(4)", "more": "I -> S  per capita 0.05"},
    "two clocks": {"recovery": "after LogNormal(mean=5, sd=3)", "more": "I -> S  after Uniform(low=2, high=12)"},
    "speed": {"recovery": "after Exponential(mean=4) speed 1 + I / N"},
    "mass action": {"recovery": "total 0.25 * I"},
    "births": {"more": "-> S  total 1e7\n  S ->  total 2e6"},
    "capped": {"more": "S -> R  total up to 5e7\n  -> S  total 1e7"},
    "pulses": {"more": "S -> R (0.5) or I (0.5)  every 7.3 from 0 move 0.02 * S\n  -> I  at 3 move 1e7"},
    "pulses by age": {
        "recovery": "after Gamma(mean=4, sd=1)",
        "more": "I -> R  at 0, 9.1 move I / 2\n  S -> I  at 0, 5 move 1e7",
    },
    "when": {"more": "S -> R  when I > 1e8 move 0.3 * S"},
    "latch": {"factor": "* (1 - 0.6 * latch(I > 1e8, I < 5e7))"},
    "cumulative": {"factor": "* exp(-cumulative(infection) / N)"},
    "seasons": {"factor": "* (1 + 0.5 * cos(t))"},
    "paths": {
        "factor": "* walk(start=1, sd=0, every=7, path=[1.3, 0.5]) * weekday(sd=0, effects=[1, 2, 1, 1, 3, 1, 1])"
    },
}


@pytest.mark.parametrize("feature", FEATURES)
def test_a_large_population_follows_the_equations(feature):
    model, of = sir(**FEATURES[feature]), ["peak(I)", "peak_time(I)", "value(S, 11.11)", "time_above(I, 2e7)"]
    question = {"until": 30, "step": 5, "add": {"new": "new(infection)", "all": "cumulative(infection)"}, "of": of}
    found, exact = leaps(model, 0.01, **question), sojourn.solve(model, **question)
    for key in ("S", "I", "R", "new", "all"):
        assert found.mean[key].to_numpy() == pytest.approx(exact.table[key], abs=0.01 * exact.table[key].max())
    for key in of[:: 1 + (feature == "latch")]:  # a latch gives peaks of one height
        assert found.runs[key].mean() == pytest.approx(exact.of[key], rel=0.01)


@pytest.mark.parametrize("recovery", ["per capita 0.25", "after Gamma(mean=opens[a], sd=1)"])
def test_strata_stay_arrays(recovery):
    model = sojourn.parse(REGIONS.format(regions=7, recovery=recovery))
    question = {"at": [10, 20], "add": {"new": "new(infection)"}}
    found, exact = leaps(model, 0.02, observe=True, **question), sojourn.solve(model, **question).table
    assert found._question.model.shapes
    assert found.mean[exact.columns].to_numpy() == pytest.approx(exact.to_numpy(), rel=0.02, abs=5000)
    assert found.mean["cases[2,7]"][1] == pytest.approx(found.mean["I[2,7]"][1], rel=0.01)
    assert "leaps of 0.02" in str(found)


def test_arrays_take_a_table_and_rounding():
    model = sojourn.parse(REGIONS.format(regions=30, recovery="per capita 0.25"))
    table = pandas.DataFrame({"q": [0, 0.12], "first": [0.5, 1e6]})
    found = leaps(
        model, 0.05, 20, at=[0, 10], table=table, round=True, of=["value(I, 0)", "value(S + I, 0)", "final(I)"]
    )
    assert found._question.model.shapes and (found.runs["value(S + I, 0)"] == 120e8).all()
    assert found.runs["value(I, 0)"][:20].mean() == pytest.approx(60, abs=5)
    assert found.runs["final(I)"][20:].mean() == pytest.approx(
        sojourn.solve(model, until=10, of="final(I)").of["final(I)"], rel=0.02
    )


def test_the_first_members_of_a_stay_leave_exactly():
    for duration, left in [("Gamma(shape=2, rate=0.5)", stats.gamma.sf([1, 5], 2, scale=2)), ("Fixed(5)", [1, 0])]:
        found = leaps(drain(f"A -> B  after {duration}", start=10**12), 0.9, at=[1, 5])
        assert found.mean.A.to_numpy() / 1e12 == pytest.approx(left, abs=1e-5)


def test_steps_end_on_switches_however_brief(tmp_path):
    (tmp_path / "s.csv").write_text("t,x\n0,0\n4.2,50\n4.21,0\n10,0\n")
    rates = {
        "100 * during(3.3, 3.31)": 1,
        "40 * (mod(t, 2.7) > 1.1 and mod(t, 2.7) < 1.11)": 1.6,
        "cos(t) > 0.5": math.pi,
        "0.1 * floor(t / 3)": 1.2,
    }
    for rate, hazard in rates.items():
        found = leaps(drain(f"A -> B  per capita {rate}", start=10**12), 1, at=10)
        assert found.mean.A[0] / 1e12 == pytest.approx(math.exp(-hazard), rel=1e-4)
    (tmp_path / "m.epi").write_text(
        'compartments: A\ninitial:\n  A = 1e12\nflows:\n  A ->  per capita series("s.csv", "x", steps)\n'
    )
    assert leaps(tmp_path / "m.epi", 1, at=10).mean.A[0] / 1e12 == pytest.approx(math.exp(-0.5), rel=1e-4)
    with pytest.raises(Error, match="covers"):
        leaps(tmp_path / "m.epi", 1, at=12)


def test_each_row_has_its_own_switch_and_stay():
    define = "parameters:\n  day = 1\n  m = 1\n  unused = 0"
    model = drain(
        "A -> B  per capita t > day", "C -> D  after Gamma(mean=m, shape=3)", start="1e12\n  C = 1e12", define=define
    )
    table = pandas.DataFrame({"day": [0.3, 0.3, 1.9], "m": [1, 4, 2], "unused": [1, 2, 3]})
    found = leaps(model, 0.5, 1, until=3, table=table, of=["final(A)", "final(C)"])
    assert found.runs["final(A)"].to_numpy() / 1e12 == pytest.approx(np.exp(table.day - 3), rel=1e-4)
    assert found.runs["final(C)"].to_numpy() / 1e12 == pytest.approx(stats.gamma.sf(3, 3, scale=table.m / 3), rel=1e-3)
    assert codes(found) == ["W507"]


def test_a_walk_is_drawn_for_each_run():
    found = leaps(drain("-> B  total walk(start=1e9, sd=0.3, every=1)"), 1, 2000, at=[1, 2], add={"new": "new(to_B)"})
    assert np.log(found.trajectories.new[1::2]).std() == pytest.approx(0.3, rel=0.06)


def test_runs_depend_neither_on_the_workers_nor_on_their_number():
    class Pickling(ThreadPoolExecutor):
        def submit(self, *task):
            return super().submit(*pickle.loads(pickle.dumps(task)))

    model, question = sir(1000, 5, "* noise(0.1)"), {"until": 20, "of": "final(R)"}
    first = leaps(model, 0.1, 300, workers=1, **question).runs
    with Pickling(2) as pool:
        for options in ({"workers": 2}, {"executor": pool}):
            assert leaps(model, 0.1, 300, **options, **question).runs.equals(first)
    assert leaps(model, 0.1, 70, **question).runs.equals(first[:70])


@pytest.mark.parametrize("runs", [1, 200])
def test_a_long_step_is_warned_of(runs):
    model = sir(100_000, 100)
    assert "W820" in codes(leaps(model, 2, runs, until=200, of="final(R)"))
    assert "W820" in codes(leaps(model, 50, runs, until=200, step=1))
    assert not leaps(model, 0.02, runs, until=200, of="final(R)").warnings


def test_noise_has_the_moments_of_a_gamma_process():
    model = drain("A -> B  per capita 0.1 * noise(0.5)")
    found, one, two = leaps(model, 0.3, 20_000, at=10), 1.025**-40, 1.05**-40
    assert found.mean.A[0] == pytest.approx(1000 * one, abs=1.6)
    assert found.sd.A[0] == pytest.approx(math.sqrt(1e6 * (two - one**2) + 1000 * (one - two)), rel=0.03)
    assert sojourn.solve(model, at=10).table.A[0] == pytest.approx(1000 / math.e)


@pytest.mark.parametrize("size", [2, 200])
@pytest.mark.parametrize(("factor", "within", "across"), [("noise(1)", 0, 0), ("each[r]", 1, 0), ("one", 1, 1)])
def test_each_call_is_its_own_noise_and_a_name_shares_it(size, factor, within, across):
    text = f"strata:\n  region = 1..{size}\ncompartments: A[region], B[region]\n"
    text += "define:\n  each[r] = noise(1)\n  one = noise(sd=1)\n"
    model = sojourn.parse(text + f"flows:\n  -> A[r]  total 1e9 * {factor}\n  -> B[r]  total 1e9 * {factor}\n")
    for form in (model, sojourn.parse(model.text)) if size == 2 else (model,):
        found = leaps(form, 1, 1500, at=4)
        runs = found.trajectories
        assert bool(found._question.model.shapes) == (size > 2) and runs["A[1]"].std() == pytest.approx(2e9, rel=0.1)
        assert runs["A[1]"].corr(runs["B[1]"]) == pytest.approx(within, abs=0.1)
        assert runs["A[1]"].corr(runs["A[2]"]) == pytest.approx(across, abs=0.1)
    assert sojourn.solve(model, at=4).table["B[2]"][0] == pytest.approx(4e9)


def test_noise_reserves_nothing():
    for define, rate in [("define:\n  noise(x) = 2 * x", "noise(0.05)"), ("parameters:\n  noise = 0.1", "noise")]:
        assert sojourn.simulate(drain(f"A -> B  per capita {rate}", define=define), at=10, seed=0).mean.A[
            0
        ] == pytest.approx(368, abs=6)


@pytest.mark.parametrize(
    ("flow", "leap", "code", "words"),
    [
        ("A -> B  per capita noise(1)", None, "E820", "leap=0.1"),
        ("A -> B  per capita exp(noise(1))", 1, "E821", "factor"),
        ("A -> B  at 1 move noise(1)", 1, "E821", "factor"),
        ("A -> B  per capita noise(-1)", 1, "E211", "sd"),
        ("A -> B  per capita noise(A)", 1, "E206", "noise"),
        ("A -> B  per capita noise(1, 2)", 1, "E205", "noise(sd)"),
        ("A -> B  per capita lag(A, 1)", 1, "E356", "lag"),
        ("A -> B  after Fixed(1) speed 2", 1, "E356", "speed"),
        ("A -> B  per capita 1 - t", 1, "E501", "negative"),
        ("A -> B  per capita 1 / B", 1, "E503", "finite"),
        ("A -> B  total 600", 1, "E502", "more than"),
        ("A -> B  at 1 move 1001", 1, "E502", "more than"),
        ("A -> B (t) or C (1 - t)  per capita 0.1", 1, "E506", "shares"),
        ("A -> B  when A > 0 move A\n  B -> A  when B > 0 move B", 1, "E514", "without end"),
        ("-> A  total 1e9 * A", 1, "E808", "counted"),
        ("A -> B  per capita 1", 1e-9, "E353", "steps"),
    ],
)
def test_what_goes_wrong_is_named(flow, leap, code, words):
    with pytest.raises(Error) as caught:
        leaps(drain(flow), leap, until=2)
    assert caught.value.code == code and words in caught.value.cause + caught.value.remedy


def test_noise_is_no_constant():
    named = "parameters:\n  s = 1\n{}define:\n  w = noise(s)"
    for flow, more in [("per capita k", "  k = 2 * w\n"), ("after Gamma(mean=w, sd=1)", ""), ("at w move 1", "")]:
        with pytest.raises(Error, match="cannot depend"):
            drain(f"A -> B  {flow}", define=named.format(more))
    with pytest.raises(Error, match="factor of a rate"):
        leaps(drain("A -> B  per capita 1", start="10 * w", define=named.format("")), 1, until=1)
    with pytest.raises(Error, match=r"`sd`.*negative.*row 2"):
        leaps(
            drain("A -> B  per capita w", define=named.format("")), 1, until=1, table=pandas.DataFrame({"s": [1, -1]})
        )


def test_the_limit_of_events_suggests_leaps():
    with pytest.raises(Error) as caught:
        sojourn.simulate(sir(), until=10, runs=1, max_events=100)
    assert "leap=0.1" in caught.value.remedy
    with pytest.raises(Error, match=r"leap=0\.1"):
        sojourn.simulate(sojourn.parse(REGIONS.format(regions=1000, recovery="per capita 1")), until=1)
