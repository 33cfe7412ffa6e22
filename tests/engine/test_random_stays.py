"""`when`, `speed`, `lag` and `weighted` in `simulate`, against closed forms, the master equation and `solve`."""

import math

import networkx
import numpy as np
import pytest
from master import assert_matches, distribution
from models import column, failure, near, sir, tank
from scipy import integrate, optimize, stats

import sojourn
from sojourn.analysis.simulate import plan_of
from sojourn.engine.jump import process
from sojourn.engine.jump.ensemble import Ensemble
from sojourn.engine.jump.state import BAG_WORDS, RANDOM_WORDS, STATE_WORDS, Bag

GAMMA, EXACT = "Gamma(mean=8, sd=2.26)", stats.gamma((8 / 2.26) ** 2, scale=2.26**2 / 8)
DEFINED = "define:\nf(x) = x * exp(-x / 3)\none(x) = 1 + 0 * x\nage(x) = x"
LEVEL = 1e-4  # of each statistical test
ERRORS = stats.norm.isf(LEVEL / 2)


@pytest.fixture(params=["direct", "rejection"])
def method(request, monkeypatch):
    monkeypatch.setattr(process, "FEWEST_FOR_REJECTION", 0 if request.param == "rejection" else math.inf)


def one_run(model, heading, at, **options):
    return sojourn.simulate(model, at=at, runs=1, seed=1, **options).mean[heading].tolist()


def assert_mean(result, heading, expected):
    error = result.sd[heading].to_numpy() / math.sqrt(len(result._sample.tables))
    assert (abs(result.mean[heading].to_numpy() - expected) <= ERRORS * error).all()


def assert_poisson(result, heading, mean):
    law = stats.poisson(mean)
    assert_matches(result, [heading], {(k,): law.pmf(k) for k in range(int(law.isf(1e-12)))})


def test_a_trigger_against_the_master_equation(method):
    """The condition stays true after the pulse, and must become false before the next."""

    def jumps(state):
        a, b, c = state
        if a:
            yield ((a - 1, b + 1, c + 1) if b == 1 else (a - 1, b + 1, c)), a
        if b:
            yield (a, b - 1, c), 1.5 * b

    model = tank("A -> B per capita 1", "B -> per capita 1.5", "-> C when B >= 2 move 1", start=6)
    result = sojourn.simulate(model, at=1.5, runs=8000, seed=1)
    assert_matches(result, "ABC", distribution({(6, 0, 0): 1}, jumps, 1.5))


def test_triggers_at_the_start_on_time_and_in_a_chain():
    assert one_run(tank("A -> when A > 5 move 1"), "A", [0, 9]) == [999, 999]
    chain = tank("A -> B when t > 2.3 move 10", "B -> C when B > 5 move B")
    assert one_run(chain, "C", [2.3 - 1e-9, 2.3]) == [0, 10]
    assert one_run(tank("-> C when sin(t) > 0.999999 move 1"), "C", [1.5, 1.6, 100]) == [0, 1, 16]


def test_a_trigger_and_a_planned_pulse_act_on_the_same_state():
    model = tank("A -> B when t > 2 move A / 2", "A -> C at 2 move A / 2")
    assert one_run(model, "A", [2]) == column(model, "A", [2]) == [0]


def test_the_peak_that_sets_off_a_pulse_counts(method):
    model = tank("-> A total 10", "A -> B when A > 25 move 20", start=0)
    assert set(sojourn.simulate(model, until=20, runs=5, seed=1, of="peak(A)").runs["peak(A)"]) == {26}


@pytest.mark.parametrize(
    ("speed", "end"),
    [
        ("t", 4),
        ("2", 4),
        ("1 - during(3, 7.1)", 12.1),
        ("sqrt(t)", 12 ** (2 / 3)),
        ("1 / sqrt(t)", 16),
        ("hazard(Weibull(shape=0.5, scale=1), t)", 64),
        ("exp(9 * t) / (1 + exp(9 * t))", math.log(2 * math.exp(72) - 1) / 9),
        ("max(0, t - 1.3)", 5.3),
        ("1 + cos(t)", optimize.brentq(lambda t: t + math.sin(t) - 8, 0, 9, xtol=1e-14)),
        ("1 + 0.01 * exp(-((t - 5.1) / 0.001)^2)", 8 - 1e-5 * math.sqrt(math.pi)),
        ("hazard(Weibull(shape=2, scale=1), t)", math.sqrt(8)),
    ],
)
@pytest.mark.parametrize("beside", ["", "-> C total 50"])
def test_a_fixed_stay_ends_when_its_clock_has_run(speed, end, beside):
    model = tank(f"A -> B after Fixed(8) speed {speed}", beside)
    assert one_run(model, "A", [end * (1 - 1e-11), end * (1 + 1e-11)]) == [1000, 0]


