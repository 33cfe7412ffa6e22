"""`fit` against closed forms, SciPy, and the values that made the data."""

from math import log, sqrt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fit_models import CASES, Y, frame, holds, level, made_by
from models import codes, failure, near, sir
from scipy import optimize, stats
from scipy.integrate import odeint

import sojourn
from sojourn.inference.fit.data import read_experiment
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.priors import Prior
from sojourn.inference.fit.space import Space, free_axes

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
SCHOOL = pd.DataFrame({"day": range(1, 15), "in_bed": IN_BED})


def test_the_boarding_school_against_scipy():
    def minus(z):
        beta, gamma, k = np.exp(z)
        slope = lambda y, _: [-beta * y[0] * y[1] / 763, (beta * y[0] / 763 - gamma) * y[1]]  # noqa: E731
        mean = odeint(slope, [762, 1], range(15), rtol=1e-11, atol=1e-11)[1:, 1]
        return -stats.nbinom.logpmf(IN_BED, k, k / (k + mean)).sum()

    found = sojourn.fit("boarding-school", SCHOOL, seed=0)
    best = optimize.minimize(
        minus, np.log([1.5, 0.5, 9]), method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}
    )
    assert [x.value for x in found.estimates.values()] == near(np.exp(best.x), 1e-4)
    assert (found.log_likelihood, found.aic, found.converged) == (near(-best.fun), near(2 * best.fun + 6), True)
    for end in found.estimates["gamma"].interval:
        profile = optimize.minimize(lambda z, end=end: minus([z[0], log(end), z[1]]), best.x[::2], method="Nelder-Mead")
        assert 2 * (profile.fun - best.fun) == near(stats.chi2.ppf(0.95, 1), 1e-3)
    assert codes(found) == ["W916"]  # it starts from one boy


@pytest.mark.parametrize(
    "observe, exact",
    [
        ("Poisson(a)", stats.poisson(4).logpmf),
        ("NegativeBinomial(mean=a, size=b)", stats.nbinom(0.5, 0.5 / 4.5).logpmf),
        ("NegativeBinomial(mean=a, size=1e14)", stats.poisson(4).logpmf),
        ("Binomial(n=3 * a, p=b)", stats.binom(12, 0.5).logpmf),
        ("Normal(mean=a, sd=b)", stats.norm(4, 0.5).logpdf),
        ("LogNormal(median=a, sdlog=b)", stats.lognorm(0.5, scale=4).logpdf),
        ("LogNormal(meanlog=log(a), sdlog=b)", stats.lognorm(0.5, scale=4).logpdf),
        ("LogNormal(mean=a, sd=6 * b)", stats.lognorm(sqrt(log(25 / 16)), scale=3.2).logpdf),
    ],
)
def test_each_family_and_its_gradient(observe, exact):
    model = level(observe, "a = 4 in [1, 9]", "b = 0.5 in [0, 1]")
    assert sojourn.fit(model, frame(Y), evaluate=True).log_likelihood == near(exact(Y).sum(), 1e-10)
    require_gradient(model, frame(Y))


def require_gradient(model, data):
    space = Space(free_axes(model._core, None, frozenset()))
    likelihood = Likelihood([read_experiment(model._core, data, {}, {})[0]], space)
    moves = 1e-5 * np.eye(space.size)
    differences = (likelihood.value(space.first + moves, 1e-13) - likelihood.value(space.first - moves, 1e-13)) / 2e-5
    assert likelihood.local(space.first[None]).gradient[0] == near(differences, 1e-5, 1e-8)
    return likelihood.predictors[0].engines.exact


@pytest.mark.parametrize(
    "recovery, smooth",
    [
        ("per capita gamma * (1 + during(5, 9)) / (1 + I / 500)", True),
        ("per capita gamma * I^0.3", True),
        ("per capita if(t > 100 * gamma, 0.5, 0.2)", True),
        ("after Gamma(mean=1 / gamma, sd=3)", True),
        ("after Fixed(1 / gamma)", False),
    ],
)
def test_gradients_by_sensitivities_or_differences(recovery, smooth):
    more = CASES + "\nparameters:\n seed = 2 in [0.1, 9]\n R0 = 2.5 in [1, 9]"
    model = sir(recovery, beta="R0 * gamma", gamma="0.205 in [0.1, 1]", first="seed", more=more)
    assert require_gradient(model, made_by(sir(), 40)) == smooth


