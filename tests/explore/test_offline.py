"""The runs that the offline page holds."""

import base64
import json
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import sojourn
from sojourn.api.explore import offline

DECAY = """compartments: A, B
infected: A
parameters:
  k = 0.33 in [0.1, 1]
  n = 100
  m = 0
initial:
  A = n
  B = m
flows:
  leaving: A -> B per capita k
observe:
  left ~ Poisson(new(leaving))
"""


def content_of(page):
    return json.loads(re.search('id="content">(.*?)</script>', page, re.DOTALL)[1])


def numbers(text, kind="<f4"):
    return np.frombuffer(base64.b64decode(text), kind)


@pytest.mark.parametrize("cells", [offline.BLOCK_CELLS, 500])
def test_each_run_is_in_its_place(cli, monkeypatch, cells):
    monkeypatch.setattr(offline, "BLOCK_CELLS", cells)
    Path("m.epi").write_text(DECAY)
    Path("d.csv").write_text("t,left\n1,30\n2,20\n3,12\n")
    done = cli(
        "explore m.epi --vary n=-1,50,200 --vary k=0.2:0.4:3 --set m=5 --until 5 --data d.csv --out p.html --json"
    )
    assert done.json["varied"] == {"n": [-1, 50, 200], "k": [0.2, 0.3, 0.4]} and "W508" in done.out
    content = content_of(Path("p.html").read_text("utf-8"))
    t, n, k = numbers(content["t"], "<f8"), np.array([50, 200])[:, None, None], np.array([0.2, 0.3, 0.4])[:, None]
    runs, expected = numbers(content["runs"]).reshape(3, 3, 2, -1), numbers(content["expected"]).reshape(3, 3, 3)
    np.testing.assert_allclose(runs[1:, :, 0], n * np.exp(-k * t), rtol=1e-6)
    np.testing.assert_allclose(runs[1:, :, 1], 5 + n * (1 - np.exp(-k * t)), rtol=1e-6)
    np.testing.assert_allclose(expected[1:], -np.diff(n * np.exp(-k * np.arange(4))), rtol=1e-6)
    assert [*content["failed"]] == ["0", "1", "2"] and np.isnan(runs[0]).all()
    assert content["of"]["peak(A)"] == ["-"] * 3 + ["50"] * 3 + ["200"] * 3


def test_a_parameter_of_the_observations_alone_is_not_idle(cli):
    Path("m.epi").write_text(DECAY.replace("Poisson(", "Poisson(m * ").replace("B = m", "B = 0"))
    Path("d.csv").write_text("t,left\n1,30\n2,20\n")
    line = "explore m.epi --vary m=0.5,1 --until 5 --out p.html"
    assert "W507" in cli(line).err and "W507" not in cli(f"{line} --data d.csv").err


def test_it_opens_on_the_models_own_values_and_names_no_folder(tmp_path):
    (model := tmp_path / "private" / "m.epi").parent.mkdir()
    model.write_text(DECAY)
    result = sojourn.explore(model, out=tmp_path / "p.html")
    values = result.to_dict()["varied"]["k"]
    assert len(values) == 101 and (values[0], values[-1]) == (0.1, 1) and 0.33 in values
    assert "private" not in result.html and result.html == (tmp_path / "p.html").read_text("utf-8")
    assert "Permission is hereby granted" in result.html and "allow-scripts" in result._repr_html_()


def test_r0_is_there_for_each_run(tmp_path):
    result = sojourn.explore("sir", vary={"beta": [0.5, 1], "gamma": [0.1, 0.25, 0.5]}, out=tmp_path / "p.html")
    assert content_of(result.html)["of"]["R0"] == ["5", "2", "1", "10", "4", "2"]


def test_many_curves_get_fewer_values_and_the_page_stays_small(tmp_path):
    names = [f"X{k}" for k in range(20)]
    text = f"compartments: {', '.join(names)}\nparameters:\n a = 1\n b = 1\n c = 1\ninitial:\n X0 = c\nflows:\n"
    text += "".join(f" {x} -> {y} per capita a + b\n" for x, y in pairwise(names))
    result = sojourn.explore(sojourn.parse(text), vary=dict.fromkeys("abc", (1, 2)), until=9, out=tmp_path / "p.html")
    assert len(result.html) < 8.2e6 and len(result.to_dict()["varied"]["a"]) == 7


@pytest.mark.parametrize(
    "flags, code, words",
    [
        ("--vary bta=0:1", "E204", "`beta`"),
        ("--vary beta=1:0", "E303", "low below high"),
        ("--vary beta=1", "E303", "two or more"),
        ("--vary beta=0:1 --vary b=1:2 --vary d=0:1 --vary N=9:99", "E353", "up to 3"),
        ("--vary beta=0:1:900 --vary b=1:2:900", "E353", "8 MB"),
        ("--vary N=-9:-1", "E508", "every run failed"),
        ("--port 8000", "E302", "live page"),
        ("--where a=b", "E900", "--data"),
        ("--data none.csv", "E400", "none.csv"),
    ],
)
def test_refusals_write_nothing(cli, flags, code, words):
    error = cli(f"explore beds {flags} --out p.html --json").json["error"]
    assert error["code"] == code and words in error["message"] and not Path("p.html").exists()


def test_a_model_with_no_range_needs_vary(cli):
    assert cli("explore rewiring --out p.html --json").json["error"]["code"] == "E352"


def test_rates_that_change_with_time_give_r_at_the_start(tmp_path):
    result = sojourn.explore("ebola", vary={"number": [1, 2]}, until=9, out=tmp_path / "p.html")
    assert content_of(result.html)["of"]["R at the start"] == ["0.999975", "1.99995"]  # 5 of 200,000 are infected