def test_a_row_shows_a_stay_that_ends_at_its_time_after_many_events():
    assert one_run(tank("A -> B after Fixed(8) speed 0.8", "-> C total 1e4"), "A", [10]) == [0]


def test_competing_clocks_with_speeds_against_the_master_equation(method):
    """Each member is in one of two stages of each of two clocks."""

    def jumps(state):
        *stages, b, c = state
        for k, count in enumerate(stages):
            for bit, rate, factor in ((1, 3 / max(sum(stages), 1), None), (2, 1, math.sqrt)):
                following = list(state)
                following[k] -= 1
                following[3 + bit if k & bit else k | bit] += 1
                yield tuple(following), count * rate, factor
            yield tuple(x - (j == k) for j, x in enumerate(state)), 0.2 * count
        yield (stages[0] + 1, *stages[1:], b - 1, c), 0.7 * b

    model = tank(
        "A -> B after Erlang(mean=2, shape=2) speed 3 / max(A, 1)",
        "A -> C after Erlang(mean=2, shape=2) speed sqrt(t)",
        "A -> per capita 0.2",
        "B -> A per capita 0.7",
        start=4,
    )
    result = sojourn.simulate(model, at=2, runs=6000, seed=1)
    assert_matches(result, "ABC", distribution({(4, 0, 0, 0, 0, 0): 1}, jumps, 2), lambda x: (sum(x[:4]), *x[4:]))


def test_a_slowed_clock_beside_one_in_real_time():
    model = tank(f"A -> B after {GAMMA} speed 2 / (1 + t / 9)", "A -> C after LogNormal(median=9, sdlog=0.5)")
    dead = integrate.quad(lambda t: stats.lognorm(0.5, scale=9).pdf(t) * EXACT.sf(18 * math.log1p(t / 9)), 0, 10)[0]
    assert_mean(sojourn.simulate(model, at=10, runs=100, seed=1), "C", 1000 * dead)


def test_a_fixed_lag_is_the_same_run_earlier(method):
    model = tank("out: A -> B per capita 0.2 * (1 + sin(t))", "A -> C at 0, 3 move 50", more="parameters:\nd = 0")
    now = {"a": "A", "r": "rate(out)", "n": "new(out)", "c": "cumulative(out)"}
    now["m"] = f"lag(cumulative(out), {GAMMA})"
    lagged = {f"{key}2": f"lag({x}, 2)" for key, x in now.items()}
    more = {"twice": "lag(lag(A, 0.5), Fixed(1.5))", "none": "lag(A, d)", "n3": "lag(3 * lag(new(out), 1), 1)"}
    table = sojourn.simulate(model, until=9, step=1, runs=1, seed=1, add=now | lagged | more).mean
    for key in now:
        assert table[f"{key}2"].tolist() == near([1000 * (key == "a")] * 2 + table[key].tolist()[:-2], 1e-13)
    assert (table["twice"] == table["a2"]).all() and (table["none"] == table["A"]).all()
    assert (table["n3"] == 3 * table["n2"]).all()


def test_a_lag_forgets_what_it_no_longer_reaches():
    model, add = tank("-> B total 100"), {"fixed": "lag(B, 1)", "mean": "lag(B, Uniform(low=0, high=1))"}
    runs = Ensemble(plan_of(sojourn.simulate(model, at=500, runs=1, seed=1, add=add)._question, 1), 1)
    runs.advance(500)
    bags = runs._s.words[0, RANDOM_WORDS + STATE_WORDS :].reshape(-1, BAG_WORDS)
    assert 50 < bags[:, [*Bag.__annotations__].index("size")].max() < 400


def test_a_rate_that_reads_a_fixed_lag():
    """One person leaves A at rate 1, and for 2 more units of time C gains at rate 3."""
    model = tank("A -> B per capita 1", "-> C total 3 * (lag(A, 2) - A)", start=1)
    assert_poisson(sojourn.simulate(model, at=50, runs=4000, seed=1), "C", 6)