def test_the_profile_of_a_normal_mean():
    found = sojourn.fit(level("Normal(mean=a, sd=b)", "a = 0 in [-50, 50]", "b = 1 in [0.01, 99]"), frame(Y), seed=1)
    half = Y.std() * sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / len(Y)))
    assert found.estimates["a"].interval == near((Y.mean() - half, Y.mean() + half), 1e-4)


def test_ends_that_the_data_do_not_set():
    found = sojourn.fit(
        level("NegativeBinomial(mean=a, size=1/v)", "a = 1 in [0.1, 99]", "v = 1 in [0, 9]"), frame(Y), seed=0
    )
    assert (found.estimates["v"].value, found.estimates["v"].interval[0], codes(found)) == (0, None, ["W902"])
    assert found.estimates["a"].value == near(Y.mean(), 1e-5)


def test_only_a_product_is_fixed():
    found = sojourn.fit(level("Poisson(a * b)", "a = 1 in [0.5, 2]", "b = 1 in [0.1, 99]"), frame(Y), seed=0, draws=200)
    assert (
        found.estimates["a"].interval == (None, None)
        and "only a combination of `a` and `b`" in found.warnings[0].message
    )
    assert "W900" not in codes(found)
    assert found.draws.a.std() > 0.2 and (found.draws.a * found.draws.b).std() == near(sqrt(Y.mean() / 8), 0.2)


def test_two_optima_are_both_covered():
    found = sojourn.fit(level("Normal(mean=a^2, sd=2)", "a = 1 in [-9, 9]"), frame(Y), seed=0)
    end = sqrt(Y.mean() + 1.959964 * 2 / sqrt(8))
    assert (found.estimates["a"].interval, codes(found)) == (near((-end, end), 1e-4), ["W904"])


def test_the_date_of_a_lockdown_and_an_initial_value():
    text = sir(more=CASES + "\nparameters:\n day = 10 in [5, 40]\n cut = 0.9 in [0, 1]", n=1e6).text
    model = sojourn.parse(text.replace("beta * I", "beta * if(t > day, cut, 1) * I"))
    found = sojourn.fit(model, made_by(model.set(day=23.4, cut=0.4, I=20), 50, seed=1), free="day,cut,I", seed=0)
    assert [holds(found.estimates[key], x) for key, x in (("day", 23.4), ("cut", 0.4), ("I", 20))] == [True] * 3
    assert found.estimates["day"].value == near(23.4, 0.01)
    assert sojourn.check(sojourn.parse(found.model.text)).initial["I"] == found.estimates["I"].value


def test_a_duration_from_two_columns():
    more = CASES + "\n ill ~ Poisson(I)\nparameters:\n m = 3 in [1, 20]\n s = 1 in [0.5, 9]"
    model = sir("after Gamma(mean=m, sd=s)", n=1e6, first=100, more=more)
    data = made_by(model.set(m=5, s=2), 40, step=2, cases="new(infection)", ill="I")
    assert [x.value for x in sojourn.fit(model, data, seed=0, starts=3).estimates.values()] == near([5, 2], 1e-3)


def test_a_network():
    model = sojourn.parse(sojourn.load("rewiring").text + CASES)
    found = sojourn.fit(model, made_by(model.set(w=0.08), 60, step=3), free="w", seed=0)
    assert found.estimates["w"].value == near(0.08, 1e-3)


def test_a_forecast_and_its_band():
    found = sojourn.fit(
        level("Normal(mean=a * t, sd=1)", "a = 1 in [0, 9]"), frame(2.0 * np.arange(1, 9)), forecast=32, seed=0
    )
    last = found.table.iloc[-1]
    assert (last.t, last.y_fit, np.isnan(last.y)) == (40, near(80), True)
    assert (last.y_high - last.y_low) / 2 == near(1.96 * sqrt(1 + 40**2 / 204), 0.08)


def test_noise_that_the_model_understates():
    model = sojourn.parse(
        sojourn.load("boarding-school").text.replace("NegativeBinomial(mean=I, size=k)", "Poisson(I)")
    )
    found = sojourn.fit(model, SCHOOL, seed=0)
    assert codes(found) == ["W902", "W905", "W916"] and found.aic == near(4 - 2 * found.log_likelihood)


