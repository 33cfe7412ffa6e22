"""R0 by iteration, against the dense next-generation matrix and closed forms."""

import math

import numpy as np
import pytest
from generate import SEEDS
from models import codes, failure, near
from stratified import both_ways, ring, stratified

import sojourn
from sojourn.longrun.r0 import large, operator


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_iteration_equals_the_dense_matrix(seed, monkeypatch):
    arrays, flat = both_ways(stratified(seed, smooth=True, most=3), monkeypatch)
    found, expected = large.r0(arrays._form, None, (), None), sojourn.r0(flat)
    assert found.formula is None and codes(found) == [code for code in codes(expected) if code != "W605"]
    for key in ("r0", "at_start", "growth_rate"):
        assert getattr(found, key) == near(getattr(expected, key), 1e-7)
    assert found.disease_free == near(expected.disease_free, 1e-7, 1e-7)
    known = {key: x for key, x in expected.elasticities.items() if x is not None}  # its differences may be too noisy
    assert len(known) > 15 and {key: found.elasticities[key] for key in known} == near(known, 1e-5, 1e-6)


@pytest.mark.parametrize("sigma", [0.3, 1e5])
@pytest.mark.parametrize("q", [0.4, 0.1])
def test_a_ring(q, sigma):
    found = sojourn.r0(sojourn.parse(ring(100)).set(q=q, sigma=sigma), threshold="q")
    growth = max(np.roots([1, sigma + 0.25, sigma * 0.25 * (1 - 5 * q)]))
    assert (found.r0, found.growth_rate, found.threshold.value) == near((5 * q, growth, 0.2)) and not found.warnings
    assert found.elasticities == near({"q": 1, "sigma": 0, "gamma": -1}, abs=1e-8)


LINE = """strata:
  k = 1..600
compartments: S[k], I[k]
infected: I
parameters:
  up = 1
  down = 1
initial:
  S[i] = 1
flows:
  S[i] -> I[i] per capita I[i] + up * I[i + 1] + down * I[i - 1]
  I[i] -> {}
"""


def test_a_line_of_cells_with_crowded_eigenvalues():
    model, exact = sojourn.parse(LINE.format("after Erlang(mean=2, shape=3)")), 2 + 4 * math.cos(math.pi / 601)
    found = sojourn.r0(model)
    assert found.r0 == near(exact, 1e-9) and found.new_infections == ("S -> I",) and not found.warnings
    assert exact / 2 * (1 - (1 + found.growth_rate / 1.5) ** -3) == near(found.growth_rate)
    assert list(sojourn.sweep(model, vary={"up": [1, 1.001]}, of="r0()").table["r0()"]) == near(
        [exact, 2 + 1.001**0.5 * (exact - 2)]
    )


def test_infection_that_passes_one_way_is_right_or_doubted(monkeypatch):
    monkeypatch.setattr(operator.Linearised, "growth", lambda *_: None)  # its search takes long on such an operator
    found = large.r0(sojourn.parse(LINE.format("per capita 1").replace("600", "110")).set(up=0)._form, None, (), None)
    assert "W609" in codes(found) or found.r0 == near(1)


def test_rates_held_at_a_time():
    model = sojourn.parse(ring(20) + "  S[a, r] -> R[a, r] per capita 0.1 * during(2, 5)")
    assert failure(sojourn.r0, model).code == "E600"
    assert sojourn.r0(model, at=9).r0 == near(2 * math.exp(-0.3))


@pytest.mark.parametrize("regions", [2, 20])
@pytest.mark.parametrize("factor", ["1 - cut * during(10, 20)", "1 + cut * cos(t^2)", "if(t < 1 / cut, 1, 2)"])
def test_a_change_in_time_that_is_switched_off(regions, factor):
    model = sojourn.parse(
        ring(regions).replace("q * (", f"q * ({factor}) * (").replace("define:", "  cut = 0\ndefine:")
    )
    assert sojourn.r0(model).r0 == near(2)
    assert failure(sojourn.r0, model.set(cut=0.1)).code == "E600"


@pytest.mark.parametrize(("ages", "options"), [(9, {}), (16, {}), (16, {"at": 30}), (16, {"threshold": "q"})])
def test_arrays_lose_nothing_in_a_model_that_can_be_written_out(ages, options, monkeypatch):
    text = ring(2, ages) + "  S[a, r] -> R[a, r] per capita 0.01\n  R[a, r] -> S[a, r] per capita 0.09"
    found, expected = (sojourn.r0(x, **options).to_dict() for x in both_ways(text, monkeypatch))
    assert len(found["new_infections"]) == 2 * ages and found.keys() == expected.keys()
    for each in (found, expected):  # they may lack a direction for different reasons
        del each["bifurcation"]["reason"]
    for key, value in expected.items():
        numbers = key in ("r0", "at_start", "growth_rate", "disease_free", "elasticities", "generation_time")
        assert found[key] == (near(value, 1e-8, 1e-8) if numbers and value else value), key


def test_a_number_of_stages_has_no_elasticity_and_the_rest_have():
    text = ring(20).replace("per capita gamma", "after Erlang(mean=1 / gamma, shape=k)")
    found = sojourn.r0(sojourn.parse(text.replace("define:", "  j = 1\n  k = j + 2\ndefine:")))
    assert [found.elasticities[key] for key in ("q", "sigma", "gamma")] == near([1, 0, -1], abs=1e-8)
    assert (found.elasticities["j"], found.elasticities["k"], codes(found)) == (None, None, ["W605"])


def test_warnings_at_any_size():
    def warned(old, new):
        return codes(sojourn.r0(sojourn.parse(ring(20).replace(old, new))))

    assert warned("flows:", "flows:\n S[a, r] -> R[a, r] per capita 1\n R[a, r] -> S[a, r] per capita 0.1") == ["W606"]
    assert warned("flows:", "flows:\n S[a, r] -> R[a, r] per capita 1") == ["W600"]
    assert warned("flows:", "flows:\n -> E[1, 1] total 1") == ["W600"]
    assert warned("1000 - I[a, r]\n  I[a, r] = 1", "900\n  I[a, r] = 100") == ["W604"]
    error = failure(sojourn.r0, sojourn.parse(ring(20).replace("infected: E, I", "infected: I")))
    assert "`E` passes infection on" in error.message
