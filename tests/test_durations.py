"""`durations` against SciPy's own fits and closed forms."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import sojourn

STAYS = np.random.default_rng(1).gamma(4, 2, 400)
PEERS = {
    "exponential": (stats.expon, {"floc": 0}),
    "gamma": (stats.gamma, {"floc": 0}),
    "lognormal": (stats.lognorm, {"floc": 0}),
    "weibull": (stats.weibull_min, {"floc": 0}),
}


def best(data, family, **more):
    return sojourn.durations(data, family=family, **more).fits[0]


@pytest.mark.parametrize("family", PEERS)
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_exact_values(family, unit):
    peer, fixed = PEERS[family]
    theirs, ours = peer(*peer.fit(STAYS, **fixed)), best(STAYS * unit, family)
    assert (ours.mean / unit, ours.sd / unit) == approx((theirs.mean(), theirs.std()), rel=1e-4)
    assert ours.log_likelihood + len(STAYS) * math.log(unit) == approx(theirs.logpdf(STAYS).sum(), abs=1e-4)
    assert ours.aic == approx(2 * len(ours.arguments) - 2 * ours.log_likelihood)


@pytest.mark.parametrize("family, peer", [("pearson1", stats.beta(2, 5, 3, 20)), ("pearson3", stats.gamma(4, 3, 2))])
def test_pearson_types(family, peer):
    data = peer.rvs(1000, random_state=2)
    theirs = peer.dist(*peer.dist.fit(data, *peer.args[:-2], loc=peer.args[-2], scale=peer.args[-1]))
    assert best(data, family).log_likelihood == approx(theirs.logpdf(data).sum(), abs=1e-3)


def test_the_uniform_keeps_its_ends_in_the_text():
    fit = best(STAYS, "uniform")
    assert fit.log_likelihood == approx(-len(STAYS) * math.log(np.ptp(STAYS)), abs=1e-3)
    assert fit.arguments["low"] <= STAYS.min() < STAYS.max() <= fit.arguments["high"]


@pytest.mark.parametrize("rounding, record, shift", [(None, np.round, 0.5), ("down", np.floor, 0), ("up", np.ceil, 1)])
def test_whole_days_are_intervals(rounding, record, shift):
    days = record(STAYS / 4)
    spans = stats.CensoredData.interval_censored(np.maximum(days - shift, 0), days - shift + 1)
    theirs, ours = stats.gamma(*stats.gamma.fit(spans, floc=0)), best(days, "gamma", rounding=rounding)
    assert (ours.mean, ours.sd) == approx((theirs.mean(), theirs.std()), rel=1e-3)
    counted = pd.Series(days).value_counts().rename_axis("days").rename("n").reset_index()
    assert best(counted, "gamma", counts="n", rounding=rounding) == ours


def test_censoring():
    seen = np.minimum(STAYS, np.random.default_rng(2).uniform(2, 20, len(STAYS)))
    frame = pd.DataFrame({"days": seen, "open": seen < STAYS, "status": 1 * (seen == STAYS)})
    assert best(frame, "exponential", column="days", censored="open").mean == approx(seen.sum() / frame.status.sum())
    theirs = stats.weibull_min.fit(stats.CensoredData.right_censored(seen, frame.open), floc=0)
    ours = best(frame, "weibull", column="days", censored="status=0")
    assert ours.mean == approx(stats.weibull_min.mean(*theirs), rel=1e-4)
    assert best(frame, "gamma", column="days", censored="open", method="least-squares").mean == approx(8, rel=0.05)
    wrong_way = sojourn.durations(frame, family="gamma", column="days", censored="status")
    assert "status=0" in wrong_way.warnings[0].message


def test_least_squares():
    days, counts = np.unique(np.round(STAYS), return_counts=True)
    theirs, _ = optimize.curve_fit(
        lambda x, mean, sd: stats.gamma.cdf(x, (mean / sd) ** 2, scale=sd * sd / mean),
        days + 0.5,
        counts.cumsum() / counts.sum(),
        [8, 4],
    )
    ours = best(np.round(STAYS), "gamma", method="least-squares")
    assert [ours.mean, ours.sd] == approx(theirs, rel=1e-5)


def test_moments():
    result = sojourn.durations(STAYS + 10, family="pearson,kumaraswamy,pearson4", method="moments")
    exact = [STAYS.mean() + 10, STAYS.std(), stats.skew(STAYS), stats.kurtosis(STAYS, fisher=False)]
    assert list(result.moments.values()) == approx(exact)
    assert list(result.fits[0].arguments.values()) == approx(exact)
    assert "pearson4" in result.skipped
    flat = np.random.default_rng(3).beta(2, 3, 200)
    fit = best(flat, "kumaraswamy", method="moments")
    assert (fit.mean, fit.sd) == approx((flat.mean(), flat.std()), rel=1e-5)


@pytest.mark.parametrize("data", [np.round(STAYS), np.random.default_rng(4).lognormal(1, 0.7, 60)])
def test_no_family_loses_to_one_that_it_holds_and_every_text_is_valid(data):
    fits = {fit.family: fit for fit in sojourn.durations(data).fits}
    nested = "gamma erlang, erlang exponential, weibull exponential, powerlaw exponential, pearson3 gamma"
    nested += ", pearson1 pearson3, pearson6 pearson3, pearson6 pearson5, pearson4 pearson5, pearson7 pearson0"
    for wide, narrow in map(str.split, nested.split(",")):
        assert fits[wide].log_likelihood > fits[narrow].log_likelihood - 0.02, (wide, narrow)
    assert [fit.aic for fit in fits.values()] == sorted(fit.aic for fit in fits.values())
    for fit in fits.values():
        sojourn.parse(f"compartments: A\nflows:\n A -> after {fit.distribution}")


def test_a_pole_cannot_win_the_ranking():
    data = np.random.default_rng(5).gamma(0.5, 4, 100)
    fits = sojourn.durations(data, family="gamma,pearson1,pearson3,kumaraswamy").fits
    assert max(fit.log_likelihood for fit in fits) < stats.gamma.logpdf(data, 0.5, scale=4).sum() + 8


def test_the_command_line(cli):
    Path("m.csv").write_text(sojourn.examples("measles-intervals.csv"))
    answer = cli("durations m.csv --counts households --family Gamma,pearson-III --plot d.png --out d.csv --json").json
    assert (answer["observations"], [fit["family"] for fit in answer["fits"]]) == (203, ["gamma", "pearson3"])
    assert "--counts 'households'" in cli("durations m.csv --column days --family gamma").err


@pytest.mark.parametrize(
    "text, options, code, words",
    [
        ("d\n3\n-1\n4\n5\n", "", "E720", "line 3"),
        ("d\n3\n4\n", "", "E721", "at least 3"),
        ("d\n3\n3\n3\n", "", "E721", "Fixed(3)"),
        ("d,n\n3,2\n4,-1\n5,4\n", "--counts n", "E421", "line 3"),
        ("d,n\n3,2\n4,\n5,4\n", "--counts n", "E421", "no value"),
        ("d,n\n3,2\n4,1\n5,4\n", "", "E412", "--column"),
        ("d,c\n3,0\n4,2\n5,0\n", "--censored c", "E720", "line 3"),
        ("d,c\n3,0\n4,1\n5,0\n6,0\n", "--censored c --method moments", "E722", "censoring"),
        ("d\n3\n4\n5\n", "--family gama", "E303", "gamma"),
        ("d\n3\n4\n5\n", "--family pearson1", "E722", "5 different"),
        ("d\n3\n4.5\n5\n", "--rounding down", "E720", "whole"),
    ],
)
def test_bad_input(cli, text, options, code, words):
    Path("d.csv").write_text(text)
    error = cli(f"durations d.csv {options} --json").json["error"]
    assert error["code"] == code
    assert words in error["message"]
