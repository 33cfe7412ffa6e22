"""Pulses come back from the SBML alone with their own ends, times and names."""

import re

import numpy as np
import pytest

import sojourn

pytest.importorskip("libsbml")


MODEL = """strata:
  age = kid, old
compartments: S[age], E[age], R[age]
parameters:
  p = 0.25
  gap = 7
initial:
  S[a] = 1000
flows:
  waning: R[a] -> S[a] per capita 0.05
"""
NAMES = [f"{key}[{age}]" for key in "SER" for age in ("kid", "old")]
CASES = {
    "v: S[a] -> R[a] at 10, 40 move p * S[a]\n  seed: -> E[old] at 40, 55 move 3": [
        "S_kid_to_R_kid: S_kid -> R_kid at 10, 40 move p * S_kid",
        "S_old_to_R_old: S_old -> R_old at 10, 40 move p * S_old",
        "seed: -> E_old at 40, 55 move 3",
    ],
    "seed: -> E[old] at 5 move 3\n  v: S[a] -> R[a] at 5 move 3": [
        "S_kid_to_R_kid: S_kid -> R_kid at 5 move 3",
        "S_old_to_R_old: S_old -> R_old at 5 move 3",
        "to_E_old: -> E_old at 5 move 3",
    ],
    "v: S[kid] -> R[kid] at 5, 9 move p * S[kid]\n  w: S[kid] -> E[kid] at 9, 12 move 2": [
        "v: S_kid -> R_kid at 5, 9 move p * S_kid",
        "w: S_kid -> E_kid at 9, 12 move 2",
    ],
    "v: S[a] -> R[a] every 30 from 10 move p * S[a]\n  seed: -> E[old] at 40, 55 move 3": [
        "v_kid: S_kid -> R_kid every 30 from 10 move p * S_kid",
        "v_old: S_old -> R_old every 30 from 10 move p * S_old",
        "seed: -> E_old at 40, 55 move 3",
    ],
    "v: S[kid] -> R[kid] every 2 * gap from gap + 1 move 1\n  w: S[old] -> every 1 from 0 move t / 9": [
        "v: S_kid -> R_kid every 2 * gap from gap + 1 move 1",
        "w: S_old -> every 1 from 0 move t / 9",
    ],
    "v: S[kid] -> R[kid] at gap, 2 * gap move 5": ["v: S_kid -> R_kid at gap, 2 * gap move 5"],
    "v: S[kid] -> R[kid] (0.5) or E[kid] (0.5) every 9 from 1 move 8": [
        "S_kid_to_R_kid: S_kid -> R_kid every 9 from 1 move 8 * 0.5",
        "S_kid_to_E_kid: S_kid -> E_kid every 9 from 1 move 8 * 0.5",
    ],
}


def bare(model):
    return re.sub(r"<annotation>.*</annotation>", "", sojourn.convert(model, to="sbml").text, flags=re.DOTALL)


def load(text, folder):
    (folder / "m.xml").write_text(text, encoding="utf-8")
    return sojourn.load(folder / "m.xml")


@pytest.mark.parametrize("pulses", CASES)
def test_pulses_come_back(pulses, tmp_path):
    model = sojourn.parse(f"{MODEL}  {pulses}\n")
    back = load(bare(model), tmp_path)
    lines = [" ".join(line.split()) for line in back.text.splitlines() if " move " in line]
    assert sorted(lines) == sorted(CASES[pulses]) and "_count" not in back.text
    ours, theirs = (sojourn.solve(x.set(gap=4), at=np.arange(101.0)).table for x in (model, back))
    for key in NAMES:
        assert theirs[key.replace("[", "_")[:-1]].to_numpy() == pytest.approx(ours[key].to_numpy(), rel=1e-6)


@pytest.mark.parametrize(
    "edit",
    [
        ('id="v_count" value="0"', 'id="v_count" value="2"'),
        ('initialValue="false"', 'initialValue="true"'),
        ("<cn> 0.05 </cn>", "<ci> v_count </ci>"),
        ("<ci> p </ci>", "<ci> v_count </ci>"),
    ],
)
def test_a_count_that_means_more_is_kept(edit, tmp_path):
    text = bare(sojourn.parse(MODEL + "  v: S[kid] -> R[kid] every 30 from 0 move p * S[kid]\n"))
    assert edit[0] in text
    assert "v_count' = 0" in " ".join(load(text.replace(*edit), tmp_path).text.split())
