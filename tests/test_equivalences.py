"""Random models give the same numbers when they are written another way, or asked by another verb."""

import math
import random
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from generate import FEW_SEEDS, duration, model_text
from models import near
from scipy import stats
from stratified import both_ways, stratified

import sojourn

pytestmark = pytest.mark.parametrize("seed", FEW_SEEDS)
AT = [4.1, 13, 27]


def solved(text, at=AT, **options):
    result = sojourn.solve(sojourn.parse(text), at=at, **options)
    assert not [notice for notice in result.warnings if notice.code.startswith("W5")]
    return result.table


def require_alike(one, other):
    """Each may be off by 1e-6. What a bounded stay has emptied is 0 only beside the population."""
    names = [key for key in one if re.fullmatch(r"S|[IR]\d", key)]
    assert one[names].to_numpy() == near(other[names].to_numpy(), 2e-6, 1e-7)


def infecting(text, factor):
    return text.replace("per capita beta", f"per capita {factor} * beta")


def test_one_speed_in_every_flow_only_changes_the_time(seed):
    text = model_text(seed, timed=False, clocks=True, closed=True)
    slowed = re.sub(r"(after .*)", r"\1 speed pace", text).replace("per capita", "per capita pace *")
    found = solved(slowed + "\ndefine:\npace = (1 + sin(t) / 3) / (1 + 3 * I0 / N)\nequations:\nclock' = pace")
    require_alike(found, solved(text, list(found.clock)))


def test_a_stay_is_its_inflow_weighted_by_survival_or_less_its_lag(seed):
    stay = duration(random.Random(seed))
    text = model_text(seed) + f"\ncompartments: X, Y\ndefine:\nleft(age) = survival({stay}, age)\ninflow = beta * I0"
    text += f"\nflows:\nentry: -> X total inflow\n-> Y total inflow\nX -> after {stay}"
    found = solved(text, add={"aged": "weighted(Y, left)", "gone": f"lag(cumulative(entry), {stay})"})
    assert list(found.aged) == near(list(found.X), 2e-6, 1e-7)
    assert list(found.X + found.gone) == near(list(found.Y), 2e-6)


def test_a_distributed_lag_is_a_chain_of_equations(seed):
    text, mean = model_text(seed), random.Random(seed).uniform(1, 9)
    # A Weibull of shape 1 is exponential, and is not solved as a stage.
    lagged = infecting(text, f"1 / (1 + 9 * lag(lag(I0, Exponential(mean=2)), Weibull(shape=1, scale={mean})) / N)")
    chain = f"\nequations:\nu' = (I0 - u) / 2\nv' = (u - v) / {mean}\ninitial:\nu = I0\nv = I0"
    require_alike(solved(lagged), solved(infecting(text, "1 / (1 + 9 * v / N)") + chain))


def test_a_trigger_is_a_pulse_at_the_time_that_it_fires(seed):
    text = model_text(seed, clocks=seed % 2, memory=not seed % 2, closed=True)
    when = random.Random(seed).uniform(0.5, 4)
    level = float(solved(text, [when], add={"cases": "cumulative(infection)"}).cases[0])
    triggered = solved(f"{text}\nS -> R0 when cumulative(infection) > {level} move S / 3")
    require_alike(triggered, solved(f"{text}\nS -> R0 at {when} move S / 3"))


def test_a_known_walk_is_a_step_function_and_noise_is_one(seed):
    draw, text = random.Random(seed), model_text(seed, clocks=True)
    every, path = round(draw.uniform(1, 7), 2), [round(draw.uniform(0.3, 2), 2) for _ in range(draw.randint(1, 5))]
    steps = "1"
    for k, x in enumerate(path, 1):
        steps = f"if(t < {k} * {every}, {steps}, {x})"
    walked = infecting(text, f"noise(0.3) * walk(start=0.8, sd=0.2, every={every}, path={path})")
    require_alike(solved(walked), solved(infecting(text, f"0.8 * {steps}")))


def test_sbml_keeps_triggers_and_delays(seed, cli):
    pytest.importorskip("libsbml")
    text = infecting(model_text(seed, closed=True), f"1 / (1 + 5 * lag(I0, {1 + seed % 7}) / N)")
    text += "\nS -> R0 when I0 > 0.03 * N move S / 4"
    Path("m.epi").write_text(text, encoding="utf-8")
    assert cli("convert m.epi m.xml").status == 0
    require_alike(solved(text), sojourn.solve("m.xml", at=AT).table)