def test_the_saved_model_and_its_draws(cli):
    Path("m.epi").write_text("""# Two groups
strata:
  g = a, b
compartments: X
flows:
  X -> total 0
parameters:
  m[g] = [1,  # the first
          1] in [0.1, 50]  # means
  c = 1   # a factor
observe:
  y ~ Poisson(c * m[a])
  z ~ Poisson(m[b])
""")
    frame(Y).assign(z=2 * Y).to_csv("d.csv", index=False)
    assert cli("fit m.epi d.csv --set c=2 --out f.epi --draws draws.csv --plot p.svg --seed 0").status == 0
    assert all(comment in Path("f.epi").read_text() for comment in ("# Two", "# the first", "# means", "# a factor"))
    assert sojourn.load("f.epi").parameters == near({"m[a]": 2.75, "m[b]": 11, "c": 2}, 1e-5)
    swept = cli("sweep f.epi --table draws.csv --of 'm[b]' --json").json["table"]["m[b]"]
    assert np.std(swept) == near(sqrt(11 / 8), 0.1)


def test_a_long_table_of_groups_and_a_model_saved_elsewhere(cli):
    Path("n.csv").write_text("age,n\nchild,1\n65+,2\n")
    Path("m.epi").write_text(
        'strata:\n age = child, "65+"\ncompartments: X[age]\nparameters:\n n[age] = table("n.csv")\n'
        "r[age] = 1 in [0.1, 99]\nflows:\n f: -> X[a] total r[a] * n[a]\nobserve:\n y[a] ~ Poisson(new(f[a]))"
    )
    pd.concat([frame(Y).assign(age="child"), frame(6 * Y).assign(age="65+")]).to_csv("d.csv", index=False)
    Path("out").mkdir()
    assert cli("fit m.epi d.csv --seed 0 --out out/f.epi --json").json["observations"] == 16
    assert sojourn.load("out/f.epi").parameters == near(
        {"n[child]": 1, "n[65+]": 2, "r[child]": 5.5, "r[65+]": 16.5}, 1e-5
    )


def test_a_running_total_is_suspected():
    data = made_by(sir(), 60)
    assert codes(sojourn.fit(sir(more=CASES), data.assign(cases=data.cases.cumsum()), evaluate=True))[0] == "W910"


def test_a_conjugate_posterior(cli):
    import arviz

    found = sojourn.fit(level("Poisson(a)", "a = 1 ~ Gamma(shape=3, rate=2)"), frame(Y), bayes=True, seed=0)
    exact, estimate = stats.gamma(3 + Y.sum(), scale=1 / 10), found.estimates["a"]
    assert (estimate.value, *estimate.interval) == near((exact.mean(), *exact.interval(0.95)), 0.02)
    Path("m.epi").write_text(found.model.text)
    frame(Y).to_csv("d.csv", index=False)
    assert cli("fit m.epi d.csv --bayes --arviz p.nc --seed 0").status == 0
    assert float(arviz.from_netcdf("p.nc").posterior["a"].mean()) == near(exact.mean(), 0.02)
    assert found.converged and estimate.r_hat == near(float(arviz.rhat(found.to_arviz())["a"]), 1e-3)


@pytest.mark.parametrize(
    "prior, exact",
    [
        ("Normal(mean=1, sd=2)", stats.norm(1, 2)),
        ("LogNormal(mean=4, sd=3)", stats.lognorm(sqrt(log(25 / 16)), scale=3.2)),
        ("LogNormal(median=2, sdlog=3)", stats.lognorm(3, scale=2)),
        ("Gamma(mean=4, sd=2)", stats.gamma(4)),
        ("Exponential(scale=3)", stats.expon(scale=3)),
        ("Beta(a=2, b=5)", stats.beta(2, 5)),
        ("Uniform(low=-1, high=3)", stats.uniform(-1, 4)),
        ("LogUniform(low=0.1, high=30)", stats.loguniform(0.1, 30)),
    ],
)
def test_priors(prior, exact):
    x, axes = np.array([0.2, 0.7]), free_axes(level("Poisson(a)", f"a = 0.5 ~ {prior}")._core, None, frozenset())
    assert Prior(axes).with_gradient(x[:, None])[0] == near(exact.logpdf(x))
    axes = free_axes(level("Poisson(a)", f"a = 0.5 in [0.15, 0.8] ~ {prior}")._core, None, frozenset())
    assert Prior(axes).with_gradient(x[:, None])[0] == near(exact.logpdf(x) - log(exact.cdf(0.8) - exact.cdf(0.15)))


