"""Tables in the shapes that agencies publish. Dates are from a calendar, and sums by hand."""

import datetime
import io
import math
from pathlib import Path

import pandas as pd
import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pytest import approx

import sojourn
from sojourn.io.observations import read_observations

pytestmark = pytest.mark.usefixtures("cli")


def read(content, heading="cases", start=None, **options):
    if isinstance(content, str):
        Path("d.csv").write_text(content)
        content = "d.csv"
    settings = {"start_date": start and datetime.date.fromisoformat(start), "time_unit": "days", "counts": {"cases"}}
    return read_observations(content, {"cases": heading}, **settings | options)


def days(observed):
    return [str(observed.start_date + datetime.timedelta(time)) for time in observed.times]


def values(observed):
    return [None if math.isnan(value) else value for value in observed.values["cases"].tolist()]


def said(observed):
    return "\n".join(notice.message for notice in observed.notices)


def rows(heading, *times):
    return f"{heading},cases\n" + "".join(f"{time},{k}\n" for k, time in enumerate(times, 1))


def test_fluview_has_mmwr_weeks_and_x_for_missing():
    text = (
        "A TITLE\nREGION TYPE,REGION,YEAR,WEEK,ILITOTAL\nNational,X,2015,52,7\nNational,X,2016,1,X\nNational,X,2016,2,9"
    )
    found = read(text, "ILITOTAL")
    assert (days(found), values(found)) == (["2016-01-02", "2016-01-09", "2016-01-16"], [7, None, 9])
    assert "--dates iso" in said(found)
    assert days(read(text, "ILITOTAL", dates="iso"))[0] == "2015-12-27"


def test_an_assumed_calendar_is_said_and_a_stated_one_is_not():
    assert "--dates mmwr" in said(read(rows("year,week", "2016,1", "2016,2")))
    both = rows("ISO_YEAR,ISO_WEEK,MMWR_YEAR,MMWR_WEEK", "2015,53,2015,52", "2016,1,2016,1")
    assert days(read(both, time="ISO_WEEK")) == ["2016-01-03", "2016-01-10"]
    assert days(found := read(both, time="MMWR_WEEK")) == ["2016-01-02", "2016-01-09"]
    assert "--dates" not in said(found)


@pytest.mark.parametrize(
    "cells, expected",
    [
        (["2019-20,52", "2019-20,1"], ["2019-12-29", "2020-01-05"]),
        (["2019/2020,2", "2019/2020,1", "2019/2020,52"], ["2019-12-29", "2020-01-05", "2020-01-12"]),
        (["2010-11,39", "2011-12,40"], ["2011-10-02", "2011-10-09"]),
        (["2019/20,39", "2019/20,40"], ["2019-09-29", "2019-10-06"]),
        (["2019/20,27", ",52", ",26"], ["2019-07-07", "2019-12-29", "2020-06-28"]),
    ],
)
def test_seasons_and_weeks(cells, expected):
    found = read(rows("Season,Week", *cells))
    assert days(found) == expected and "first year of `Season`" in said(found)


@pytest.mark.parametrize(
    "heading, cells, start, first, last",
    [
        ("date", ["10/13/18", "10/14/18"], "1918-10-12", "1918-10-13", "1918-10-14"),
        ("date", ["10/13/18", "10/14/18"], None, "2018-10-13", "2018-10-14"),
        ("date", ["31-Dec-68", "01-Jan-69"], None, "1968-12-31", "1969-01-01"),
        ("date", ["31-Dec-99", "01-Jan-00"], "1899-12-30", "1899-12-31", "1900-01-01"),
        ("date", ["13-Jan-05", "13-Jan-35", "13-Jan-65"], "1905-01-01", "1905-01-13", "1965-01-13"),
        ("month", ["Oct-18", "Nov-18"], "1918-09-30", "1918-10-31", "1918-11-30"),
    ],
)
def test_two_digit_years_follow_the_start(heading, cells, start, first, last):
    found = read(rows(heading, *cells), start=start)
    assert (days(found)[0], days(found)[-1]) == (first, last) and "two digits" in said(found)