def test_a_scenario_is_the_model_with_its_settings(seed):
    draw = random.Random(seed)
    model = sojourn.parse(model_text(seed, clocks=True, memory=seed % 2))
    draws = pd.DataFrame({"beta": [draw.uniform(0.3, 1.5) for _ in range(3)], "I0": [5, 20, 11]})
    scenario = {"x": {"beta": "beta * if(t >= 3, 0.6, 1)", "I0": "2 * I0", "p": "1 - p"}}
    found = sojourn.scenarios(model, scenario=scenario, draws=draws, until=20, of="final(S)").outcomes["final(S)"]

    def finals(subject, table):
        return sojourn.sweep(subject, table=table, until=20, of="final(S)").table["final(S)"].to_numpy()

    other = sojourn.parse(infecting(model.text, "if(t >= 3, 0.6, 1)")).set(p=1 - model.parameters["p"])
    before, after = finals(model, draws), finals(other, draws.assign(I0=2 * draws.I0))
    assert [found[key]["median"] for key in ("baseline", "x")] == near([np.median(before), np.median(after)], 2e-6)
    assert found["x"]["difference"]["mean"] == near((after - before).mean(), abs=2e-6 * (after + before).max())


def test_elasticities_know_that_all_scales_with_the_population(seed):
    model = sojourn.parse(model_text(seed, clocks=seed % 2))
    found = sojourn.solve(model, at=[9], of=["final(S)", "final(I0 / S)"], elasticities=True).elasticities
    assert (found["final(S)"]["N"], found["final(I0 / S)"]["N"]) == near((1, 0), abs=1e-6)
    betas = model.parameters["beta"] * np.exp([-0.02, -0.01, 0.01, 0.02])
    logs = np.log(sojourn.sweep(model, vary={"beta": betas}, until=9, of="final(S)", rtol=1e-10).table["final(S)"])
    assert found["final(S)"]["beta"] == near(logs @ np.array([1, -8, 8, -1]) / 0.12, 1e-4)


def outbreak(seed):
    """Stages with any stays, branches and competing exits, and a force of infection that is linear in them."""
    draw = random.Random(seed)
    names = [f"I{k}" for k in range(draw.randint(1, 3))]
    terms = (draw.choice([x, x, f"lag({x}, 2)", f"weighted({x}, fading)"]) for x in names)
    force = " + ".join(f"{draw.uniform(0.3, 1):.2f} * {x}" for x in terms)
    lines = [f"compartments: S, {', '.join(names)}, R0", f"infected: {', '.join(names)}", "parameters:", "beta = 1"]
    lines += ["N = 1000", "first = 1", "define:", "fading(age) = exp(-age / 6)", "initial:", "S = N - I0"]
    lines += ["I0 = first", "flows:", f"infection: S -> I0 per capita beta * ({force}) / N"]
    for source, target in zip(names, [*names[1:], "R0"], strict=True):
        split = " (0.7) or R0 (0.3)" * (target != "R0" and draw.random() < 0.5)
        lines.append(f"{source} -> {target}{split} {draw.choice(['per capita 0.3', *[f'after {duration(draw)}'] * 3])}")
        lines += [f"{source} -> R0 per capita 0.1"] * (draw.random() < 0.4)
    return "\n".join(lines)


def test_the_final_size_is_where_a_run_ends(seed):
    model, r0 = sojourn.parse(outbreak(seed)).set(first=1e-9), random.Random(seed).uniform(1.8, 4)
    model = model.set(beta=r0 / sojourn.r0(model).r0)
    share = sojourn.final_size(model).share
    assert 1 - share == near(math.exp(-r0 * share))
    ends = sojourn.sweep(model, vary={"first": [1e-6]}, until=900, of="final(S)").table["final(S)"]
    assert ends[0] == near(1000 * (1 - share), 1e-5)


def test_the_generation_time_is_the_slope_of_r0_in_the_growth_rate(seed):
    """By Euler and Lotka, log R0 is r * mean - r^2 * sd^2 / 2 and so on."""
    model = sojourn.parse(outbreak(seed)).set(first=1e-9)
    first = sojourn.r0(model)
    up, down = (sojourn.r0(model.set(beta=math.exp(x) / first.r0)).growth_rate for x in (0.002, -0.002))
    mean, variance = np.linalg.solve([[r, -r * r / 2] for r in (up, down)], [0.002, -0.002])
    assert (first.generation_time.mean, first.generation_time.sd) == near((mean, math.sqrt(variance)), 1e-3)


def test_a_seed_neither_grows_nor_fades_where_the_periodic_r0_is_one(seed):
    draw = random.Random(seed)
    season = draw.choice(["(1 + 0.8 * cos(2 * pi * t / 20))", "if(mod(t, 20) < 7, 2, 0.3)"])
    model = sojourn.parse(infecting(model_text(seed, timed=False), season))
    critical = model.set(beta=model.parameters["beta"] / sojourn.r0(model).r0, I0=1e-30)
    early, late = sojourn.solve(critical, at=[2000, 2200]).table.I0
    assert late == near(early, 1e-4)