def with_unknown(rate, kind="unknown", seed=0, **options):
    more = f"{CASES}\n ill ~ Poisson(I)\ndefine:\n K(x) = {rate}"
    model = sir("per capita K(I)", beta="0.5 in [0.1, 2]", n=20000, first=10, more=more)
    data = made_by(model, 70, seed, cases="new(infection)", ill="I")
    return sojourn.fit(model.set({"K(x)": kind}), data, seed=0, **options)


def test_an_unknown_function():
    found = with_unknown("0.1 + 0.2 * 300 / (300 + x)", "unknown(decreasing)", draws=40)
    curve = found.functions["K"]
    truth = 0.1 + 60 / (300 + curve.x)
    assert ((curve.low < truth) & (truth < curve.high)).mean() > 0.9 and list(curve.value) == near(list(truth), 0.12)
    assert (np.diff(curve.value) < 1e-12).all() and found.forms["K"][0].name == "beds"
    saved = sojourn.parse(found.model.text)
    assert list(sojourn.solve(saved, at=range(1, 71)).table.I) == near(list(found.table.ill_fit))
    drawn = [line.get_ydata() for ax in found.plot().axes for line in ax.lines]
    assert any(np.array_equal(values, curve.value) for values in drawn)
    ill = sojourn.sweep(saved, table=found.draws, until=40, of="final(I)").table["final(I)"]
    assert ill.mean() == near(found.table.ill_fit[39], 0.01) and ill.std() < sqrt(ill.mean())


@pytest.mark.parametrize("seed", range(3))
def test_a_constant_rate_gets_no_trend(seed):
    found = with_unknown("0.2", seed=seed)
    curve = found.functions["K"]
    assert "W906" in codes(found) and list(curve.value) == near([curve.value[0]] * len(curve))
    assert (curve.low < 0.2).all() and (curve.high > 0.2).all()


@pytest.mark.parametrize("rate", ["0.2", "0.1 + 60 / (300 + x)"])
def test_the_draws_of_an_unknown_function_make_its_band(rate):
    plain, found = with_unknown(rate).functions["K"], with_unknown(rate, draws=400)
    rows = found.functions["K"].iloc[[0, 30, 70, 100]]
    drawn = sojourn.sweep(sojourn.parse(found.model.text), table=found.draws, of=[f"K({x!r})" for x in rows.x]).table
    low, high = np.quantile(drawn.iloc[:, -4:], [0.025, 0.975], axis=0)
    assert [*low, *high] == near([*rows.low, *rows.high])
    assert np.log(high / low) == near(list(np.log(plain.high / plain.low)[rows.index]), 0.3)


def test_compare():
    models = {"free": level("Poisson(a)", "a = 1 in [0.1, 99]"), "fixed": level("Poisson(a)", "a = 5")}
    fixed, free = sojourn.compare(frame(Y), models, seed=0).models
    assert (fixed.name, fixed.aic) == ("fixed", near(-2 * stats.poisson(5).logpmf(Y).sum()))
    assert (free.aic, free.weight / fixed.weight) == near(
        (2 - 2 * stats.poisson(5.5).logpmf(Y).sum(), np.exp((fixed.aic - free.aic) / 2))
    )
    other = sojourn.parse(models["free"].text.replace("y ~", "z ~"))
    assert failure(sojourn.compare, frame(Y).assign(z=Y + 1), [models["free"], other]).code == "E907"


def test_refusals():
    poisson = level("Poisson(a)", "a = 1")
    assert failure(sojourn.fit, sir(), frame(Y)).code == failure(sojourn.fit, poisson, frame(Y)).code == "E900"
    assert failure(sojourn.fit, poisson, frame(Y), free="A").remedy == "Did you mean `a`?"
    assert failure(sojourn.fit, poisson, frame(Y), free="a", bayes=True).code == "E902"
    assert failure(sojourn.fit, level("LogNormal(median=a, sdlog=1)", "a = 1"), frame(Y - 3), free="a").code == "E901"
    from_zero = pd.DataFrame({"t": [0, 1, 2], "cases": [1, 1, 2]})
    assert "at t = 0" in failure(sojourn.fit, sir(more=CASES), from_zero, free="beta").message


