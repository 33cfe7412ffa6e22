import math
import pickle

import numpy as np
import pandas as pd
import pytest
from master import assert_matches, distribution
from scipy import stats

import sojourn
from sojourn.analysis.simulate import plan_of
from sojourn.engine.functions import compile_function
from sojourn.engine.jump import process
from sojourn.engine.jump.batch import Task, run_task
from sojourn.engine.jump.bounds import Bounds
from sojourn.language import parse_expression
from sojourn.model.calculus import derivative

RUNS = 60_000


@pytest.fixture(autouse=True, params=["direct", "rejection"])
def method(request, monkeypatch):
    monkeypatch.setattr(process, "FEWEST_FOR_REJECTION", 0 if request.param == "rejection" else math.inf)


def model(flows, initial="S = 4\nI = 1", names="S, I, R", more="", **files):
    return sojourn.parse(f"compartments: {names}\ninitial:\n{initial}\nflows:\n{flows}\n{more}", files=files)


def drain(rate, start=1000, **files):
    return model(f"out: A -> B  {rate}", f"A = {start}", "A, B", **files)


SIR = model("infection: S -> I per capita 0.5 * I / 300\nI -> R per capita 0.25", "S = 295\nI = 5")


def test_splits_births_deaths_and_caps_follow_the_master_equation():
    flows = """S -> I per capita 0.6 * I
    I -> R (0.3) or S (0.7)  per capita 2 / (1 + I)
    -> S total if(S + I + R < 6, 0.5, 0)
    R -> per capita 0.4
    S -> R total up to 0.8"""

    def jumps(state):
        s, i, r = state
        yield (s - 1, i + 1, r), 0.6 * s * i
        yield (s, i - 1, r + 1), 0.6 * i / (1 + i)
        yield (s + 1, i - 1, r), 1.4 * i / (1 + i)
        yield (s + 1, i, r), 0.5 * (s + i + r < 6)
        yield (s, i, r - 1), 0.4 * r
        yield (s - 1, i, r + 1), 0.8 * (s > 0)

    result = sojourn.simulate(model(flows), at=2, runs=RUNS, seed=1)
    assert_matches(result, "SIR", distribution({(4, 1, 0): 1}, jumps, 2))


def test_rates_that_vary_in_time_follow_the_master_equation():
    def wave(t):
        return (1 + math.cos(5 * t)) * (0.2 if 0.5 <= t < 1 else 1)

    def ramp(t):
        return t * t

    def jumps(state):
        s, i, r = state
        yield (s - 1, i + 1, r), 0.5 * s * i, wave
        yield (s, i - 1, r + 1), i, ramp

    flows = "S -> I per capita 0.5 * I * (1 + cos(5 * t)) * (1 - 0.8 * during(0.5, 1))\nI -> R per capita t^2"
    result = sojourn.simulate(model(flows), at=1.7, runs=RUNS, seed=2)
    assert_matches(result, "SIR", distribution({(4, 1, 0): 1}, jumps, 1.7))


def test_clocks_with_a_competing_exit_follow_the_master_equation_of_their_stages():
    def jumps(state):
        s, a, b, r = state
        yield (s - 1, a + 1, b, r), 0.6 * s * (a + b)
        yield (s, a - 1, b + 1, r), 2 * a
        yield (s, a, b - 1, r + 1), 2 * b * 0.75
        yield (s + 1, a, b - 1, r), 2 * b * 0.25
        yield (s, a - 1, b, r), 0.3 * a * (a + b)
        yield (s, a, b - 1, r), 0.3 * b * (a + b)

    flows = "S -> I per capita 0.6 * I\nI -> R (0.75) or S (0.25) after Erlang(mean=1, shape=2)\nI -> total 0.3 * I^2"
    result = sojourn.simulate(model(flows), at=1.5, runs=RUNS, seed=3)
    exact = distribution({(4, 1, 0, 0): 1}, jumps, 1.5)
    assert_matches(result, "SIR", exact, lambda x: (x[0], x[1] + x[2], x[3]))


def test_a_latch_follows_the_master_equation():
    def jumps(state):
        s, i, locked = state
        yield (s - 1, i + 1, locked or i + 1 >= 3), s * i * (0.1 if locked else 1)
        yield (s + 1, i - 1, locked and i - 1 > 1), i

    flows = "S -> I per capita I * (1 - 0.9 * latch(I >= 3, I <= 1))\nI -> S per capita 1"
    result = sojourn.simulate(model(flows), at=2, runs=RUNS, seed=4)
    assert_matches(result, "SI", distribution({(4, 1, False): 1}, jumps, 2), lambda x: x[:2])


TABLE = pd.DataFrame({"t": [0, 1, 1.5, 2], "r": [0, 0.2, 1, 0]})