def test_the_ends_of_a_period_share_the_century():
    found = read(rows("date", "10/13/18", "10/14/18", "10/15/18"), start="1918-10-12", between="10/14/18,")
    assert found.times.tolist() == [2, 3]


def test_day_numbers_from_1904():
    text, expected = rows("date", 42440, 42441), ["2020-03-12", "2020-03-13"]
    assert days(read(text, dates="1904")) == days(read(text, start="2020-03-01")) == expected
    assert "With --dates 1904 it is 2020-03-12" in said(read(text))
    book = Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in [["date", "cases"], [42440, 1], [42441, 2]]:
        book.active.append(row)
    book.save("d.xlsx")
    assert days(read(Path("d.xlsx"))) == expected


@pytest.mark.parametrize(
    "frequency, expected",
    [
        ("D", ["2020-01-01", "2020-01-02"]),
        ("W-SAT", ["2020-01-04", "2020-01-11"]),
        ("M", ["2020-01-31", "2020-02-29"]),
        ("Q", ["2020-03-31", "2020-06-30"]),
        ("Y", ["2020-12-31", "2021-12-31"]),
    ],
)
def test_pandas_periods(frequency, expected):
    frame = pd.DataFrame({"year": pd.period_range("2020-01-01", periods=2, freq=frequency), "cases": [1, 2]})
    for form in (frame, frame.set_index("year").rename_axis(None), frame.to_csv(index=False)):
        assert days(read(form)) == expected


def test_time_deltas():
    frame = pd.DataFrame({"cases": [1, 2]}, index=pd.to_timedelta(["36h", "72h"]))
    for form in (frame, frame.to_csv()):
        assert read(form).times.tolist() == [1.5, 3]
        assert read(form, time_unit="hours").times.tolist() == [36, 72]


def test_percent_cells():
    found = read("t;cases\n1;12,5 %\n2;1,250%\n3;0", counts=())
    assert values(found) == [0.125, 0.0125, 0] and "shares" in said(found)
    with pytest.raises(sojourn.InputError, match="no percent sign"):
        read("t,cases\n1,12%\n2,14", counts=())


WIDE = "Province,Country,Lat,3/12/21,3/13/21,3/14/21\n,North,50.1,1,3,7\nEast,South,-2,10,20,40\nWest,South,-3,5,5,6\n"


@pytest.mark.parametrize("text", [WIDE, "Confirmed\n\n" + WIDE, WIDE.replace(",3/", ",X3/").replace("/", ".")])
def test_dates_as_headings(text):
    north = read(text, where="Country=North", cumulative="cases")
    assert (days(north), values(north)) == (["2021-03-12", "2021-03-13", "2021-03-14"], [None, 2, 4])
    assert values(read(text, where="Country=South", sum=True)) == [15, 25, 46]
    with pytest.raises(sojourn.InputError, match=r"E417(.|\n)*--sum"):
        read(text)


def test_named_rows_of_a_wide_table():
    text = "kind,2020-W10,2020-W11\ncases,5,8\ndead,1,2\nwell,2,4"
    assert values(read(text)) == values(read(pd.read_csv(io.StringIO(text)))) == [5, 8]
    assert values(read(text, "dead+well")) == [3, 6]


def test_sums():
    found = read("t,place,cases\n1,a,1\n1,b,2\n2,a,3\n2,b,\n3,a,4\n4,a,-1\n4,b,6", sum=True)
    assert values(found) == [3, None, 4, 5]
    assert all(words in said(found) for words in ("fewer at `3`", "cells is empty: `2`", "negative values at `4`"))
    for label in ("Total", "Italy"):
        text = f"t,place,cases\n1,a,1\n1,b,2\n1,{label},3\n2,a,4\n2,b,5\n2,{label},9"
        assert "twice" in said(read(text, sum=True))