def test_the_seed_fixes_the_answer_whatever_the_workers():
    first, second = (sojourn.fit("boarding-school", SCHOOL, seed=0, draws=50, workers=n) for n in (1, 2))
    assert first.to_dict() == second.to_dict() and first.draws.equals(second.draws)


INFLOW = "compartments: X\nparameters:\nk = 9 in [1, 999]\nflows:\nf: -> X total k\nobserve:\nc ~ Poisson(new(f))"


@pytest.mark.parametrize("start, rate", [("2019-12-29", 100), ("2019-12-30", 105)])
def test_a_first_week_that_is_cut_short_is_reported(start, rate):
    data = pd.DataFrame({"week": ["2020-W01", "2020-W02", "2020-W03"], "c": 700})
    result = sojourn.fit(sojourn.parse(f"time: days from {start}\n{INFLOW}"), data, seed=0)
    assert result.estimates["k"].value == pytest.approx(rate)
    assert ["from 2019-12-29" in x.message for x in result.warnings if x.code == "W417"] == [True] * (rate != 100)


@pytest.mark.parametrize("head", ["", "time: days  # of the year\n", "time:\n  days\n"])
def test_the_fitted_model_keeps_its_date(head):
    data = pd.DataFrame({"date": pd.date_range("2021-03-20", periods=4), "c": 5})
    saved = sojourn.parse(sojourn.fit(sojourn.parse(head + INFLOW), data, seed=0).model.text)
    assert list(sojourn.fit(saved, data[2:], evaluate=True).table.t) == [3, 4]


def test_rows_of_a_label_that_the_model_lacks_are_reported():
    text = "strata:\nage = young, old\ncompartments: X[age]\nflows:\nf: -> X[a] total 5\n"
    text += "observe:\nc[a] ~ Poisson(new(f[a]))"
    data = pd.DataFrame({"t": [1, 1, 1, 2, 2, 2], "age": ["young", "middle", "Old"] * 2, "c": 5})
    (notice,) = sojourn.fit(sojourn.parse(text), data, evaluate=True).warnings
    assert "with `middle` in `age`" in notice.message


def test_a_forecast_past_a_series_is_reported():
    data = pd.DataFrame({"t": range(5), "c": 5, "share": 0.5})
    model = sojourn.parse(INFLOW.replace("new(f)", 'k * series("d", "share")'), files={"d": data})
    assert "W506" in [x.code for x in sojourn.fit(model, data, forecast=3, draws=20, seed=0).warnings]


def test_a_group_that_begins_to_report_later():
    text = "strata:\nage = young, old\ncompartments: X[age]\nflows:\nf: -> X[a] total 2 * t\n"
    model = sojourn.parse(text + "observe:\nc[a] ~ Poisson(new(f[a]))")
    days = [f"2021-03-0{k}" for k in (1, 2, 3, 4, 3, 4)]
    data = pd.DataFrame({"date": days, "age": ["old"] * 4 + ["young"] * 2, "c": [1, 3, 5, 7, 5, 7]})
    table = sojourn.fit(model, data, evaluate=True).table
    assert list(table["c[young]"][2:]) == pytest.approx(list(table["c[young]_fit"][2:]))


@pytest.mark.parametrize("delay", ["3", "Gamma(mean=3, sd=1)"])
@pytest.mark.parametrize("first, warned", [(1, True), (10, False)])
def test_a_delay_that_reaches_back_before_the_start_is_reported(delay, first, warned):
    model = sojourn.parse(
        f"compartments: A\nflows:\n come: -> A total 100\nobserve:\n y ~ Poisson(lag(new(come), {delay}) + 1)"
    )
    data = pd.DataFrame({"t": first + np.arange(3), "y": 100})
    assert ("W917" in codes(sojourn.fit(model, data, evaluate=True))) == warned


def test_one_value_far_out_is_reported_unless_the_tail_is_that_long():
    values = np.append(np.random.default_rng(0).poisson(100, 300), 200)
    assert "the value 200" in str(sojourn.fit(level("Poisson(m)", "m = 1 in [1, 999]"), frame(values)).warnings)
    assert not sojourn.fit(level("Poisson(m)", "m = 1 in [0.0001, 9]"), frame([*[0] * 99, 1])).warnings