@pytest.mark.parametrize(
    "rate, left",
    [
        ("per capita 1000 * during(1.2345, 1.2355)", math.exp(-1)),
        ("per capita 300 * exp(-((t - 1) / 0.002)^2)", math.exp(-0.6 * math.sqrt(math.pi))),
        ("per capita 20 * (sin(7 * t) > 0.999)", math.exp(-20 * 2 * 2 * math.acos(0.999) / 7)),
        ("per capita mod(t, 0.5)", math.exp(-0.5)),
        ("per capita 0.25 / sqrt(t)", math.exp(-0.5 * math.sqrt(2))),
        ("per capita latch(t > 1.5, t > 1.75)", math.exp(-0.25)),
        ("per capita hazard(Weibull(shape=0.5, scale=3), t)", math.exp(-math.sqrt(2 / 3))),
        ("per capita hazard(Gamma(shape=9, rate=4), t)", stats.gamma(9, scale=0.25).sf(2)),
        ("per capita hazard(Uniform(low=1, high=3), t)", 0.5),
        ("per capita series('r.csv', 'r')", math.exp(-0.65)),
        ("per capita series('r.csv', 'r', steps)", math.exp(-0.6)),
        ("after LogNormal(meanlog=0.5, sdlog=0.4)", stats.lognorm(0.4, scale=math.exp(0.5)).sf(2)),
        ("after Gamma(shape=3, rate=2)\nA -> B after Uniform(low=0, high=4)", stats.gamma(3, scale=0.5).sf(2) / 2),
    ],
)
def test_each_leaves_independently_with_the_known_survival(rate, left):
    result = sojourn.simulate(drain(rate.replace("'", '"'), 100, **{"r.csv": TABLE}), at=2, runs=1500, seed=5)
    sd = math.sqrt(100 * left * (1 - left))
    assert result.mean.A[0] == pytest.approx(100 * left, abs=4 * sd / math.sqrt(1500))
    assert result.sd.A[0] == pytest.approx(sd, rel=0.08)


@pytest.mark.parametrize(
    "text",
    ["sin(3 * t) * cos(t) - t / 2", "(t - 2)^2 + (t - 1)^3", "abs(2 - t)^0.5 / (1 + t)", "mod(t^2, 1.5) + floor(t)",
     "if(t > 1 and not t >= 3, exp(-t), max(t, 2))", "tan(t) + t^t", "(t - 2)^(-2)", "min(log(t), tanh(t)) * (t != 2)"],
)  # fmt: skip
def test_bounds_hold_throughout_a_window(text):
    root, draw = parse_expression(text, SIR._core, "column"), np.random.default_rng(0)
    starts = draw.uniform(0.01, 4, 400)
    ends = starts + 10 ** draw.uniform(-4, 0.5, 400)
    low, high = compile_function(Bounds()(root), ["t", "@end"])(np.column_stack([starts, ends])).T
    values = compile_function([root], ["t"])(np.linspace(starts, ends, 200)[..., None])[..., 0]
    assert (low <= values.min(0) + 1e-9).all() and (values.max(0) <= high + 1e-9).all()
    assert np.median((high - low)[ends - starts < 1e-3] / np.ptp(values, axis=0)[ends - starts < 1e-3].clip(1e-9)) < 5


def test_bounds_hold_the_negative_slope_of_a_hazard():
    slope = derivative(parse_expression("hazard(Weibull(shape=0.5, scale=1), t)", SIR._core, "column"), "t")
    low, high = compile_function(Bounds()(slope), ["t", "@end"])([1, 1.1])
    assert low <= -0.25 < -0.25 * 1.1**-1.5 <= high < math.inf


def test_a_competing_exit_takes_members_of_a_large_compartment_whatever_their_age():
    flows = "A -> B after Uniform(low=0, high=4)\nA -> C per capita 1"
    result = sojourn.simulate(model(flows, "A = 5000", "A, B, C"), at=2, runs=400, seed=5)
    assert result.mean.B[0] == pytest.approx(5000 * (1 - math.exp(-2)) / 4, abs=4 * result.sd.B[0] / 20)


def test_a_row_shows_the_state_after_a_clock_or_a_pulse_at_its_time():
    chain = model("S -> I after Fixed(0.1)\nI -> R after Fixed(0.2)\n-> S every 0.1 from 0 move 2", "S = 0")
    result = sojourn.simulate(chain, at=[0, 0.1, 0.29, 0.3], runs=2, seed=0, of="peak(I)")
    assert result.mean[["S", "I", "R"]].to_numpy().tolist() == [[2, 0, 0], [2, 2, 0], [2, 4, 0], [2, 4, 2]]
    assert result.runs["peak(I)"].tolist() == [4, 4]


def test_pulses_keep_their_mean_and_act_on_the_state_before_them():
    flows = "S -> I at 1 move S / 2\nS -> R (0.25) or (0.75) at 1 move S / 2\nI -> R at 1 move I"
    result = sojourn.simulate(model(flows, "S = 5\nI = 1"), at=1, runs=20_000, seed=6)
    assert (result.trajectories.S == 0).all()
    assert (result.mean.I[0], result.mean.R[0]) == pytest.approx((2.5, 1.625), abs=0.02)


