"""`cycles`, against closed forms, SciPy and the solver of integral equations."""

import math

import numpy as np
import pytest
from cycle_models import FIXED_IMMUNITY, HUTCHINSON, NESTED, SEASONAL, SIS, parsed, rings
from models import codes, failure
from scipy.integrate import solve_ivp

import sojourn
from sojourn.longrun import clocks
from sojourn.longrun.cycles import floquet


def test_nested_cycles_have_their_radii_and_multipliers():
    inner, outer = sojourn.cycles(parsed(NESTED, a=-0.2)).cycles
    for cycle, square, stability in zip((inner, outer), rings(-0.2), ("unstable", "stable"), strict=True):
        assert (cycle.period, cycle.max["x"], -cycle.min["y"]) == pytest.approx([2 * math.pi, *[square**0.5] * 2])
        assert cycle.multipliers == pytest.approx([math.exp(4 * math.pi * square * (1 - 2 * square))], 1e-6)
        assert cycle.stability == stability
        assert np.hypot(cycle.orbit["x"], cycle.orbit["y"]) == pytest.approx(square**0.5)


def test_no_cycle_is_no_proof(cli):
    assert "does not prove" in cli("cycles sir").out
    assert cli("cycles sir --json").json["cycles"] == []
    assert sojourn.cycles("sir").table.empty
    assert failure(sojourn.cycles("sir").plot).code == "E391"


def logistic_time(low, high, beta):
    """That in which an SIS epidemic goes from one number of infected to another."""
    rate = beta - 0.2
    level = 1000 * rate / beta
    return math.log(high / low * (level - low) / (level - high)) / rate


def test_a_latch_makes_a_cycle():
    (cycle,) = sojourn.cycles(parsed(SIS, cut="0.8 * latch(I > 100, I < 20)")).cycles
    assert cycle.period == pytest.approx(logistic_time(20, 100, 0.4) + logistic_time(100, 20, 0.08), 1e-9)
    assert (cycle.min["I"], cycle.max["I"], cycle.stability) == (pytest.approx(20), pytest.approx(100), "stable")


def test_a_triggered_pulse_makes_a_cycle():
    (cycle,) = sojourn.cycles(parsed(SIS + "  I -> S  when I > 100 move 0.8 * I\n")).cycles
    assert (cycle.period, cycle.min["I"]) == pytest.approx((logistic_time(20, 100, 0.4), 20), 1e-9)


def test_a_jump_of_a_rate_enters_the_multiplier():
    """The radius relaxes at the rate 0.1 for half a turn at the speed 1, then at the rate 0.3 and the speed 2."""
    text = """
define:
  r = sqrt(x^2 + y^2)
  pull = if(y > 0, 1, 3) * (1 - r) / r
  turn = if(y > 0, 1, 2)
initial:
  x = 0.5
  y = 0.1
equations:
  x' = 0.1 * pull * x - turn * y
  y' = 0.1 * pull * y + turn * x
"""
    (cycle,) = sojourn.cycles(parsed(text)).cycles
    assert (cycle.period, *cycle.multipliers) == pytest.approx((1.5 * math.pi, math.exp(-0.25 * math.pi)), 1e-6)


def test_a_deep_trough_keeps_its_digits():
    model = sojourn.load("beds").set(beta=0.315)
    cycle = next(x for x in sojourn.cycles(model).cycles if x.stability == "stable")

    def changes(_, z):
        s, i = z[0], math.exp(z[1])
        return [10 - 0.01 * s - 0.315e-3 * s * i, 0.315e-3 * s - 0.11 - 1 / (5 + i)]

    def turning(t, z):
        return changes(t, z)[1]

    run = solve_ivp(changes, (0, 8 * cycle.period), [999, 0], "DOP853", rtol=1e-12, atol=1e-12, events=turning)
    assert cycle.min["I"] < 1e-5
    assert [cycle.min["I"], cycle.max["I"]] == pytest.approx(sorted(np.exp(run.y_events[0][-2:, 1])), 1e-6)
    assert cycle.period == pytest.approx(run.t_events[0][-1] - run.t_events[0][-3], 1e-7)


