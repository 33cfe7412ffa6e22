"""Exact simulation beside its peers: W2 (well mixed) and W3 (on a network).

All are exact, so equal accuracy shows as equal mean final sizes.
"""

import os
import sysconfig
from importlib.util import find_spec

import numpy as np
from harness import markdown, race, rows_of

import sojourn
from sojourn.analysis.simulate import plan_of
from sojourn.engine.jump.batch import Task, run_task

END = 2000  # long after the last recovery


def rebop_sir(runs):
    import rebop

    sir = rebop.Gillespie()
    sir.add_reaction(0.5 / 10_000, ["S", "I"], ["I", "I"])
    sir.add_reaction(0.25, ["I"], ["R"])
    start = {"S": 9990, "I": 10}
    return lambda: np.mean([sir.run(start, tmax=END, nb_steps=1, rng=k).R.values[-1] for k in range(runs)])


def gillespy_sir(runs):
    import gillespy2 as g

    os.environ["PATH"] += os.pathsep + sysconfig.get_path("scripts")  # where it looks for SCons
    sir = g.Model(name="sir")
    sir.add_species([g.Species(key, size, mode="discrete") for key, size in (("S", 9990), ("I", 10), ("R", 0))])
    sir.add_parameter([g.Parameter("b", 0.5 / 10_000), g.Parameter("c", 0.25)])
    sir.add_reaction(g.Reaction("infection", {"S": 1, "I": 1}, {"I": 2}, rate="b"))
    sir.add_reaction(g.Reaction("recovery", {"I": 1}, {"R": 1}, rate="c"))
    sir.timespan(np.array([0.0, END]))
    solver = g.SSACSolver(model=sir)  # its C++ solver, compiled here and not in the timing
    return lambda: np.mean([run["R"][-1] for run in solver.run(number_of_trajectories=runs, seed=1)])


def well_mixed():
    runs, model = 1000, sojourn.load("sir").set(beta=0.5, gamma=0.25, N=10_000, I=10)
    contenders = {
        name: lambda cores=cores: sojourn.simulate(model, at=END, runs=runs, seed=1, workers=cores).mean.R[0]
        for name, cores in (("sojourn", 1), ("sojourn, 2 cores", 2))
    }
    peers = {"rebop": rebop_sir, "gillespy2": gillespy_sir}
    seconds, sizes = race(contenders | {name: make(runs) for name, make in peers.items() if find_spec(name)})
    return rows_of("W2, 1 core", seconds, {name: f"mean final size {size:.0f}" for name, size in sizes.items()})


def on_a_network():
    """Building the graph is left out for both, so sojourn is timed from its plan."""
    import networkx

    graph = networkx.fast_gnp_random_graph(100_000, 10 / 100_000, seed=1)
    text, seeds = sojourn.load("rewiring").text, list(range(100))
    models = {"sojourn": text.partition("  rewiring:")[0], "sojourn, rewiring": text}
    contenders = {}
    for name, model in models.items():
        question = sojourn.simulate(sojourn.parse(model), graph=graph, place={"I": seeds}, at=END, runs=1)._question
        contenders[name] = lambda task=Task(plan_of(question, 1), 0, 1, 0): run_task(task)  # noqa: B008
    if find_spec("EoN"):
        import EoN

        contenders["EoN"] = lambda: EoN.fast_SIR(graph, 0.05, 0.1, initial_infecteds=seeds)[3][-1]
    seconds, answers = race(contenders)
    cost = {name: seconds[name] / answers[name].events for name in models}
    notes = {
        name: f"final size {answers[name].mean[0, 2] if name in models else answers[name]:.0f}" for name in seconds
    }
    notes["sojourn, rewiring"] += f"; {cost['sojourn, rewiring'] / cost['sojourn']:.2f} times the cost for each event"
    return rows_of("W3, 1 core", seconds, notes)


def run():
    return [*well_mixed(), *on_a_network()]


if __name__ == "__main__":
    print(markdown(run()))
