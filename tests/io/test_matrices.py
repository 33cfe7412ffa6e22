"""Contact matrices and group sizes in the layouts in which they are published, and their labels."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from pytest import approx

import sojourn
from sojourn.language import format_model
from sojourn.model.names import canonical, flat_name, split_name, split_outside_labels

pytestmark = pytest.mark.usefixtures("cli")

MATRIX = [8, 5, 0.5, 2, 9, 1, 0.25, 3, 2]
SIZES = [2000, 5000, 1000]
WORDS, RANGES = "young, adult, old", '"[0,18)", "[18,65)", "65+"'
BODY = "{}8,5,0.5\n{}2,9,1\n{}0.25,3,2\n"


def model(declaration, labels=WORDS, **options):
    text = f"strata:\n age = {labels}\ncompartments: A\nparameters:\n {declaration}\nflows:\n -> A total 1"
    return sojourn.parse(text, **options)


def read(text, labels=WORDS, left="C[age, age]", more=""):
    Path("c.csv").write_text(text)
    found = model(f'{left} = table("c.csv"{more})', labels)
    return list(found.parameters.values()), {
        notice.code for notice in sojourn.check(found).warnings if notice.code[1] == "4"
    }


def matrix(header, *labels):
    return header + BODY.format(*(f"{label}," for label in labels) if labels else ("", "", ""))


def long(header, labels):
    pairs = [(a, b) for a in labels for b in labels]
    return header + "".join(f"\n{a},{b},{x}" for (a, b), x in reversed(list(zip(pairs, MATRIX, strict=True))))


R_LABELS = ['"[0,18)"', '"[18,65)"', '"65+"']


@pytest.mark.parametrize(
    "text, labels, codes",
    [
        (matrix(f'"",{",".join(R_LABELS)}\n', *R_LABELS), RANGES, set()),
        (matrix(f'"",{",".join(R_LABELS)}\n', *R_LABELS), '"0-17", "18-64", "65+"', set()),
        (matrix("X,X.0.18.,X.18.65.,X65.\n", *R_LABELS), RANGES, set()),
        (matrix(f'"",{",".join(R_LABELS)}\n', 1, 2, 3), RANGES, {"W418"}),
        (matrix(f"{','.join(R_LABELS)}\n"), RANGES, {"W418"}),
        (matrix('"young","adult","old"\n', '"young"', '"adult"', '"old"').replace(",", " "), WORDS, set()),
        (matrix("young,adult,old\n", "young", "adult", "old").replace(",", "\t"), WORDS, set()),
        (matrix('"V1","V2","V3"\n', '"1"', '"2"', '"3"').replace(",", " "), WORDS, {"W418"}),
        (matrix("V1,V2,V3\n", 1, 2, 3).replace(",", " "), WORDS, {"W418"}),
        (matrix(""), WORDS, {"W418"}),
        (matrix("Contacts a day\n\n"), WORDS, {"W418"}),
        (matrix(""), "0, 1, 2", {"W418"}),
        (matrix("X1,X2,X3\n"), WORDS, {"W418"}),
        (matrix("0,1,2\n"), WORDS, {"W418"}),
        (matrix(",0,1,2\n", 0, 1, 2), WORDS, {"W418"}),
        (matrix(",0,1,2\n", 0, 1, 2), "1, 2, 3", {"W418"}),
        (matrix(",0.0,1.0,2.0\n", "0.0000", "1.0000", "2.0000"), "0, 1, 2", set()),
        (matrix("", "young", "adult", "old"), WORDS, {"W418"}),
        (",X1,X2,X3\nold,2,0.25,3\nyoung,0.5,8,5\nadult,1,2,9", WORDS, {"W418"}),
        ("old,young,adult\n2,0.25,3\n0.5,8,5\n1,2,9", WORDS, {"W418"}),
        (long("participant,contact,contacts", R_LABELS), RANGES, {"W419"}),
        (long("Var1,Var2,value", [1, 2, 3]), WORDS, {"W418", "W419"}),
        (long("", ["young", "adult", "old"]), WORDS, {"W419"}),
    ],
)
def test_layouts_of_a_matrix(text, labels, codes):
    assert read(text, labels) == (MATRIX, codes)


def test_a_first_row_that_counts_is_still_a_row():
    assert read("0,1,2\n3,4,5\n6,7,8", "0, 1, 2")[0] == list(range(9))


@pytest.mark.parametrize(
    "text, labels, more, codes",
    [
        ("0.0000,2000.0000\n1.0000,5000.0000\n2.0000,1000.0000", "0, 1, 2", "", set()),
        ("0.0000,2000.0000\n1.0000,5000.0000\n2.0000,1000.0000", WORDS, "", {"W418"}),
        ("Sizes\n0E+00,2E+03\n1E+00,5E+03\n2E+00,1E+03", WORDS, "", {"W418"}),
        ("old,1000\nyoung,2000\nadult,5000", WORDS, "", set()),
        ("age,2020\nold,1000\nyoung,2000\nadult,5000", WORDS, "", set()),
        ("2000\n5000\n1000", WORDS, "", {"W418"}),
        ("2000,5000,1000", WORDS, "", {"W418"}),
        ("size\n2000\n5000\n1000", WORDS, "", {"W418"}),
        ("old,young,adult\n1000,2000,5000", WORDS, "", set()),
        ('"x"\n"young" 2000\n"adult" 5000\n"old" 1000', WORDS, "", set()),
        ("lower.age.limit,population\n0,2000\n18,5000\n65,1000", RANGES, "", set()),
        ("age,women,all\nyoung,1,2000\nold,3,1000\nadult,2,5000", WORDS, ', "all"', set()),
        ("women,all\n11,2000\n12,5000\n14,1000", WORDS, ', "all"', {"W418"}),
    ],
)
def test_layouts_of_a_vector(text, labels, more, codes):
    assert read(text, labels, "n[age]", more) == (SIZES, codes)


@pytest.mark.parametrize(
    "text, more, code, words",
    [
        ("1,2\n3,4", "", "E420", "2 columns"),
        ("8,5,1\n2,9,1\n1,3,2\n4,4,4", "", "E420", "4 rows"),
        (matrix(",a,b,c\n", "a", "b", "c"), "", "E412", "no column `young`"),
        (matrix("X1,X2,X3\n").replace("9", ""), "", "E413", "no value"),
        (long("a,b,x", WORDS.split(", ")).rpartition("\n")[0], "", "E420", "no row for `young`, `young`"),
        (long("a,b,x", WORDS.split(", ")) + "\nold,old,7", "", "E420", "repeated"),
        (matrix(""), ', sheet="Italy"', "E412", "no workbook"),
        (matrix(""), ', page="Italy"', "E214", "sheet"),
    ],
)
def test_what_could_be_misread_is_refused(text, more, code, words):
    with pytest.raises(sojourn.InputError) as caught:
        read(text, more=more)
    assert caught.value.code == code and words in caught.value.message


def test_a_column_of_a_long_table_and_a_frame():
    text = long("a,b,home", WORDS.split(", ")).replace("\n", "\n7,").replace("a,b", "work,a,b")
    assert read(text, more=', "home"')[0] == MATRIX
    frame = pd.DataFrame(np.reshape(MATRIX, (3, 3)))
    assert list(model('C[age, age] = table("c")', files={"c": frame}).parameters.values()) == MATRIX


def test_a_sheet_for_each_country():
    book = Workbook()
    book.active.title = "Northland"
    for row in [["X1", "X2", "X3"], *np.ones((3, 3)).tolist()]:
        book.active.append(row)
    south = book.create_sheet("Southland")
    for row in np.reshape(MATRIX, (3, 3)).tolist():
        south.append(row)
    book.save("c.xlsx")
    assert list(model('C[age, age] = table("c.xlsx", sheet="Southland")').parameters.values()) == MATRIX
    assert list(model('C[age, age] = table("c.xlsx", sheet="northland")').parameters.values()) == [1] * 9
    for more, words in [("", "nothing says which"), (', sheet="Soutland"', "Did you mean `Southland`")]:
        with pytest.raises(sojourn.InputError, match=words):
            model(f'C[age, age] = table("c.xlsx"{more})')


ODD = ["[0,5)", "(5,10]", ">=65", "a]_to_b", 'the "old"', "d'Arc, J", "65+"]


def test_flat_names_keep_their_labels():
    for a in ODD:
        for b in ODD:
            name = flat_name("C", (a, b))
            assert (split_name(name), canonical(name)) == (("C", (a, b)), name)
            assert split_outside_labels(f"{name},x,{name}", ",") == [name, "x", name]
    assert canonical(' C[ "65+" , north] ') == "C[65+,north]"


@pytest.mark.parametrize("label", ODD)
def test_any_quoted_text_is_a_label_in_every_option(cli, label):
    quoted = f"'{label}'" if '"' in label else f'"{label}"'
    Path("m.epi").write_text(
        f"strata:\n g = {quoted}, other\ncompartments: A[g], B[g]\nparameters:\n k[g] = 1 in [0.01, 9]\n"
        "initial:\n A[a] = 1\nflows:\n A[a] -> B[a] per capita k[a]\n"
        f"observe:\n y ~ Normal(mean=cumulative(A[{quoted}]_to_B[{quoted}]), sd=0.1)\n"
    )
    Path("d.csv").write_text(f"t,y\n1,{1 - np.exp(-2)}\n2,{1 - np.exp(-4)}\n")
    rate, state = flat_name("k", [label]), flat_name("A", [label])
    typed = shlex.quote(f"k[{quoted}]")
    assert cli(f"solve m.epi --at 1 --set {typed}=2 --json").json["table"][state] == approx([np.exp(-2)], rel=1e-6)
    swept = cli(f"sweep m.epi --at 1 --vary {typed}=2,3 --out s.csv --json").json["table"]
    assert swept[state] == approx(np.exp([-2, -3]), rel=1e-6)
    fitted = cli(f"fit m.epi d.csv --free {typed} --seed 0 --no-intervals --out f.epi --json").json
    assert fitted["estimates"][rate]["value"] == approx(2, rel=1e-3)
    assert sojourn.load("f.epi").parameters[rate] == approx(2, rel=1e-3)
    pd.DataFrame({rate: [2]}).to_csv("runs.csv", index=False)
    assert cli("sweep m.epi --at 1 --table runs.csv --json").json["table"][state] == approx([np.exp(-2)], rel=1e-6)
    assert sojourn.parse(format_model(sojourn.load("m.epi")._core))._core == sojourn.load("m.epi")._core
    pytest.importorskip("libsbml")
    assert cli("convert m.epi m.xml").status == 0
    assert cli("solve m.xml --at 1 --json").json["table"][state] == approx([np.exp(-1)], rel=1e-6)


@pytest.mark.parametrize("first, second", [("child", "adult"), ("1", "2")])
def test_a_row_of_a_long_table_that_holds_both_labels_is_no_header(first, second):
    text = f"from,to,n\n{first},{first},8\n{first},{second},5\n{second},{first},2\n{second},{second},1\n"
    assert read(text, f"{first}, {second}") == ([8, 5, 2, 1], {"W419"})
