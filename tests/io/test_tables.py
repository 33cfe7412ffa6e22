"""The one reader of tables: every ordinary way of saving gives the same numbers, and the rest is refused by name."""

import datetime
import math
from pathlib import Path

import pandas as pd
import pytest
from openpyxl import Workbook
from pytest import approx

import sojourn
from sojourn.io.observations import read_observations

pytestmark = pytest.mark.usefixtures("cli")

START = datetime.date(2020, 3, 11)
DAYS = [START + datetime.timedelta(k) for k in (1, 2, 3)]
PLAIN = "date,cases\n2020-03-12,870\n2020-03-13,990\n2020-03-14,1020\n"
CASES = [870, 990, 1020]


def read(content, heading="cases", **options):
    if isinstance(content, str | bytes):
        Path("d.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        content = "d.csv"
    settings = {"start_date": None, "time_unit": "days", "counts": {"cases"}} | options
    return read_observations(content, {"cases": heading}, **settings)


def series(observed):
    values = [None if math.isnan(value) else value for value in observed.values["cases"].tolist()]
    return observed.times.tolist(), values


def codes(observed):
    return {notice.code for notice in observed.notices}


def rows(heading, *times):
    return f"{heading},cases\n" + "".join(f"{time},{k}\n" for k, time in enumerate(times, 1))


SAVED = {
    "windows": b"\xef\xbb\xbf" + PLAIN.replace("\n", "\r\n").encode(),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "latin-1": ("Fälle in Köln\n\n" + PLAIN).encode("cp1252"),
    "semicolons": PLAIN.replace(",", ";").replace("1020", "1.020"),
    "decimal commas": PLAIN.replace(",", ";").replace("0\n", "0,0\n"),
    "thousands commas": PLAIN.replace("1020", '"1,020"'),
    "thousands spaces": PLAIN.replace("1020", "1\u202f020"),
    "spaces": PLAIN.replace(",", "   "),
    "declared": "sep=|\n" + PLAIN.replace(",", "|"),
    "titles and notes": f"Daily report,\nExported,2020-04-01\n,\n{PLAIN},\nTotal,2880\nSource: the ministry\n",
    "units": PLAIN.replace("cases\n", "cases\nISO,people\n"),
    "hashtags": PLAIN.replace("cases\n", "cases\n#date,#affected+infected\n"),
    "headings": PLAIN.replace("date,cases", " Date , CASES "),
    "unsorted": "cases,date\n1020,2020-03-14\n\n870,2020-03-12\n990,2020-03-13",
    "from R": '"","date","cases"\n"1",2020-03-12,870\n"2",2020-03-13,990\n"3",2020-03-14,1.02e3\n',
    "split dates": "year,month,day,cases\n2020,3,12,870\n2020,3,13,990\n2020,3,14,1020\n",
    "times of day": PLAIN.replace("12,", "12T23:30:00,").replace("13,", "13 18:00,").replace("14,", "14T09:00Z,"),
    "day numbers": "date,cases\n43902,870\n43903,990\n43904,1020\n",
    "unix time": "timestamp,cases\n1583971200,870\n1584057600,990\n1584144000,1020\n",
    "frame": pd.DataFrame({"cases": CASES}, index=pd.to_datetime(DAYS)),
}


@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving(way):
    assert series(read(SAVED[way], start_date=START)) == ([1, 2, 3], CASES)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%a, %B %d, %Y", "%d%b%Y"])
def test_spellings_of_dates(form):
    assert read(rows("when", *(f'"{day:{form}}"' for day in DAYS)), start_date=START).times.tolist() == [1, 2, 3]


def test_a_workbook():
    book = Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("data")
    for row in [["Daily report"], [], [None, "Date", "Cases"], *zip([None] * 3, DAYS, CASES, strict=True)]:
        sheet.append(row)
    book.save("d.xlsx")
    assert series(read(Path("d.xlsx"))) == ([1, 2, 3], CASES)
    sheet["C5"] = "=C4+120"
    book.save("d.xlsx")
    with pytest.raises(sojourn.InputError, match="never calculated"):
        read(Path("d.xlsx"))


@pytest.mark.parametrize(
    "text, options, origin, times",
    [
        (PLAIN, {}, "2020-03-11", [1, 2, 3]),
        (rows("date", "01/02/2020", "02/02/2020"), {"dates": "dmy"}, "2020-01-31", [1, 2]),
        (rows("date", "01/02/2020", "02/02/2020"), {"dates": "mdy"}, "2019-12-02", [31, 62]),
        (rows("week", "2020-W53", "2021-W01"), {}, "2020-12-27", [7, 14]),
        (rows("week", "2020-W53", "2021-W01"), {"time_unit": "weeks"}, "2020-12-27", [1, 2]),
        (rows("week", "2014-W53", "2015-W01"), {"dates": "mmwr"}, "2014-12-27", [7, 14]),
        (rows("MMWR year,MMWR week", "2014,53", "2015,1"), {}, "2014-12-27", [7, 14]),
        (rows("week ending", "2020-03-07", "2020-03-14"), {}, "2020-02-29", [7, 14]),
        (rows("week beginning", "2020-03-01", "2020-03-08"), {}, "2020-02-29", [7, 14]),
        (rows("month", "2020-01", "2020-02"), {}, "2019-12-31", [31, 60]),
        (rows("date", "2020-03-01 06:00", "2020-03-01 12:00"), {"time_unit": "hours"}, "2020-03-01", [6, 12]),
    ],
)
def test_time_starts_one_interval_before_the_first_row(text, options, origin, times):
    observed = read(text, **options)
    assert (str(observed.start_date), observed.times.tolist()) == (origin, times)
    assert "W414" in codes(observed)


def test_a_unit_in_the_heading_is_converted():
    observed = read(rows("week", 1, 2))
    assert (observed.times.tolist(), codes(observed)) == ([7, 14], {"W413"})


def test_gaps_are_never_zeros_and_each_row_covers_one_interval():
    observed = read("day,cases\n1,5\n2,\n3,0\n6,NA\n7,4\n")
    assert series(observed) == ([1, 2, 3, 6, 7], [5, None, 0, None, 4])
    assert (observed.starts.tolist(), codes(observed)) == ([0, 1, 2, 5, 6], {"W415"})


def test_where_sums_differences_and_a_period_before_the_checks():
    text = "day,region,well,dead\n" + "".join(
        f"{day},Lazio,{well},{dead}\n{day},Umbria,<5,0\n"
        for day, well, dead in [(1, 9, 0), (2, 4, 0), (3, 10, 1), (4, 17, 3), (5, "<20", 3)]
    )
    options = {"where": "region=lazio", "cumulative": "cases"}
    assert series(read(text, "well+dead", between="3,4", **options)) == ([3, 4], [7, 9])
    with pytest.raises(sojourn.InputError, match="falls by 5"):
        read(text, "well+dead", between="1,4", **options)


def test_no_difference_spans_a_gap():
    observed = read("day,cases\n1,1\n2,3\n3,6\n5,20\n6,24\n", cumulative="cases")
    assert (series(observed)[1], codes(observed)) == ([None, 2, 3, None, 4], {"W415", "W416"})


@pytest.mark.parametrize(
    "text, options, code, line, words",
    [
        ("day,cases\n1,900\n2,1,500\n3,8\n", {}, "E410", 3, "quotes"),
        ('day,cases\n1,"9\n2,1\n', {}, "E410", 2, "quotation"),
        ("", {}, "E411", None, "empty"),
        ("day,cases\n", {}, "E411", 1, "no rows"),
        ("day,case\n1,2\n", {}, "E412", 1, "Did you mean `case`"),
        ("day,cases\n1,7\n2,<5\n", {}, "E413", 3, "bound"),
        ("day;cases\n1;1.200\n2;1.500\n", {}, "E414", 2, "thousands"),
        (rows("date", "2020-02-28", "2020-02-30"), {}, "E415", 3, "not a date"),
        (rows("week", "2014-W52", "2014-W53"), {}, "E415", 3, "mmwr"),
        (rows("week", 51, 52, 1, 2), {}, "E415", 4, "year"),
        (rows("week", 2, 1, 52, 51), {}, "E415", 4, "year"),
        (rows("month,day", "3,30", "3,31", "4,1"), {}, "E415", 4, "year"),
        (PLAIN, {"between": "2021-01-01,2021-02-01"}, "E416", 1, "2020-03-14"),
        (rows("day,region", "1,a", "1,b"), {"where": "region=c"}, "E416", 1, "`a`, `b`"),
        (rows("day,region", "1,a", "1,b"), {}, "E417", 3, "--where 'region=a'"),
        (rows("date", "01/02/2020", "02/02/2020"), {}, "E418", 2, "--dates dmy"),
        (PLAIN, {"start_date": DAYS[1]}, "E419", 2, "--between"),
        ("day,cases\n1,7\n2,-3\n", {}, "E421", 3, "negative"),
        ("day,cases\n1,7\n2,2.5\n", {}, "E421", 3, "whole"),
    ],
)
def test_refusals_name_the_line_and_the_remedy(text, options, code, line, words):
    with pytest.raises(sojourn.InputError) as caught:
        read(text, **options)
    assert (caught.value.code, caught.value.span.line) == (code, line)
    assert words in caught.value.message


def test_a_series_in_a_model():
    model = 'compartments: A\ntime: days from 2020-03-11\nflows:\n -> A total series("s.csv", "rate")'
    Path("s.csv").write_text("Datum;Rate\n13.03.2020;2,5\n11.03.2020;0,5\n")
    assert sojourn.solve(sojourn.parse(model), at=[2]).table.A[0] == approx(3)
    Path("s.csv").write_text("date,rate\n01/03/2020,1\n02/03/2020,2\n")
    with pytest.raises(sojourn.InputError, match="E418") as caught:
        sojourn.parse(model)
    assert "--" not in caught.value.remedy


def test_a_matrix_is_matched_by_its_labels():
    model = 'strata:\n g = x, y\ncompartments: A\nparameters:\n C[g, g] = table("c.csv")\nflows:\n -> A total 1'
    Path("c.csv").write_text(",Y,X\nx,2,1\ny,4,3\n")
    assert list(sojourn.parse(model).parameters.values()) == [1, 2, 3, 4]
    Path("c.csv").write_text(",x,y\nx,1,2\nz,3,4\n")
    with pytest.raises(sojourn.InputError, match="E420"):
        sojourn.parse(model)


def test_a_table_of_runs():
    Path("t.csv").write_text("scenario;BETA;gamma\n-;-;-\nlow;0,3;0,1\nhigh;0,5;0,25\n")
    result = sojourn.sweep("sir", table="t.csv", of="beta / gamma")
    assert list(result.table["beta / gamma"]) == approx([3, 2])
    assert [notice.code for notice in result.warnings] == ["W410"] * 2
    assert list(result.table["scenario"]) == ["low", "high"]


def test_an_accent_stored_in_two_ways_is_one_node():
    from sojourn.io.graph import read_graph

    Path("g.csv").write_text("source,target\nJos\u00e9,Al\nJose\u0301,Bo\n", encoding="utf-8")
    graph = read_graph("g.csv")
    assert (len(graph.labels), graph.nodes(["Jose\u0301"])) == (3, [graph.labels.index("Jos\u00e9")])


@pytest.mark.parametrize(
    "heading, times",
    [
        ("Month", ["2020-01-01", "2020-02-01"]),
        ("month_start", ["2020-01-01", "2020-02-01"]),
        ("Month", ["Jan-20", "Feb-20"]),
    ],
)
def test_a_month_named_by_its_first_day(heading, times):
    found = read(rows(heading, *times))
    assert (found.start_date, found.times.tolist()) == (datetime.date(2019, 12, 31), [31, 60])


def test_first_days_under_a_plain_heading_are_doubted():
    assert any("head the column `month`" in x.message for x in read(rows("date", "2020-01-01", "2020-02-01")).notices)


@pytest.mark.parametrize(
    "text",
    [
        "year,week,cases\n2020,52,1\n,53,2\n2021,1,3\n,2,4",
        "Meldejahr;Meldewoche;cases\n2020;52;1\n2020;53;2\n2021;1;3\n2021;2;4",
        rows("week", "2020.52", "2020.53", "2021.01", "2021.02"),
    ],
)
def test_weeks_over_new_year(text):
    found = read(text)
    assert (found.start_date, series(found)) == (datetime.date(2020, 12, 20), ([7, 14, 21, 28], [1, 2, 3, 4]))


@pytest.mark.parametrize(
    "text, time",
    [
        (rows("SE", 202052, 202053, 202101), "SE"),
        (rows("Uke", 52, 53, 1, 2), "Uke"),
        (rows("week", 2020.09, 2020.1), None),
        ("year,week,cases\n2019,51,1\n2019,52,1\n2019,1,1\n2020,2,1\n2020,3,1", None),
    ],
)
def test_weeks_that_would_be_misplaced_are_refused(text, time):
    with pytest.raises(sojourn.Error, match="E415"):
        read(text, time=time)


def test_a_label_at_the_top_of_its_block():
    found = read("region,t,cases\nNorth,1,10\n,2,11\n,3,12\nSouth,1,20\n,2,21", where="region=North")
    assert (series(found), codes(found)) == (([1, 2, 3], [10, 11, 12]), {"W411"})


def test_a_weekly_column_among_daily_rows_is_doubted():
    text = "t,cases\n" + "".join(f"{t},{'' if t % 7 else 14}\n" for t in range(1, 22))
    assert (codes(read(text)), codes(read(text, intervals=False))) == ({"W415"}, set())
