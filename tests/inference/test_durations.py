"""`durations` against SciPy's own fits and closed forms."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import sojourn
from sojourn.io.stays import read_stays

STAYS = np.random.default_rng(1).gamma(4, 2, 400)
PEERS = {
    "exponential": (stats.expon, {"floc": 0}),
    "gamma": (stats.gamma, {"floc": 0}),
    "lognormal": (stats.lognorm, {"floc": 0}),
    "weibull": (stats.weibull_min, {"floc": 0}),
}


def best(data, family, **more):
    return sojourn.durations(data, family=family, intervals=False, **more).fits[0]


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
    wrong_way = sojourn.durations(frame, family="gamma", column="days", censored="status", intervals=False)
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
    fits = {fit.family: fit for fit in sojourn.durations(data, intervals=False).fits}
    nested = "gamma erlang, erlang exponential, weibull exponential, powerlaw exponential, pearson3 gamma"
    nested += ", pearson1 pearson3, pearson6 pearson3, pearson6 pearson5, pearson4 pearson5, pearson7 pearson0"
    for wide, narrow in map(str.split, nested.split(",")):
        assert fits[wide].log_likelihood > fits[narrow].log_likelihood - 0.02, (wide, narrow)
    assert [fit.aic for fit in fits.values()] == sorted(fit.aic for fit in fits.values())
    for fit in fits.values():
        sojourn.parse(f"compartments: A\nflows:\n A -> after {fit.distribution}")


def test_a_pole_cannot_win_the_ranking():
    data = np.random.default_rng(5).gamma(0.5, 4, 100)
    fits = sojourn.durations(data, family="gamma,pearson1,pearson3,kumaraswamy", intervals=False).fits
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


DAYS = [6, 7, 12, 9, 8, 10, 5, 11, 7, 9, 6, 8]  # sum 98, mean 8.1667, sd 2.1249, median 8
NAMED = "patient,days\n" + "".join(f"P{k},{x}\n" for k, x in enumerate(DAYS))
ALONE = "days\n" + "".join(f"{x}\n" for x in DAYS)


def of_text(tmp_path, text, **options):
    (tmp_path / "d.csv").write_text(text)
    return sojourn.durations(tmp_path / "d.csv", family="exponential", intervals=False, **options)


@pytest.mark.parametrize(
    "text",
    [
        NAMED + ",98",
        NAMED + ",8",
        NAMED + ",98\n,8.17\n,2.12",
        NAMED + "Mean,8.17\nSD,2.12",
        NAMED + "n,12\nTotal,98\nMedian,8\nMin,5\nMax,12\nStd. dev.,2.1",
        NAMED + "SD,2.12",
        NAMED.replace("days\n", "days\nMean,8.2\nSD,2.1\n"),
        NAMED.replace("P3,", "Ward A total,25\nP3,") + "Ward B total,73",
        ALONE + "98",
        ALONE + "8\n2.125",
        ALONE + "8.166666667\n2.124888589",
        ALONE + "\n8",
        ALONE + "98\n8.2\n8\n12",
    ],
)
def test_summaries_are_no_durations(tmp_path, text):
    found = of_text(tmp_path, text)
    assert (found.observations, found.moments["mean"]) == (12, approx(98 / 12))
    assert "W410" in {notice.code for notice in found.warnings}
    model = 'compartments: A\ninitial:\n A = 1\nflows:\n A -> after Empirical("d.csv", "days")'
    (tmp_path / "m.epi").write_text(model)
    assert sojourn.solve(tmp_path / "m.epi", at=[12.5]).table.A[0] == approx(0, abs=1e-9)


@pytest.mark.parametrize("text", [NAMED + "P12,98", NAMED + "SD,30", NAMED + ",30", ALONE + "8", ALONE + "8.5"])
def test_a_last_duration_is_kept(tmp_path, text):
    assert of_text(tmp_path, text).observations == 13


def test_the_row_above_a_summary_is_kept(tmp_path):
    # 8 is also the rounded mean of those above it.
    assert of_text(tmp_path, "id,days\n1,6\n2,7\n3,12\n4,9\n5,8\nAverage,8.4\n,2.3", column="days").observations == 5
    assert of_text(tmp_path, "days,n\n1,4\n2,5\n3,9\n4,2\n10,20", counts="n").observations == 20


def test_a_mean_and_sd_that_could_be_chance_are_doubted(tmp_path):
    assert "mean and sd" in of_text(tmp_path, "days\n6.5\n7\n12\n9\n8\n8.5\n2.2").warnings[0].message


def test_random_samples_lose_no_row():
    generator = np.random.default_rng(0)
    for decimals in (0, 1, 2):
        for _ in range(300):
            frame = pd.DataFrame({"days": generator.gamma(4, 2, 8).round(decimals)})
            assert len(read_stays(frame, None, None, None, ()).values) == 8


@pytest.mark.parametrize("bad", [">30", "30+", "unknown", "six", "#VALUE!"])
@pytest.mark.parametrize("column", ["days", None])
def test_a_bad_first_cell_is_no_unit(tmp_path, bad, column):
    with pytest.raises(sojourn.InputError) as caught:
        of_text(tmp_path, NAMED.replace("P0,6", f"P0,{bad}"), column=column)
    assert (caught.value.code, caught.value.span.line) == ("E413", 2)
    assert of_text(tmp_path, NAMED.replace("days\n", "days\n,(d)\n"), column="days").observations == 12


def test_a_bad_first_cell_is_no_heading(tmp_path):
    with pytest.raises(sojourn.InputError, match="`censored=`"):
        of_text(tmp_path, ALONE.replace("days", ">30"))
    assert "line 2 is read as the header" in of_text(tmp_path, ALONE.replace("6", "six", 1)).warnings[0].message


def test_no_hint_leaves_out_a_negative_serial_interval(tmp_path):
    with pytest.raises(sojourn.InputError) as caught:
        of_text(tmp_path, ALONE + "-2")
    assert "empty" not in caught.value.remedy and "pearson3" in caught.value.remedy


@pytest.mark.parametrize("family, peer", [("gamma", stats.gamma), ("weibull", stats.weibull_min)])
def test_the_difference_of_two_dates_has_a_triangular_error(family, peer):
    generator = np.random.default_rng(2)
    begun = generator.uniform(0, 60, 4000)
    first, last = np.floor(begun), np.floor(begun + peer.rvs(0.8, scale=2, size=4000, random_state=generator))
    frame = pd.DataFrame({key: pd.to_datetime(x, unit="D") for key, x in {"onset": first, "test": last}.items()})
    result = sojourn.durations(frame, from_="onset", to="test", family=family, intervals=False)

    def log_likelihood(point):
        law = peer(point[0], scale=point[1])
        chances = {
            k: integrate.quad(lambda u, k=k: law.sf(k - 1 + u) - law.sf(k + u), 0, 1)[0] for k in {*(last - first)}
        }
        return sum(math.log(chances[k]) for k in last - first)

    fit = result.fits[0]
    shape = optimize.brentq(lambda k: peer.std(k) / peer.mean(k) - fit.sd / fit.mean, 0.3, 3)
    assert fit.log_likelihood == approx(log_likelihood([shape, fit.mean / peer.mean(shape)]), abs=1e-3)
    assert (result.rounding, shape) == ("dates", approx(0.8, abs=0.05))
    (line,) = (x for x in result.plot().axes[0].lines if x.get_label() == fit.family)
    assert line.get_ydata() == approx(peer.pdf(line.get_xdata(), shape, scale=fit.mean / peer.mean(shape)), rel=1e-4)


def test_two_dates_in_a_file(tmp_path):
    text = "in,out\n01/02/21,03/02/21\n02/02/21,13/02/21\n03/02/21,\n04/02/21,09/02/21"
    found = of_text(tmp_path, text, from_="in", to="out")
    assert (found.observations, found.moments["mean"]) == (3, approx(6))
    assert any("too short" in notice.message for notice in found.warnings)
    for options, code in [({"from_": "out", "to": "in"}, "E720"), ({"from_": "in"}, "E302")]:
        with pytest.raises(sojourn.InputError, match=code):
            of_text(tmp_path, text, **options)


def test_time_deltas_are_days():
    frame = pd.DataFrame({"stay": pd.to_timedelta([12, 36, 60], unit="h")})
    assert sojourn.durations(frame, family="exponential").moments["mean"] == approx(1.5)