@pytest.mark.parametrize(("text", "key"), [(FIXED_IMMUNITY, "I"), (HUTCHINSON, "N")], ids=["stay", "lag"])
def test_a_delay_gives_the_cycle_of_its_integral_equation(text, key):
    model = parsed(text)
    result = sojourn.cycles(model)
    (cycle,) = result.cycles
    times = 30 * cycle.period + np.array([0, 1, 2]) * cycle.period
    late = f"peak({key} * (t > {times[0]}))"
    run = sojourn.solve(model, at=times, of=late)
    assert run.table[key].to_numpy() == pytest.approx(run.table[key].iloc[0], 2e-5)
    assert (cycle.max[key], cycle.stability, codes(result)) == (pytest.approx(run.of[late], 1e-6), "stable", [])


def test_an_exit_by_a_lag_keeps_the_sum_that_its_history_sets():
    lagged = FIXED_IMMUNITY.replace("after Fixed(omega)", "total lag(rate(recovery), omega)")
    (one,), (other,) = (sojourn.cycles(parsed(x)).cycles for x in (lagged, FIXED_IMMUNITY))
    assert (one.period, one.max["R"], one.multipliers[0]) == pytest.approx(
        (other.period, other.max["R"], other.multipliers[0]), 1e-6
    )


def test_an_absent_strain_has_the_multiplier_of_its_mean_growth():
    text = FIXED_IMMUNITY.replace("S, I, R", "S, I, J, R").replace("infected: I", "infected: I, J")
    text = (
        text.replace("Fixed(omega)", "Erlang(mean=15, shape=10)")
        + "  S -> J  per capita 1.5 * J\n  J -> R  per capita 1\n"
    )
    (cycle,) = sojourn.cycles(parsed(text)).cycles
    # The first strain neither grows nor shrinks over a cycle, so the mean of S is 1 / 2.
    assert cycle.max["J"] == 0
    assert min(abs(x / math.exp(-0.25 * cycle.period) - 1) for x in cycle.multipliers) < 1e-5


def test_a_doubled_season_is_listed_with_the_orbit_that_it_left():
    result = sojourn.cycles(parsed(SEASONAL, delta=0.07))
    assert [(x.period, x.stability) for x in result.cycles] == [(1, "unstable"), (2, "stable")]
    run = sojourn.solve(parsed(SEASONAL, delta=0.07), at=[1500, 1501]).table
    orbit = result.cycles[1].orbit
    assert min(abs(run["I"] / orbit["I"][0] - 1)) < 1e-6
    # Liouville's formula, for the population's own return to its size.
    assert min(abs(x - math.exp(-0.04)) for x in result.cycles[1].multipliers) < 1e-7
    assert (result.period, orbit["t"][0], orbit["t"][-1]) == (1, 0, 2)


def test_chaos_is_flagged_and_no_cycle_is_called_stable():
    text = "initial:\n  x = 1\n  y = 1\n  z = 0.1\nequations:\n"
    text += "  x' = -y - z\n  y' = x + 0.2 * y\n  z' = 0.2 + z * (x - 5.7)\n"
    result = sojourn.cycles(parsed(text))
    assert "W623" in codes(result)
    assert {x.stability for x in result.cycles} == {"unstable"}


def test_a_continuum_is_flagged():
    text = "compartments: x, y\ninitial:\n  x = 2\n  y = 1\nequations:\n  x' = x * (1 - y)\n  y' = y * (x - 1)\n"
    result = sojourn.cycles(parsed(text))
    assert ([x.stability for x in result.cycles], codes(result)) == (["marginal"], ["W624"])


def forced(rate, more=""):
    return parsed(f"compartments: A\ninitial:\n  A = 1\nflows:\n  -> A  total {rate}\n  A ->  per capita 1\n{more}")


@pytest.mark.parametrize(
    ("rate", "more", "period"),
    [
        ("2 + cos(2 * pi * t / 3)", "", 3),
        ("sin(pi * t / 5)^2", "", 5),
        ("3 + cos(pi * t) + sin(2 * pi * (t - 1) / 3)", "", 6),
        ("if(mod(t + 1, 7) < 5, 2, 1)", "", 7),
        ("t / 4 - floor(t / 4)", "", 4),
        ("1", "  A ->  every 2.5 from 30 move A / 2\n", 2.5),
        ("1 + 0.5 * cos(2 * pi * t)", "  -> A  every 1.5 from 0 move 1\n", 3),
    ],
)
def test_the_period_is_read_from_the_model(rate, more, period):
    (cycle,) = sojourn.cycles(model := forced(rate, more)).cycles
    times = cycle.orbit["t"][[0, 100, 333]]
    assert cycle.period == pytest.approx(period)
    assert cycle.orbit["A"][[0, 100, 333]] == pytest.approx(sojourn.solve(model, at=420 + times).table["A"], 1e-6)