@pytest.mark.parametrize(
    ("delay", "exact"),
    [
        (GAMMA, EXACT),
        ("Gamma(shape=0.6, scale=9)", stats.gamma(0.6, scale=9)),
        ("Uniform(low=2, high=31)", stats.uniform(2, 29)),
    ],
)
def test_the_mean_over_a_delay_is_exact(delay, exact):
    model = tank("out: A -> B every 0.1 from 0 move 1 + (t > 20)", start=2000)
    add = {"a": f"lag(A, {delay})", "n": f"lag(new(out), {delay})"}
    table = sojourn.simulate(model, at=[5, 30, 60], runs=1, seed=1, add=add).mean
    times = np.arange(601) / 10
    seen = np.array([(1 + (times > 20)) @ exact.cdf(t - times) for t in (5, 30, 60)])
    assert table["a"].tolist() == near(2000 - seen, 1e-11) and table["n"].tolist()[1:] == near(np.diff(seen), 1e-11)


def test_a_rate_that_reads_the_mean_over_a_delay():
    model = tank("A -> B every 0.02 from 0 move 2", "-> C total lag(mod(B, 300), Uniform(low=1, high=3)) / 50")
    times, values = np.arange(301) / 50, np.mod(2 * np.arange(1, 302), 300)
    exposure = [integrate.quad(stats.uniform(1, 2).cdf, 0, 6 - t, points=[1, 3])[0] if t < 5 else 0 for t in times]
    assert_poisson(sojourn.simulate(model, at=6, runs=1500, seed=1), "C", np.diff(values, prepend=0) @ exposure / 50)


PROFILES = {
    "x * exp(-x / 3)": lambda x: 9 - 3 * (x + 3) * np.exp(-x / 3),
    "if(x < 2, 0, 1)": lambda x: np.maximum(x - 2, 0),
    "x^2": lambda x: x**3 / 3,
    "exp(-x / 3) - exp(-x)": lambda x: 2 - 3 * np.exp(-x / 3) + np.exp(-x),
}


@pytest.mark.parametrize("profile", PROFILES)
def test_a_rate_that_reads_a_weighted_sum(profile):
    """Entries and exits are planned, so the arrivals in C are Poisson, whatever competes with them."""
    flows = "-> A every 0.25 from 0 move 9", "A -> after Fixed(6) speed 2", "-> C total weighted(A, f) / 40"
    model = tank(*flows, "-> B total 5", start=0, more=f"define:\nf(x) = {profile}")
    mean = 9 * PROFILES[profile](np.minimum(5 - np.arange(21) / 4, 3)).sum() / 40
    assert_poisson(sojourn.simulate(model, at=5, runs=1500, seed=1), "C", mean)


def test_a_weighted_sum_follows_those_who_are_left():
    model = tank(f"A -> B after {GAMMA} speed t / 4", "A -> per capita 0.1", "-> A total 30 + t", more=DEFINED)
    add = {"w": "weighted(A, f)", "all": "weighted(A, one)"}
    result = sojourn.simulate(model, at=[3, 7, 20], runs=100, seed=1, add=add)
    assert_mean(result, "w", column(model, "w", [3, 7, 20], add=add))
    assert (result.trajectories["all"] == result.trajectories["A"]).all()


def test_conditions_and_amounts_that_read_a_weighted_sum():
    """The ages add up to 100 t + 100 (t - 1), which is 450 at t = 2.75."""
    flows = "-> A at 1 move 100", "-> B when weighted(A, age) > 450 move floor(weighted(A, age) + 0.5)", "-> C total 9"
    model, asked = (
        tank(*flows, start=100, more=DEFINED),
        ["time_above(weighted(A, age), 500)", "final(weighted(A, age))"],
    )
    result = sojourn.simulate(model, at=[2.75 - 1e-10, 2.75 + 1e-10, 5], runs=1, seed=1, of=asked)
    assert result.mean["B"].tolist() == [0, 450, 450] and result.runs.iloc[0].tolist() == near([2, 900], 1e-12)


