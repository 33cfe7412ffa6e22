"""Truncation, negative values, intervals and draws, against quadrature and classical intervals."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import sojourn

SERIAL = [4, -2, 7, 3, 0, 5, -1, 9, 6, 2, 4, 12]


def gamma(mean, sd):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def growing(seed, size, days=30):
    """The exact times of the stays that end in time, where cases grow by a tenth each day."""
    generator = np.random.default_rng(seed)
    begun = np.log1p(generator.random(size) * np.expm1(0.1 * days)) / 0.1
    ended = begun + gamma(7, 3.5).rvs(size, generator)
    return pd.DataFrame({"a": begun, "b": ended})[ended < days]


def dated(times, unit="D"):
    return times.apply(lambda x: (pd.Timestamp("2021-03-01") + pd.to_timedelta(x, "D")).dt.floor(unit))


def fitted(table, **options):
    return sojourn.durations(table, from_="a", to="b", **{"family": "gamma"} | options)


def test_truncated_dates_against_quadrature():
    times = growing(0, 300)
    days, found = np.floor(times), fitted(dated(times), as_of="2021-03-30", intervals=False).fits[0]

    def log_likelihood(mean, sd):
        cdf = gamma(mean, sd).cdf
        by = integrate.quad_vec(lambda u: cdf(np.arange(-1, 30) + u), 0, 1, epsrel=1e-10)[0]
        seen, window = (days["b"] - days["a"]).astype(int), 29 - days["a"].astype(int)
        return np.log((by[seen + 1] - by[seen]) / by[window + 1]).sum()

    assert found.log_likelihood == approx(log_likelihood(found.mean, found.sd), abs=1e-6)
    nearby = [log_likelihood(found.mean + x, found.sd + y) for x, y in 0.003 * np.vstack([np.eye(2), -np.eye(2)])]
    assert max(nearby) < found.log_likelihood
    assert fitted(days, as_of=29, intervals=False).fits[0].mean == found.mean


def test_truncated_exact_times():
    times = growing(1, 300)

    def loss(x):
        return (gamma(*x).logcdf(30 - times["a"]) - gamma(*x).logpdf(times["b"] - times["a"])).sum()

    expected = optimize.minimize(loss, [7, 3], method="Nelder-Mead").x
    for table, closed in ((times, 30), (dated(times, "s"), "2021-03-30")):
        result = fitted(table, as_of=closed, intervals=False)
        assert (result.fits[0].mean, result.fits[0].sd) == approx(expected, rel=1e-3)
    heights, edges, _ = result.plot().axes[0].patches[-1].get_data()
    assert heights @ np.diff(edges) == approx(1, abs=0.05)


def test_intervals_of_a_truncated_list_cover():
    fits = [fitted(growing(seed, 150), as_of=30).fits[0] for seed in range(30)]
    assert sum(x.mean_interval[0] < 7 < x.mean_interval[1] for x in fits) >= 26  # fewer have the chance 1.6%
    assert sum(x.sd_interval[0] < 3.5 < x.sd_interval[1] for x in fits) >= 26


def test_classical_intervals_are_met():
    stays = np.random.default_rng(2).exponential(5, 8)
    found = sojourn.durations(stays, family="exponential").fits[0]
    assert found.mean_interval == approx(2 * stays.sum() / stats.chi2.ppf([0.975, 0.025], 16), rel=0.01)
    found, sd = sojourn.durations(SERIAL, family="normal", rounding="none").fits[0], np.std(SERIAL, ddof=1)
    assert found.mean_interval == approx(stats.t.interval(0.95, 11, np.mean(SERIAL), sd / 12**0.5), abs=0.08)
    assert found.sd_interval == approx(sd * np.sqrt(11 / stats.chi2.ppf([0.975, 0.025], 11)), rel=0.02)


@pytest.mark.parametrize("shift", [0, -49 / 12, -40])
def test_negative_values_are_not_cut_off(shift):
    values = np.add(SERIAL, shift)
    result = sojourn.durations(values, family="gamma,normal", rounding="none", intervals=False)
    assert (result.fits[0].mean, result.fits[0].sd) == approx((values.mean(), values.std()), abs=1e-4)
    assert [*result.skipped] == ["gamma"] and result.warnings[0].code == "W722" and "after" not in str(result)


def test_a_shifted_gamma_between_two_dates():
    generator = np.random.default_rng(3)
    days = np.floor(generator.random(400) + stats.gamma(6, loc=-4, scale=1.3).rvs(400, generator))
    result = fitted(pd.DataFrame({"a": 50, "b": 50 + days}), family="pearson3", intervals=False)
    found = result.fits[0]
    cdf = stats.pearson3(found.arguments["skewness"], found.mean, found.sd).cdf
    chances = integrate.quad_vec(lambda u: cdf(days + u) - cdf(days - 1 + u), 0, 1)[0]
    assert found.log_likelihood == approx(np.log(chances).sum(), abs=1e-5) and found.mean == approx(3.8, abs=0.4)
    assert result.plot().axes[0].get_xlim()[0] < days.min()


def test_draws_go_to_sweep():
    result = fitted(growing(4, 200), as_of=30)
    model = sojourn.parse(
        "compartments: I\nparameters:\n mean = 1\n sd = 1\ninitial:\n I = 1\n"
        "flows:\n I -> after Gamma(mean=mean, sd=sd)"
    )
    draws = result.draws
    assert np.quantile(draws["mean"], [0.025, 0.975]) == approx(result.fits[0].mean_interval, rel=0.02)
    left = sojourn.sweep(model, table=draws[:5], until=7, of="final(I)").table["final(I)"]
    assert left.tolist() == approx(gamma(draws["mean"][:5], draws["sd"][:5]).sf(7), rel=1e-5)


def test_warnings_of_truncation():
    assert "W723" in str(fitted(dated(growing(5, 200)), intervals=False))
    complete = growing(5, 2000, 60)
    assert not fitted(dated(complete[complete["a"] < 35]), intervals=False).warnings
    assert "W724" in str(fitted(growing(6, 400, 4), as_of=4))


@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("E720", {"as_of": "2021-03-20"}),
        ("E415", {"as_of": 30}),
        ("E303", {"as_of": "2021-02-30"}),
        ("E302", {"as_of": "2021-03-30", "censored": "a"}),
        ("E722", {"as_of": "2021-03-30", "method": "moments"}),
        ("E904", {"method": "moments"}),
    ],
)
def test_refusals(code, options):
    with pytest.raises(sojourn.InputError) as caught:
        _ = fitted(dated(growing(0, 50)), **options).draws
    assert caught.value.code == code
