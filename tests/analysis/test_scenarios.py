"""Scenarios, against closed forms and the final-size relation."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.special import lambertw

import sojourn

SIR = sojourn.parse(
    "compartments: S, I, R\ninfected: I\nparameters:\n beta = 0.5\n gamma = 0.25\n N = 1000\n gain = 0\n"
    "initial:\n S = N - I\n I = 1\nflows:\n infection: S -> I per capita beta * I / N\n I -> R per capita gamma"
)
DECAY = sojourn.parse(
    "compartments: A, B\ntime: days from 2020-10-01\nparameters:\n k = 0.1\n m = 2 * k\n c = 1\n"
    "define:\n r = m * c * (1 + t)\n f(k) = k * c\ninitial:\n A = 100 - B\n B = 10\nflows:\n A -> B per capita f(r)"
)
DRAWS = pd.DataFrame({"k": [0.05, 0.1, 0.15], "B": [5.0, 10, 20]})
K, B = DRAWS["k"].to_numpy(), DRAWS["B"].to_numpy()


def final_size(r0):
    return 1000 + 1000 / r0 * np.real(lambertw(-r0 * 0.999 * np.exp(-r0)))


def test_differences_are_taken_draw_by_draw():
    generator = np.random.default_rng(0)
    draws = pd.DataFrame({"beta": generator.uniform(0.45, 0.8, 200), "gain": generator.uniform(0.1, 0.3, 200)})
    asked = {"scenario": "treat: gamma=gamma*(1+gain)", "draws": draws, "until": 2000, "of": "final(R)"}
    result = sojourn.scenarios(SIR, **asked)
    found, before = result.outcomes["final(R)"], final_size(4 * draws["beta"])
    change = final_size(4 * draws["beta"] / (1 + draws["gain"])) - before
    assert [*found] == ["baseline", "treat"] and not result.warnings
    assert found["baseline"]["median"] == pytest.approx(np.median(before), rel=2e-6)
    assert found["treat"]["difference"]["interval"] == pytest.approx(np.quantile(change, [0.025, 0.975]), rel=2e-5)
    with ThreadPoolExecutor(2) as pool:
        assert sojourn.scenarios(SIR, **asked, executor=pool).outcomes == result.outcomes


# At t = 2 the integral of `1 + t` is 4, of which 2.5 comes after t = 1.
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("k=2*k", (100 - B) * np.exp(-16 * K)),
        ("k=1; m=m+k", (100 - B) * np.exp(-12 * K)),
        ("k=c; c=k", (100 - B) * np.exp(-8 * K**2)),
        ("r=r*if(t>=2020-10-02, 0.5, 1)", (100 - B) * np.exp(-5.5 * K)),
        ("k=k*if(t>=1, 0.5, 1)", (100 - B) * np.exp(-5.5 * K)),
        ("r=r/2; k=5", (100 - B) * np.exp(-4 * K)),
        ("B=2*B", (100 - 2 * B) * np.exp(-8 * K)),
        ("B=0; A=A/2", (100 - B) / 2 * np.exp(-8 * K)),
        ("f(x)=3*f(x)+k; c=2", (100 - B) * np.exp(-50 * K)),
        ("r=r*A/100", 1 / (1 / (100 - B) + 0.08 * K)),
    ],
)
def test_a_name_on_the_right_is_the_baselines(settings, expected):
    table = sojourn.scenarios(DECAY, scenario={"x": settings}, draws=DRAWS, until=2, of="final(A)").table
    assert table["final(A)"].tolist() == pytest.approx([*(100 - B) * np.exp(-8 * K), *expected], rel=2e-6)


@pytest.mark.parametrize("size", [2, 40])
@pytest.mark.parametrize("runs", [None, 400])
def test_strata_written_out_or_as_arrays(size, runs):
    model = sojourn.parse(
        f"strata:\n g = 1..{size}\ncompartments: A[g], B[g]\nparameters:\n k[g] = 1\n k[2] = 0.5\n"
        "initial:\n A[a] = 40\nflows:\n A[a] -> B[a] per capita k[a]"
    )
    named = {"all": "k=k/2", "one": "k[2]=k[1]+k[2]; A[1]=2*A[1]", "later": "k=k*(t<0.5)"}
    asked = {"draws": pd.DataFrame({"k[1]": [2.0]}), "at": 1, "add": {"all": "A"}, "runs": runs, "seed": 1}
    found = sojourn.scenarios(model, scenario=named, of="final(A)", **asked).outcomes["final(A)"]
    first, second, rest = np.array([[2, 1, 2 - np.log(2), 1], [0.5, 0.25, 2.5, 0.25], [1, 0.5, 1, 0.5]])
    expected = 40 * (np.exp(-first) + np.exp(-second) + (size - 2) * np.exp(-rest))
    assert [x["mean"] for x in found.values()] == pytest.approx(expected, rel=2e-6, abs=0.6 * size**0.5 * bool(runs))


def test_bands_are_quantiles_over_the_draws():
    table = sojourn.scenarios(DECAY, scenario="x: c=0", draws=DRAWS, until=2, step=1, add="date").table
    row = table.iloc[2]
    expected = np.quantile((100 - B) * np.exp(-8 * K), [0.5, 0.025, 0.975])
    assert (row["scenario"], str(row["date"])[:10]) == ("baseline", "2020-10-03")
    assert row[["A", "A_low", "A_high"]].tolist() == pytest.approx(expected, rel=2e-6) and table["A"].iloc[-1] == 90


def test_random_runs_are_the_same_until_a_scenario_acts():
    named = {"down": "beta=beta*if(t>=20, 0.5, 1)", "up": "beta=beta*if(t>=15, 3, 1)", "same": "beta=beta"}
    draws, of = pd.DataFrame({"beta": [0.4, 0.6], "I": [1.5, 2.5]}), ["value(R, 15)", "value(R, 20)", "final(R)"]
    table = sojourn.scenarios(SIR, scenario=named, draws=draws, runs=200, until=200, of=of, seed=1).table
    runs = {key: x[of].to_numpy() for key, x in table.groupby("scenario")}
    assert (runs["same"] == runs["baseline"]).all() and (runs["down"] == runs["baseline"])[:, :2].all()
    assert (runs["up"] == runs["baseline"])[:, 0].all() and runs["up"][:, 2].mean() > runs["baseline"][:, 2].mean()


def test_sentences_follow_the_sign_and_the_kind():
    named = {"less": "beta=0.8*beta", "more": "beta=1.2*beta", "fixed": "beta=0.5", "same": "gain=1"}
    of = ["final(R)", "final(S)", "peak(I)", "peak_time(I)", "time_above(I, 100)", "peak(I) > 150"]
    result = sojourn.scenarios(SIR, scenario=named, draws=pd.DataFrame({"beta": [0.45, 0.5, 0.55]}), until=900, of=of)
    averted = np.median([final_size(x) - final_size(0.8 * x) for x in (1.8, 2, 2.2)])
    for words in [
        f"`less` averts {averted:.0f} (",
        "`more` adds",
        "`more` lowers `final(S)`",
        "`more` raises `peak(I)`",
        "`less` delays `peak_time(I)`",
        "`more` brings `peak_time(I)` forward",
        "`less` shortens",
        "`fixed` may raise or lower `final(R)`: the change is 0 (-",
        "`same` makes no difference",
        "Under `less`, `peak(I) > 150` holds in 0% of the runs, against 66.7%",
    ]:
        assert words in str(result)
    assert [x.code for x in result.warnings] == ["W360", "W361"]
    assert [len(ax.collections) for ax in result.plot().axes[:3]] == [5] * 3


def test_failed_draws_are_listed_and_counted():
    result = sojourn.scenarios(DECAY, scenario="x: B=6*B", draws=DRAWS, until=2, of="final(A)")
    assert [(x.scenario, x.draw) for x in result.failed] == [("x", 3)] and "W362" in str(result)
    assert "2 of the 3 runs" in str(result)
    change = result.outcomes["final(A)"]["x"]["difference"]["mean"]
    assert change == pytest.approx(np.mean(-5 * B[:2] * np.exp(-8 * K[:2])), rel=1e-5)


def test_r0_needs_no_run():
    found = sojourn.scenarios(SIR, scenario="x: beta=beta/4", of="r0()")
    assert found.outcomes["r0()"]["x"]["difference"]["median"] == pytest.approx(-1.5) and found.plot()


@pytest.mark.parametrize(
    ("code", "words", "options"),
    [
        ("E361", "no scenario", ""),
        ("E361", "baseline", "--scenario Baseline:beta=1"),
        ("E304", "two scenarios", "--scenario a:beta=1 --scenario a:gamma=1"),
        ("E304", "twice", "--scenario a:beta=1;beta=2"),
        ("E303", "a name", "--scenario beta=1"),
        ("E303", "a name", "--scenario a:"),
        ("E204", "in `a`, the model has no `betta`", "--scenario a:betta=1"),
        ("E204", "in `a`", "--scenario a:beta=betta"),
        ("E204", "names nothing", "--scenario a:beta=1 --draws d.csv"),
        ("E211", "in `a`, the initial value", "--scenario a:I=-I"),
        ("E206", "one number", "--scenario a:beta=beta*t --of beta"),
        ("E351", "I_low", "--scenario a:beta=1 --add I_low=I"),
    ],
)
def test_refusals(code, words, options, cli, tmp_path):
    (tmp_path / "d.csv").write_text("delta\n1\n")
    error = cli(f"scenarios sir --until 10 {options} --json").json["error"]
    assert error["code"] == code and words in error["message"]
