"""Stays as sums of exponentials: against closed forms, and against the solver of integral equations."""

import numpy as np
import pandas as pd
import pytest
from models import codes, near, sir, tank
from scipy import linalg, stats
from stratified import both_ways

import sojourn
from sojourn.analysis.rows import rows_at
from sojourn.analysis.runs import runs_of
from sojourn.engine.derivatives import Gradients, Jacobians
from sojourn.engine.expansions import Expanded
from sojourn.engine.exponentials import LEVELS, fitted
from sojourn.engine.solver import Solver
from sojourn.model.expr import name

TIMES = np.array([8.0, 20, 45])
STAYS = [
    "Gamma(mean=8, sd=2.26)",
    "Gamma(mean=8, sd=6)",
    "LogNormal(mean=8, sd=4)",
    "Weibull(mean=8, sd=3)",
    "Gamma(mean=8, sd=3) speed 0.5 + 25 / (50 + I)",
]


def exact(model, columns, varied, values):
    return Solver(model._form, columns, (), varied).run(TIMES[-1], TIMES, values).table


@pytest.mark.parametrize("shape", [stats.gamma(12.5, scale=0.08), stats.lognorm(0.5)])
def test_the_error_falls_geometrically_with_the_terms(shape):
    ages, errors = np.linspace(0.3, 4, 38), []
    for level in LEVELS[:4]:
        found = fitted(lambda x: shape.sf(x)[None], shape.isf(1e-14), level)
        terms = np.array([[linalg.expm(age * x)[:, 0] for x in found.matrices] for age in [0, *ages]])
        first, *values = np.einsum("apt,pt->a", terms, found.weights[0])
        errors.append(abs(values - shape.sf(ages)).max())
        assert first == near(1, 1e-10) and errors[-1] < 1.5 * found.error + 1e-10
    assert errors[0] > 5 * errors[1] > 25 * errors[2] and errors[3] < 1e-8


@pytest.mark.parametrize("stay", STAYS)
def test_runs_in_lanes_equal_the_integral_equations(stay):
    model = sir(f"after {stay}", more="I -> per capita 0.01\nI -> R at 15 move I / 4\nS -> I at 15 move 9")
    runs, betas = runs_of(model._form, {"I": name("I"), "S": name("S")}, {}, ["beta"]), np.r_[0.2:0.4:40j][:, None]
    found = runs.run(rows_at(TIMES), betas)
    assert found.checked and found.batch.solver.compiled.lanes
    assert found.table[::39] == near(exact(model, [name("I"), name("S")], ["beta"], betas[::39]))


@pytest.mark.parametrize("family", ["Gamma", "LogNormal", "Weibull"])
def test_the_arguments_may_vary_and_have_derivatives(family):
    model = tank(f"A -> B after {family}(mean=m, sd=s)", more="parameters:\nm = 1\ns = 1")
    values, times = np.array([[9, 3.1], [9, 4.4], [12, 6]]), np.array([6.0, 12])
    expanded = Expanded(model._form, [name("A")], (), ["m", "s"])
    solver = expanded.solver(levels := expanded.levels(2e-7))
    assert (expanded.errors(levels, values) < 1e-6).all()

    def left(m, s):
        return 1000 * sojourn.engine.distributions.Duration.of(family, mean=m, sd=s).survival(times)

    found = Jacobians(solver).run(12, times, values)[..., 0]
    for (m, s), layers in zip(values, found, strict=True):
        slopes = (left(m + 1e-4, s) - left(m - 1e-4, s)) / 2e-4, (left(m, s + 1e-4) - left(m, s - 1e-4)) / 2e-4
        assert layers[:, 0] == near(left(m, s)) and near(np.array(slopes), 1e-5, 1e-3) == layers[:, 1:].T
    assert Gradients(solver).run(12, times, values).gradients(np.ones((3, 2, 1))) == near(found[:, :, 1:].sum(1), 1e-5)


def test_a_weighted_sum_and_a_reporting_delay():
    text = sir("after Gamma(mean=8, sd=2.26)", beta=0.35).text.replace("beta * I", "beta * weighted(I, f)")
    model = sojourn.parse(text + "define:\nf(x) = x * exp(-x / 3)\nseen = lag(new(infection), LogNormal(mean=5, sd=2))")
    runs = runs_of(model._form, {"seen": name("seen")}, {})
    found = runs.run(rows_at(TIMES))
    assert found.checked and found.table == near(runs.run(rows_at(TIMES), quick=False).table)