@pytest.mark.parametrize(
    ("rate", "more", "period", "code"),
    [
        ("1 + during(3, 4)", "", None, "E610"),
        ("1 + exp(-t) * cos(t)", "", None, "E610"),
        ("2 + cos(t^2)", "", None, "E610"),
        ("1", "  -> A  at 1, 2, 3 move 1\n", None, "E610"),
        ("3 + cos(t) + cos(2 * pi * t)", "", None, "E611"),
        ("2 + cos(2 * pi * t)", "", 1.5, "E611"),
        ("1", "", 2, "E611"),
        ("1 + 0.1 * cumulative(from_A)", "", None, "E601"),
    ],
)
def test_what_has_no_period_is_refused(rate, more, period, code):
    assert failure(sojourn.cycles, forced(rate, more), period=period).code == code


def test_a_given_period_repeats_the_first(tmp_path):
    (tmp_path / "r.csv").write_text("t,r\n0,1\n1,3\n4,1\n")
    written = forced(
        "if(mod(t, 4) < 1, 1 + 2 * mod(t, 4), 3 - (mod(t, 4) - 1) * 2 / 3)", "  -> A  every 4 from 2 move 1\n"
    )
    result = sojourn.cycles(
        forced(f'series("{(tmp_path / "r.csv").as_posix()}", "r")', "  -> A  at 2, 9 move 1\n"), period=4
    )
    assert result.cycles[0].max == pytest.approx(sojourn.cycles(written).cycles[0].max, 1e-9)
    assert codes(result) == ["W625"]


def test_too_large_a_model_is_refused():
    text = "strata:\n  a = 1..200\ncompartments: A[a]\nflows:\n  A[a] ->  per capita 1\n"
    assert failure(sojourn.cycles, parsed(text)).code == "E606"


def test_the_ages_move_as_the_matrix_of_the_linearisation_says():
    from sojourn.longrun.cycles.forcing import forced as read
    from sojourn.longrun.cycles.propagator import Propagator, Starts

    propagator = Propagator(read(parsed(HUTCHINSON)._core, (), None, None), np.zeros((1, 0)), level=1)
    density = np.random.default_rng(0).normal(size=24)
    stored = np.append(2.0, density + density[0] * (np.arange(24) > 0))
    found = propagator.velocities(Starts(stored[None], np.zeros((1, 0)), np.zeros((1, 0))))[0, 1:]
    ageing, entry = clocks.transport([0, 0.5, 1], 12)
    assert found - found[0] * (np.arange(24) > 0) == pytest.approx(ageing @ density + 2 * entry)


def test_a_small_multiplier_survives_a_huge_one():
    turns = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 3, 3)))[0]
    factors = np.roll(turns, -1, axis=0) @ np.diag([10.0, -1.01, 0.9]) @ turns.swapaxes(1, 2)
    assert sorted(floquet.eigenvalues(factors).real) == pytest.approx([0.9**30, 1.01**30, 1e30], 1e-9)


def test_the_command_writes_a_table_and_a_plot(cli, tmp_path):
    (tmp_path / "m.epi").write_text(NESTED)
    done = cli(f"cycles {tmp_path / 'm.epi'} --set a=-0.2 --out {tmp_path / 'c.csv'} --plot {tmp_path / 'c.svg'}")
    assert "A search found 2 cycles" in done.out
    assert (tmp_path / "c.csv").read_text().startswith("cycle,t,x,y\n1,0")
    assert "<svg" in (tmp_path / "c.svg").read_text()


def test_a_negative_rate_is_flagged():
    model = parsed(SIS, cut="1.2 * cos(t)")
    assert codes(sojourn.cycles(model)) == ["W627"]
    assert (sojourn.r0(model).r0, codes(sojourn.r0(model))) == (None, ["W601"])


def test_the_table_holds_a_brief_outbreak_in_a_long_period():
    cycle = next(x for x in sojourn.cycles(sojourn.load("beds").set(beta=0.3105)).cycles if x.stability == "stable")
    assert cycle.period > 5000
    assert cycle.orbit["I"].max() == pytest.approx(cycle.max["I"], 1e-3)