def test_summaries_and_counts_are_exact():
    of = ["peak(I)", "peak_time(I)", "time_above(I, 20)", "value(I, 10.5)", "final(cumulative(infection))"]
    result = sojourn.simulate(SIR, until=100, step=0.001, runs=4, seed=7, of=of, add={"cases": "new(infection)"})
    for (_, rows), (_, summary) in zip(result.trajectories.groupby("run"), result.runs.iterrows(), strict=True):
        peak, time, above, value, cases = summary
        assert rows.I.max() <= peak <= rows.I.max() + 1
        assert rows.I[rows.t >= time].iloc[0] >= peak - 2
        assert above == pytest.approx(0.001 * (rows.I > 20).sum(), abs=0.02)
        assert value == rows.I[rows.t == 10.5].item()
        assert cases == rows.cases.sum() == 295 - rows.S.iloc[-1]


def test_the_first_row_of_new_covers_one_spacing():
    add = {"cases": "new(infection)"}
    whole = sojourn.simulate(SIR, until=15, step=5, runs=9, seed=1, add=add).mean
    late = sojourn.simulate(SIR, at=[10, 15], runs=9, seed=1, add=add, of="value(I, 7)").mean
    assert late.cases.tolist() == whole.cases[2:].tolist()


def test_summaries_of_time_are_located_between_events():
    of = ["peak(A * t * exp(-t))", "peak_time(A * t * exp(-t))", "time_above(sin(t), 0.5)", "peak(mod(t, 2.5))"]
    found = sojourn.simulate(drain("per capita 0"), at=6, runs=1, of=of).runs.iloc[0]
    assert found.tolist() == pytest.approx([1000 / math.e, 1, 2 * math.pi / 3, 2.5], rel=1e-7)


def test_a_run_is_the_same_in_any_lane_chunk_or_process():
    result = sojourn.simulate(SIR, until=60, step=5, runs=70, seed=0, of=["peak(I)", "time_above(I, 9)"], workers=2)
    task = pickle.loads(pickle.dumps(Task(plan_of(result._question, 0), 23, 40, 40)))
    alone = run_task(task, lanes=False)
    assert (alone.tables == result._sample.tables[23:63]).all()
    assert (alone.summaries == result.runs.to_numpy()[23:63]).all()
    other_rows = sojourn.simulate(SIR, at=60, runs=70, seed=0, workers=1)
    assert other_rows.mean.R[0] == result.mean.R.iloc[-1]
    assert sojourn.simulate(SIR, at=60, runs=70, seed=1).mean.R[0] != other_rows.mean.R[0]


def test_moments_and_quantiles_are_those_of_the_runs():
    result = sojourn.simulate(SIR, at=[5, 20], runs=333)
    groups = result.trajectories.groupby("t").I
    assert result.mean.I.tolist() == pytest.approx(groups.mean().tolist())
    assert result.sd.I.tolist() == pytest.approx(groups.std().tolist())
    assert result.table["I 97.5%"].tolist() == pytest.approx(groups.quantile(0.975).tolist())
    assert sojourn.simulate(SIR, at=[5, 20], runs=333, seed=result.seed).to_dict() == result.to_dict()


def test_strata_approach_the_deterministic_solution():
    aged = sojourn.parse("""strata:\n age = a1, a2, a3, a4, a5, a6, a7, a8\ncompartments: S[age], I[age]
    parameters:\n c[age] = [1, 2, 3, 4, 5, 6, 7, 8]\ninitial:\n S[a] = 9000\n I[a] = 1000
    flows:\n S[a] -> I[a] per capita c[a] * sum(b in age, c[b] * I[b]) / 1e6\n I[a] -> S[a] per capita 0.5""")
    exact = sojourn.solve(aged, at=2, of="final(I)").of["final(I)"]
    found = sojourn.simulate(aged, at=2, runs=16, seed=1, of="final(I)").runs["final(I)"]
    assert found.mean() == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("runs", [1, 40])
@pytest.mark.parametrize(
    "rate, start, code, words",
    [
        ("per capita 1", 0.99, "E805", "scale"),
        ("per capita 1", 10.5, "E805", "whole"),
        ("total 5", 3, "E502", "total up to"),
        ("at 1 move 5", 3, "E502", "t = 1 "),
        ("per capita (A - 2.5) * 9", 5, "E501", "negative"),
        ("per capita 0.01 * (8.5 - t)", 1000, "E501", "t = 8.5 "),
        ("per capita 9 / (A - 2)", 5, "E503", "`out`"),
        ("per capita 1\nB -> A per capita 1", 1e6, "E808", "max_events="),
        ('per capita series("r.csv", "r")', 1000, "E511", "after"),
        ("per capita 1\nB -> A after Fixed(1)\nB -> total rate(B_to_A)", 5, "E804", "new"),
    ],
)
def test_a_run_that_cannot_go_on_says_why(rate, start, code, words, runs):
    with pytest.raises(sojourn.Error) as caught:
        sojourn.simulate(drain(rate, start, **{"r.csv": TABLE}), until=9, runs=runs, seed=1, max_events=10_000)
    assert caught.value.code == code
    assert words in caught.value.message


def test_equations_have_no_individuals():
    with pytest.raises(sojourn.InputError, match="needs flows"):
        sojourn.simulate(sojourn.parse("equations:\n x' = -x\ninitial:\n x = 5"), until=1)