def test_what_the_sums_cannot_follow_is_left_to_the_integral_equations():
    model = tank("A -> B after Gamma(mean=8, sd=s)", more="parameters:\ns = 1")
    sds = np.array([0.2, 3, 4, 30, -1] * 2)
    found = sojourn.sweep(model, vary={"s": sds}, until=8.1, of="final(A)")
    assert found.table["final(A)"][:4].tolist() == near(1000 * stats.gamma.sf(8.1, 64 / sds**2, scale=sds**2 / 8)[:4])
    assert [x.row for x in found.failed] == [4, 9] and codes(found) == ["W508"]
    deep = sojourn.sweep(model, vary={"s": np.r_[2:2.2:10j]}, until=60, of="final(A)")  # 1e-24 is left
    assert deep.table["final(A)"][0] == near(1000 * stats.gamma.sf(60, 16, scale=0.5)) and not deep.warnings


def test_a_large_job_says_that_its_smallest_values_are_rough():
    model, betas = sir("after Gamma(mean=8, sd=2.26)"), np.r_[0.2:0.4:400j]
    found = sojourn.sweep(model, vary={"beta": betas}, at=[0.5, 20, 40])
    tight = sojourn.sweep(model, vary={"beta": betas[:1]}, at=[0.5, 20, 40], rtol=1e-11)
    assert codes(found) == ["W512"] and not tight.warnings
    assert found.table["R"][:3].tolist() == near(tight.table["R"].tolist(), abs=1e-8 * tight.table["R"][2])


AGES = """strata:\nage = 1..4\ncompartments: S[age], I[age], R[age]
parameters:\nq = 0.1 in [0.05, 0.2]\nm[a] = 5 + a\ninitial:\nS[a] = 1000\nI[a] = a\nflows:
infection: S[a] -> I[a] per capita q * sum(b in age, I[b]) / 1000
I[a] -> R[a] after %s
observe:\ncases ~ Poisson(new(infection))"""


@pytest.mark.parametrize(("stay", "kept"), [("Gamma(mean=m[a], sd=3.3)", True), ("Fixed(m[a])", False)])
def test_strata_stay_arrays_where_the_sums_serve(stay, kept, monkeypatch):
    arrays, flat = both_ways(AGES % stay, monkeypatch)
    found, expected = sojourn.solve(arrays, at=[9.5, 20, 40]), sojourn.solve(flat, at=[9.5, 20, 40], rtol=1e-11)
    assert bool(found._model.shapes) == kept and not sojourn.solve(arrays, at=5, rtol=1e-11)._model.shapes
    assert found.table.to_numpy() == near(expected.table.to_numpy())
    cases = sojourn.solve(flat, at=range(0, 31, 3), add={"y": "new(infection)"}).table[1:]
    data = pd.DataFrame({"t": cases["t"], "cases": cases["y"].round()})
    assert sojourn.fit(arrays, data, starts=1, intervals=False, seed=0).estimates["q"].value == near(0.1, 1e-3)


def test_a_fit_of_a_stay_has_the_likelihood_of_the_integral_equations():
    more = "parameters:\nm = 8 in [3, 15]\ns = 3 in [1, 7]\nobserve:\nout ~ Poisson(new(recovery))"
    model = sir("after Gamma(mean=m, sd=s)", beta=0.3, n=1e5, first=50, more=more)
    table = sojourn.solve(model, until=70, add={"y": "new(recovery)"}).table[3:]
    data = pd.DataFrame({"t": table["t"], "out": np.random.default_rng(0).poisson(table["y"])})[1:]
    found = sojourn.fit(model.set(m=6, s=5), data, free=["m", "s"], starts=4, seed=0)
    assert found.converged and all(
        x.interval[0] < true < x.interval[1] for x, true in zip(found.estimates.values(), (8, 3), strict=True)
    )
    assert found.log_likelihood == near(sojourn.fit(found.model, data, evaluate=True).log_likelihood, abs=1e-3)


def test_costly_quadrature_gives_way_to_the_sums(monkeypatch):
    model = sir("after Gamma(mean=8, sd=2.26) speed 1 / (1 + I / 900)", beta=0.6)
    exact = sojourn.solve(model, at=[20, 70])
    monkeypatch.setattr("sojourn.analysis.quick.MOST_SPANS", 1000)
    quick = sojourn.solve(model, at=[20, 70])
    assert (exact.warnings, [x.code for x in quick.warnings]) == ((), ["W512"])
    assert quick.table.I[0] == near(exact.table.I[0]) and abs(quick.table.I[1] - exact.table.I[1]) < 1e-8 * 1000