@pytest.mark.parametrize("beside", ["", "-> C total 30"])
@pytest.mark.parametrize(
    ("profile", "highest", "time"),
    [
        ("x * exp(-x / 3)", 300 / math.e, 3),
        ("if(x < 2.7, x, 0)", 270, 2.7),
        ("1 + exp(-((x - 1.3) / 0.001)^2)", 200, 1.3),
    ],
)
def test_the_peak_of_a_weighted_sum_between_events(profile, highest, time, beside):
    model, asked = tank(beside, "A -> at 9 move 1", start=100, more=f"define:\nf(x) = {profile}"), ("peak", "peak_time")
    found = sojourn.simulate(model, until=8, runs=1, seed=1, of=[f"{x}(weighted(A, f))" for x in asked]).runs.iloc[0]
    assert found.iloc[0] == near(highest, 1e-12) and found.iloc[1] == near(time)


def test_a_speed_that_reads_a_weighted_sum():
    """The clock has run t^2 / 2 + (t - 1)^2 / 2."""
    flows = "A -> B after Fixed(6.5) speed weighted(A, age) / 100", "-> A at 1 move 100", "-> C total 9"
    assert one_run(tank(*flows, start=100, more=DEFINED), "B", [3 - 1e-10, 3 + 1e-10]) == [0, 100]


@pytest.mark.parametrize(
    ("force", "stay"),
    [
        ("weighted(I, f)", GAMMA),
        ("lag(I, 2)", f"{GAMMA} speed 0.5 + 500 / (1000 + I)"),
        ("lag(I, Gamma(mean=3, sd=2))", GAMMA),
    ],
)
def test_a_large_population_follows_its_equations(force, stay):
    text = sir(f"after {stay}", beta=0.35, n=20000, first=1000, more=DEFINED).text
    model = sojourn.parse(text.replace("beta * I", f"beta * {force}"))
    assert_mean(sojourn.simulate(model, at=[6, 15], runs=12, seed=1), "S", column(model, "S", [6, 15]))


def test_on_a_network():
    """On a complete graph, contacts are mass action. Before 0, a lag has the counts of the graph."""
    flows = f"I -> R after {GAMMA} speed 4 / (1 + lag(I, 1))\nS -> R when weighted(I, age) > 4 move S / 2\n{DEFINED}"
    head = "compartments: S, I, R\ninitial:\nS = {}\nI = 2\nflows:\nS -> I per {}\n"
    linked = sojourn.parse(head.format(99, "I contact 0.1") + flows + "\nnetwork:\ndegree ~ Poisson(3)")
    options = {"at": 4, "runs": 2000, "add": {"first": "lag(S, 5)", "all": "weighted(S, one)"}}
    ours = sojourn.simulate(linked, graph=networkx.complete_graph(12), seed=1, **options).trajectories
    mixed = sojourn.simulate(sojourn.parse(head.format(10, "capita 0.1 * I") + flows), seed=2, **options).trajectories
    assert set(ours["first"]) == {10} and (ours["all"] == ours["S"]).all()
    assert all(stats.ttest_ind(ours[key], mixed[key]).pvalue > LEVEL for key in "SIR")


@pytest.mark.parametrize(
    ("flow", "code", "words"),
    [
        (f"A -> B after {GAMMA} speed 1 - t / 3", "E512", "speed of `A_to_B` is negative at t = 3 "),
        (f"A -> B after {GAMMA} speed 1 - C\n-> C at 2 move 2", "E512", "at t = 2 "),
        (f"A -> B after {GAMMA} speed 1 / C", "E503", "speed of `A_to_B` has no finite value at t = 0 "),
        ("A -> B when A > 5 move A\nB -> A when B > 5 move B", "E514", "fires without end at t = 0 "),
        ("A -> B when A > 5 and t > 2 move A\nB -> A when B > 5 move B", "E514", "at t = 2 "),
        ("-> B total 2 - weighted(A, age) / 1000", "E501", "at t = 2"),
        ("-> B total lag(A * t, Exponential(mean=1))", "E356", "`lag` with a distribution"),
        ("A -> after Fixed(2) speed lag(A, Exponential(mean=1))", "E356", "does not work in a `speed`"),
        ("A -> after Fixed(9) speed 2 - weighted(A, age) / 1000", "E512", "at t = 2"),
        ("-> B total lag(weighted(A, f), 1)", "E356", "`weighted` does not work in a `lag`"),
    ],
)
def test_bad_input(flow, code, words):
    error = failure(sojourn.simulate, tank(flow, more=DEFINED), at=5, runs=1, seed=1)
    assert error.code == code and words in str(error)


def test_counts_in_a_lag_must_be_linear():
    add = {"x": "lag(new(A_to_B)^2, 1)"}
    assert failure(sojourn.simulate, tank("A -> B per capita 1"), at=1, add=add).code == "E217"
