"""The explicit state of the deterministic engine: advancing in pieces, copying and reordering."""

import gc

import numpy as np
import pytest
from models import near, sir, tank
from scipy import stats
from stratified import ring

import sojourn
from sojourn.engine.solver import Solver
from sojourn.engine.trajectories import Trajectories
from sojourn.model.expr import name

TIMES = np.arange(0.0, 41.0, 4.0)
KINDS = {
    "plain": lambda: sir(),
    "switches": lambda: sir("per capita gamma * (1 + latch(I > 60, I < 20))", more="S -> R every 7 from 3 move S / 20"),
    "clocks": lambda: sir("after LogNormal(mean=1 / gamma, sd=2)"),
    "stiff": lambda: sir(more="R -> X per capita 1e7\nX -> R per capita 1e7\ncompartments: X"),
    "arrays": lambda: sojourn.parse(ring(9, 3).replace(" q ", " beta ")),
}


def runs_of(kind, count=3):
    solver = Solver(KINDS[kind]()._form, [name("I")], varied=["beta"])
    return solver, np.linspace(0.4, 0.9, count)[:, None]


def test_the_state_at_a_pause_is_the_closed_form():
    model = tank("A -> B after Weibull(shape=2, scale=size)", more="parameters:\nsize = 3")._form
    sizes = np.array([2.0, 5.0])
    runs = Trajectories(Solver(model, varied=["size"]), 9, values=sizes[:, None])
    for time in (0, 0.7, 3.3, 9):
        runs.advance(time)
        assert runs.variables[:, 0] == near(1000 * stats.weibull_min(2, scale=sizes).sf(time), 1e-6)


@pytest.mark.parametrize("count", [3, 40])
@pytest.mark.parametrize("kind", KINDS)
def test_a_run_in_pieces_is_the_whole_run(kind, count):
    solver, values = runs_of(kind, count)
    whole, runs = solver.run(40, TIMES, values).table, Trajectories(solver, 40, TIMES, values)
    assert np.isnan(runs.advance(10).table[:, 3:]).all()
    runs.advance(10.5)
    assert runs.advance(40).table == near(whole)


@pytest.mark.parametrize("kind", KINDS)
def test_a_copy_goes_on_as_the_original_does_and_outlives_it(kind):
    solver, values = runs_of(kind)
    runs = Trajectories(solver, 40, TIMES, values)
    runs.advance(17)
    copied, order = runs.copy(), [2, 2, 0, 1]
    expected = runs.advance(40).table.copy()
    del runs
    gc.collect()
    assert copied.time == 17 and np.isnan(copied.batch.table[:, -1]).all()
    copied.reorder(order)
    assert np.array_equal(copied.advance(40).table, expected[order])


def test_runs_go_only_forward_and_no_further_than_their_end():
    runs = Trajectories(runs_of("plain")[0], 40, values=[[0.5]])
    runs.advance(5)
    for time in (4, 41):
        with pytest.raises(ValueError, match="cannot be advanced"):
            runs.advance(time)