def test_exact_runs_with_memory_approach_the_solution(seed):
    model = sojourn.parse(model_text(seed, clocks=True, memory=True, size=5000))
    runs = sojourn.simulate(model, at=[4.1], runs=8, seed=seed)
    tables = runs.mean, runs.sd, sojourn.solve(model, at=[4.1]).table
    mean, sd, exact = (table[list(model.compartments)].to_numpy() for table in tables)
    assert (abs(mean - exact) < 5 * (sd + np.sqrt(mean + 1)) / np.sqrt(8)).all()


def test_leaps_of_a_huge_population_converge_to_the_solution(seed):
    model = sojourn.parse(model_text(seed, clocks=True, size=10**11))
    tables = [sojourn.simulate(model, at=AT[:1], runs=1, seed=seed, leap=leap).mean for leap in (0.2, 0.025)]
    *leaped, exact = (x[list(model.compartments)].to_numpy() / 1e11 for x in (*tables, solved(model.text, AT[:1])))
    long, short = (abs(x - exact).max() for x in leaped)
    assert short < min(long / 4, 0.03)  # the first order gives an eighth


def test_long_noisy_leaps_keep_everyone_whole(seed):
    model = sojourn.parse(infecting(model_text(seed, rough=True, clocks=True, closed=True), "noise(0.5)"))
    runs = sojourn.simulate(model, at=AT, runs=8, seed=seed, leap=random.Random(seed).uniform(0.3, 3), each=True)
    found = runs.table[list(model.compartments)].to_numpy()
    assert (found >= 0).all() and not (found % 1).any() and (found.sum(axis=1) == 1000).all()


def test_noise_in_an_exit_has_the_laplace_transform_of_a_gamma(seed):
    draw = random.Random(seed)
    rate, sd, leap = draw.uniform(0.05, 0.3), draw.uniform(0.2, 2), draw.uniform(0.1, 3)
    model = sojourn.parse(f"compartments: A\ninitial:\nA = 1e6\nflows:\nA -> per capita {rate} * noise({sd})")
    shares = sojourn.simulate(model, at=[5], runs=4000, seed=seed, leap=leap, each=True).table.A / 1e6
    for power in (1, 2):
        exact = (1 + power * rate * sd**2) ** (-5 / sd**2)
        assert (shares**power).mean() == near(exact, abs=5 * (shares**power).sem())


def test_the_filter_counts_independent_people_as_a_binomial(seed):
    draw, leap = random.Random(seed), [None, 0.02][seed % 2]
    first, second = (f"per capita {draw.uniform(0.1, 0.4)}" if leap else f"after {duration(draw)}" for _ in range(2))
    text = "compartments: A, B, C\nparameters:\nq = 0.7 in [0, 1]\ninitial:\nA = 40\nflows:\n"
    text += f"A -> B (0.8) or C (0.2) {first}\nA -> C per capita 0.05 * (1 + sin(t))\nout: B -> C {second}\n"
    model, times = sojourn.parse(text + "observe:\ny ~ Binomial(n=new(out), p=q)"), [6.0, 12.0, 18.0]
    chances = 0.7 * sojourn.solve(model, at=times, add={"y": "new(out)"}).table.y.to_numpy().clip(0) / 40
    chances = np.append(chances, 1 - chances.sum())
    counts = np.random.default_rng(seed).multinomial(40, chances)
    data = pd.DataFrame({"t": times, "y": counts[:3]})
    found = sojourn.fit(model, data, stochastic=True, evaluate=True, particles=500, leap=leap, seed=seed)
    exact = stats.multinomial.logpmf(counts, 40, chances)
    assert found.log_likelihood == near(exact, abs=0.05 + 5 * found.log_likelihood_error)


def test_arrays_and_written_out_strata_have_the_same_scenarios(seed, monkeypatch):
    settings = {"beta": "0.7 * beta", "C[g0, b]": "C[g0, b] / 2", "M[r, s]": "M[r, s] * if(t > 2, 0.7, 1)"}
    arrays, flat = (
        sojourn.scenarios(x, scenario={"x": settings}, until=9, of=["final(R)", "peak(I)"]).table
        for x in both_ways(stratified(seed, most=3), monkeypatch)
    )
    assert arrays[["final(R)", "peak(I)"]].to_numpy() == near(flat[["final(R)", "peak(I)"]].to_numpy(), 2e-6)
