"""`speed`, `lag`, `weighted` and `when` in the long run, against closed forms and written-out stages."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import sojourn

BIRTHS = "-> S total 0.02", "S, I, R -> per capita 0.02"
GAMMA = stats.gamma((8 / 2.26) ** 2, scale=2.26**2 / 8)


def model(names, *flows, initial="S = 0.999; I = 0.001", parameters="b = 1.5", define="", infected="I"):
    sections = {"parameters": parameters, "initial": initial, "define": define, "flows": ";".join(flows)}
    text = f"compartments: {names}\n" + f"infected: {infected}\n" * bool(infected)
    for head, lines in sections.items():
        text += f"{head}:\n" * bool(lines) + "".join(f"  {x.strip()}\n" for x in lines.split(";") if x)
    return sojourn.parse(text)


def sir(force="b * I", *exits, **sections):
    return model("S, I, R", f"S -> I per capita {force}", *(exits or ["I -> R per capita 0.5"]), **sections)


def endemic(m):
    (found,) = (x for x in sojourn.equilibria(m, time_limit=0.2).equilibria if x.kind == "endemic")
    return found


def hopf(m, **vary):
    return [x for x in sojourn.bifurcations(m, vary=vary, cycles=False).points if x.kind == "hopf"]


def columns(m, **options):
    return {key: np.array(x) for key, x in sojourn.solve(m, **options).to_dict()["table"].items()}


def refused(verb, m, **options):
    with pytest.raises(sojourn.InputError) as caught:
        verb(m, **options)
    return caught.value


SLOWING = "1 / (1 + 20 * (I))"
FILLING = "1 + 6 / (1 + 60 * (I))"


def staged(speed, rival=None):
    """`after Erlang(mean=4, shape=2)`, and perhaps a rival of mean 6, as compartments."""
    names = ["I11", "I21", "I12", "I22"] if rival else ["I11", "I21"]
    whole = " + ".join(names)
    flows = [f"S -> I11 per capita b * ({whole})", BIRTHS[0], f"S, {', '.join(names)}, R -> per capita 0.02"]
    steps = [(x, "R" if x[1] == "2" else f"I2{x[2]}", f"0.5 * ({speed})") for x in names]
    steps += [(x, "S" if x[2] == "2" else f"I{x[1]}2", f"({rival}) / 3") for x in names if rival]
    flows += [f"{a} -> {b} per capita {rate.replace('(I)', f'({whole})')}" for a, b, rate in steps]
    return model(f"S, {', '.join(names)}, R", *flows, initial="S = 0.999; I11 = 0.001", infected=", ".join(names))


@pytest.mark.parametrize("rival", [None, SLOWING, "2", "1 + 30 * (I)"])
def test_erlang_stays_with_speeds_are_their_stages(rival):
    exits = [f"I -> R after Erlang(mean=4, shape=2) speed {SLOWING}"]
    exits += [f"I -> S after Erlang(mean=6, shape=2) speed {rival}"] * bool(rival)
    clocked, written = sir("b * I", *exits, *BIRTHS), staged(SLOWING, rival)
    ours, theirs = endemic(clocked), endemic(written)
    assert ours.state["S"] == pytest.approx(theirs.state["S"], rel=1e-9)
    assert ours.stability == theirs.stability
    assert ours.eigenvalues[:2] == pytest.approx(theirs.eigenvalues[:2], rel=1e-7)
    ours, theirs = sojourn.r0(clocked), sojourn.r0(written)
    assert (ours.r0, ours.growth_rate) == pytest.approx((theirs.r0, theirs.growth_rate), rel=1e-8)
    assert vars(ours.generation_time) == pytest.approx(vars(theirs.generation_time), rel=1e-8)


def test_a_hopf_point_of_a_slowing_clock_is_that_of_its_stages():
    clocked = sir("b * I", f"I -> R after Erlang(mean=4, shape=2) speed {FILLING}", *BIRTHS)
    ours, theirs = (hopf(x, b=(0.5, 3)) for x in (clocked, staged(FILLING)))
    assert len(ours) == len(theirs) > 0
    for a, b in zip(ours, theirs, strict=True):
        assert (a.at["b"], a.period) == pytest.approx((b.at["b"], b.period), rel=1e-8)
        assert a.direction == b.direction


def test_a_stopped_clock_takes_nobody_and_none_runs_backwards():
    def with_speed(value):
        return sir("b * I", "I -> R after Fixed(3) speed r", "I -> R per capita 0.5", parameters=f"b = 1; r = {value}")

    assert sojourn.r0(with_speed(0)).r0 == pytest.approx(0.999 / 0.5)
    assert sojourn.r0(with_speed(2)).r0 == pytest.approx(0.999 / 0.5 * (1 - math.exp(-0.75)))
    assert "speed" in refused(sojourn.r0, with_speed(-1)).cause


def delayed(equation, parameters):
    return sojourn.parse(f"parameters:\n  {parameters}\ninitial:\n  x = 0.5\nequations:\n  x' = {equation}\n")


@pytest.mark.parametrize("tau", [0.2, 1, 2, 30])
def test_the_roots_of_hayes_equation(tau):
    (rest,) = sojourn.equilibria(delayed("-0.3 * x - lag(x, tau)", f"tau = {tau}")).equilibria
    root = special.lambertw(-tau * math.exp(0.3 * tau)) / tau - 0.3
    assert rest.eigenvalues[0] == pytest.approx(root, rel=1e-8)
    assert rest.stability == ("stable" if root.real < 0 else "unstable")
    assert [*rest.state] == ["x"]


def test_hutchinsons_equation_has_a_supercritical_hopf_point():
    (point,) = hopf(delayed("x * (1 - lag(x, tau))", "tau = 1"), tau=(0, 3))
    assert (point.at["tau"], point.period) == pytest.approx((math.pi / 2, 2 * math.pi), rel=1e-8)
    assert point.direction == "supercritical"


def test_a_distributed_lag_loses_stability_where_its_transform_says():
    (point,) = hopf(delayed("x * (1 - lag(x, Gamma(mean=tau, shape=2.5)))", "tau = 1"), tau=(1, 6))
    angle = math.pi / 5
    assert point.at["tau"] == pytest.approx(2.5 * math.tan(angle) / math.cos(angle) ** 2.5, rel=1e-8)


def test_a_lag_adds_time_and_no_generation():
    found = sojourn.r0(sir("b * lag(I, 3)", initial="S = 1"))
    growth = special.lambertw(4.5 * math.exp(1.5)).real / 3 - 0.5
    assert (found.r0, found.growth_rate, found.formula) == (pytest.approx(3), pytest.approx(growth), "2 * b")
    assert vars(found.generation_time) == pytest.approx({"mean": 5, "sd": 2})


@pytest.mark.parametrize("delay", ["200", "Exponential(mean=200)"])
def test_a_lag_that_does_not_feed_back_has_no_mode(delay):
    found = sojourn.r0(sir(f"0.1 * I / (1 + lag(I, {delay}))", initial="S = 1"))
    assert found.growth_rate == pytest.approx(-0.4) and not found.warnings


def test_a_state_that_a_lag_shapes_needs_a_run():
    flows = "S -> I per capita I", "I -> per capita 0.5", "A -> per capita 1", "S -> R per capita 0.1 * lag(A, 5)"
    m = model("S, I, R, A", *flows, initial="S = 1; A = 1")
    found = sojourn.r0(m)
    assert found.r0 is None and "depends on the past" in found.warnings[0].message
    assert sojourn.r0(m, at=40).r0 == pytest.approx(2 * math.exp(-0.6))


@pytest.mark.parametrize(("tau", "r0"), [(1, 2), (2, None)])
def test_a_population_that_a_lag_keeps_oscillating_has_no_r0(tau, r0):
    m = sir("I", "I -> R per capita 0.5", "-> S total S", f"S -> per capita lag(S, {tau})", initial="S = 0.5")
    assert sojourn.r0(m).r0 == pytest.approx(r0)


def test_no_lag_may_be_varied_below_zero():
    assert refused(sojourn.bifurcations, delayed("-lag(x, tau)", "tau = 1"), vary={"tau": (-1, 1)}).code == "E604"


@pytest.mark.parametrize(("size", "works"), [(3, True), (400, False)])
def test_strata_with_a_lag_are_written_out_while_they_are_few(size, works):
    m = sojourn.parse(
        f"strata:\n g = {', '.join(f'g{k}' for k in range(size))}\ncompartments: S[g], I[g], R[g]\ninfected: I\n"
        "initial:\n S[a] = 1\nflows:\n S[a] -> I[a] per capita lag(I[a], 1)\n I[a] -> R[a] per capita 0.5"
    )
    if works:
        assert vars(sojourn.r0(m).generation_time) == pytest.approx({"mean": 3, "sd": 2})
    else:
        assert all("`lag`" in refused(verb, m).cause for verb in (sojourn.r0, sojourn.equilibria))


def test_a_lag_as_an_exit_has_no_r0():
    assert refused(sojourn.r0, sir("b * I", "I -> R total lag(b * S * I, 5)")).code == "E356"


def test_a_lag_of_time_is_held_at_its_own_time():
    assert sojourn.r0(sir("lag(1 + t, 3) * I", initial="S = 1"), at=10).r0 == pytest.approx(16)


PROFILES = {
    "x * exp(-x / c)": lambda x: x * math.exp(-x / 3),
    "if(x > 2 and x < c, 1, 0)": lambda x: 2 < x < 3,
}
STAYS = {
    "I -> R after Gamma(mean=8, sd=2.26)": GAMMA.sf,
    "I -> R after Gamma(mean=8, sd=2.26) speed 2 / (1 + I)": lambda x: GAMMA.sf(2 * x),
    "I -> R per capita 0.2": lambda x: math.exp(-0.2 * x),
    "R -> S per capita 0.2": lambda _: 1,
}


@pytest.mark.parametrize("stay", STAYS)
@pytest.mark.parametrize("profile", PROFILES)
def test_a_profile_follows_euler_and_lotka(profile, stay):
    def mean(g):
        kernel = lambda x: 3 * PROFILES[profile](x) * STAYS[stay](x) * g(x)  # noqa: E731
        return integrate.quad(kernel, 0, 200, points=[2, 3, 20], epsabs=1e-13, epsrel=1e-12)[0]

    found = sojourn.r0(
        sir("b * weighted(I, f)", stay, initial="S = 1", parameters="b = 3; c = 3", define=f"f(x) = {profile}")
    )
    r0 = mean(lambda _: 1)
    growth = optimize.brentq(lambda s: mean(lambda x: math.exp(-s * x)) - 1, -0.1, 5)
    first = mean(lambda x: x) / r0
    assert (found.r0, found.growth_rate) == pytest.approx((r0, growth), rel=1e-8)
    assert vars(found.generation_time) == pytest.approx(
        {"mean": first, "sd": math.sqrt(mean(lambda x: (x - first) ** 2) / r0)}, rel=1e-7
    )
    by_c = first / 3 if "exp" in profile else 9 * STAYS[stay](3) / r0
    assert found.elasticities == pytest.approx({"b": 1, "c": by_c}, rel=1e-7)


def test_a_profile_in_real_time_on_a_slowing_clock():
    """With an exponential profile, the sum over each stage obeys an equation of its own."""
    clocked = sir(
        "b * weighted(I, f)",
        f"I -> R after Erlang(mean=4, shape=2) speed {SLOWING}",
        *BIRTHS,
        define="f(x) = exp(-x / 5)",
    )
    written = model(
        "S, I1, I2, R, W1, W2",
        *("S -> I1 per capita b * (W1 + W2)", "-> W1 total b * S * (W1 + W2)", "W1, W2 -> per capita 0.2"),
        *(f"{step} per capita 0.5 / (1 + 20 * (I1 + I2))" for step in ("I1 -> I2", "I2 -> R", "W1 -> W2", "W2 ->")),
        *(BIRTHS[0], "S, I1, I2, R, W1, W2 -> per capita 0.02"),
        initial="S = 0.999; I1 = 0.001; W1 = 0.001",
        infected="I1, I2, W1, W2",
    )
    ours, theirs = endemic(clocked), endemic(written)
    assert ours.state["S"] == pytest.approx(theirs.state["S"], rel=1e-9)
    assert ours.eigenvalues[:3] == pytest.approx(theirs.eigenvalues[:3], rel=1e-7)
    assert ours.stability == theirs.stability


def test_a_profile_without_an_integral_gives_no_number():
    found = sojourn.r0(sir("b * weighted(I, f)", define="f(x) = exp(x)"))
    assert found.r0 is None and found.generation_time is None and found.warnings


def test_ages_that_never_rest_are_refused():
    error = refused(sojourn.equilibria, sir("b * weighted(I, f)", "R -> S per capita 1", define="f(x) = exp(-x)"))
    assert error.code == "E356" and "weighted" in error.cause


def test_a_run_ends_at_the_equilibrium():
    m = sir(
        "b * weighted(I, f) / (1 + 5 * lag(I, 2))",
        "I -> R per capita 0.25",
        "R -> S after Gamma(mean=3, sd=1.6) speed 1 / (1 + I)",
        define="f(x) = x * exp(-x / 2)",
    )
    rest, run = endemic(m), columns(m, at=[150])
    assert rest.stability == "stable" and run["I"] == pytest.approx([rest.state["I"]], rel=1e-6)


def test_a_trigger_is_left_out_with_a_warning():
    m = sir("b * I", "I -> R per capita 0.48", "S -> R when I > 0.1 move S / 2", *BIRTHS)
    found = sojourn.r0(m), sojourn.equilibria(m), sojourn.bifurcations(m, vary={"b": (0.1, 2)}, cycles=False)
    assert found[0].r0 == pytest.approx(3) and endemic(m).state["S"] == pytest.approx(1 / 3)
    assert all("W607" in [x.code for x in result.warnings] for result in found)
    assert refused(sojourn.r0, sir("b * I", "S -> R when t > 3 move S / 2")).code == "E600"


def test_the_effective_number_reads_the_past():
    m = sir("b * lag(I, 1) / (1 + 9 * lag(R, 4))")
    run = columns(m, at=[2, 12], add={"Re": "effective_r()", "then": "lag(R, 4)"})
    assert run["Re"] == pytest.approx(3 * run["S"] / (1 + 9 * run["then"]))
    m = sir("b * I / (1 + 9 * lag(I, 4))", "I -> R after Gamma(mean=2, sd=0.9) speed 1 + R")
    run = columns(m, at=[2, 12], add={"Re": "effective_r()", "then": "lag(I, 4)"})
    assert run["Re"] == pytest.approx(3 * run["S"] / (1 + 9 * run["then"]) / (1 + run["R"]))


@pytest.mark.parametrize("rate", ["0.5", "0.5 + R"])
def test_the_effective_number_of_a_profile(rate):
    m = sir("b * weighted(I, f)", f"I -> R per capita {rate}", define="f(x) = x * exp(-x)")
    run = columns(m, at=[0, 12], add={"Re": "effective_r()", "h": rate})
    assert run["Re"] == pytest.approx(1.5 * run["S"] / (1 + run["h"]) ** 2)


def test_the_generation_time_of_stages_and_its_density():
    from sojourn.longrun.r0.choice import generation_density

    flows = "S -> E per capita b * I", "E -> I per capita 1 / 3", "I -> R per capita 1 / 4"
    found = sojourn.r0(model("S, E, I, R", *flows, infected="E, I"))
    assert vars(found.generation_time) == pytest.approx({"mean": 7, "sd": 5})
    ages, density = generation_density(found)
    left = [4 * np.exp(-x / 4) - 3 * np.exp(-x / 3) for x in (ages - ages[0], ages + ages[0])]
    assert density == pytest.approx((left[0] - left[1]) / (2 * ages[0]))


@pytest.mark.parametrize(("rate", "expected"), [(0.5, 2), (0.25, None)])
def test_strains_that_tie_have_a_generation_time_only_if_they_share_it(rate, expected):
    flows = "S -> I per capita I", f"S -> J per capita {2 * rate} * J", "I -> per capita 0.5", f"J -> per capita {rate}"
    time = sojourn.r0(model("S, I, J", *flows, infected="I, J")).generation_time
    assert (time and time.mean) == pytest.approx(expected)


def test_a_focus_shows_its_pair_behind_many_real_roots():
    slow = "".join(f"  z{k}' = -0.0{k} * z{k}\n" for k in range(1, 8))
    shown = str(sojourn.equilibria(sojourn.parse(f"equations:\n{slow}  x' = -x - y\n  y' = x - y\n")))
    assert "focus" in shown and "-0.06, …, -1 ± 1i" in shown