def test_negative_counts_as_missing():
    found = read("t,cases\n1,5\n2,-3\n3,4", negative="missing")
    assert values(found) == [5, None, 4] and "1 at `2`" in said(found)
    assert values(read("t,cases\n1,5\n2,9\n3,8\n4,12", negative="missing", cumulative="cases")) == [None, 4, None, 4]
    with pytest.raises(sojourn.InputError, match="--negative missing"):
        read("t,cases\n1,5\n2,-3\n3,4")


def test_a_line_list():
    text = "id,onset\n1,2021-03-03 08:00\n2,2021-03-06 09:00\n3,\n4,2021-03-03 11:00\n5,2021-03-04 10:00"
    found = read(text, count="cases")
    assert (days(found)[0], values(found)) == ("2021-03-03", [2, 1, 0, 1]) and "1 of 5 rows" in said(found)
    assert values(read(text, count="cases", between="2021-03-04,2021-03-08")) == [1, 0, 1, 0, 0]
    assert values(read("week\n2020-W53\n2021-W02\n2020-W53", count="cases")) == [2, 0, 1]
    assert values(read("month\n2020-01\n2020-04", count="cases")) == [1, 0, 0, 1]
    assert values(read("id,day\na,2\nb,5\nc,2", count="cases")) == [2, 0, 0, 1]
    for text in ("id,age\n1,31\n2,8", "day\n1e308"):
        with pytest.raises(sojourn.InputError, match="E415"):
            read(text, count="cases")
    with pytest.raises(sojourn.InputError, match="E401"):
        read("onset\n2021-03-03\n3021-03-03", count="cases")


AGES = """strata:\n age = young, old\ncompartments: C[age]\nparameters:\n k[age] = 5 in [0.1, 100]
flows:\n inflow: -> C[a] total k[a]\nobserve:\n cases[a] ~ Poisson(new(inflow[a]))"""


@pytest.mark.parametrize(
    "text, options, rates",
    [
        ("t,age,cases\n1,young,2\n1,old,6\n2,young,4\n3,young,3\n3,old,8", {}, [3, 7]),
        ("t,band,cases\n1,young,2\n1,old,6\n2,young,4\n2,old,8", {"column": {"age": "band"}}, [3, 7]),
        ("t,age,sex,cases\n1,young,f,1\n1,young,m,2\n1,old,f,3\n1,old,m,4", {"sum": True}, [3, 7]),
        ("age,2020-03-12,2020-03-13\nyoung,2,4\nold,6,8", {}, [3, 7]),
        ("age,2020-03-12,2020-03-13\nyoung,2,5\nold,6,13", {"cumulative": "cases"}, [3, 7]),
        ("date,age\n2020-03-12,young\n2020-03-12,young\n2020-03-15,old", {"count": "cases"}, [0.5, 0.25]),
    ],
)
def test_groups(text, options, rates):
    Path("d.csv").write_text(text)
    fitted = sojourn.fit(sojourn.parse(AGES), "d.csv", seed=0, starts=2, **options)
    assert list(fitted.model.parameters.values()) == approx(rates, rel=1e-4)


@pytest.mark.parametrize(
    "text, options, words",
    [
        ("t,band,cases\n1,young,2\n1,old,6", {}, 'column={"age": "HEADING"}'),
        ("t,age,cases\n" + "".join(f"{t},young,1\n" + f"{t},old,2\n" * (t % 2 == 0) for t in range(1, 8)), {}, "E908"),
        ("t,age\n1,young", {"count": "case"}, "Did you mean `cases`"),
    ],
)
def test_groups_that_are_refused(text, options, words):
    Path("d.csv").write_text(text)
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.fit(sojourn.parse(AGES), "d.csv", evaluate=True, **options)


def test_a_stray_column_of_runs_is_blamed():
    Path("t.csv").write_text("beta,gama\n0.3,0.1\n")
    with pytest.raises(sojourn.InputError, match=r"E204: the column `gama`(.|\n)*`gamma`"):
        sojourn.sweep("sir", table="t.csv", of="beta")
