"""Exact simulation beside its peers, on one core: W2 (well mixed) and W3 (on a network).

All are exact, so equal accuracy shows as equal mean final sizes. `python benchmarks/simulation.py 0.1` runs a tenth.
"""

import resource
import subprocess
import sys
import time
from importlib.util import find_spec

import numpy as np

import sojourn
from sojourn.analysis.simulate import plan_of
from sojourn.engine.jump.batch import Task, run_task

END = 2000  # long after the last recovery
ROUNDS = 3


def race(contenders):
    """Each contender's best time and its answer, over interleaved rounds after one to warm up."""
    answers = {name: work() for name, work in contenders.items()}
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(ROUNDS):
        for name, work in contenders.items():
            start = time.perf_counter()
            work()
            best[name] = min(best[name], time.perf_counter() - start)
    return best, answers


def rebop_sir(runs):
    import rebop

    sir = rebop.Gillespie()
    sir.add_reaction(0.5 / 10_000, ["S", "I"], ["I", "I"])
    sir.add_reaction(0.25, ["I"], ["R"])
    start = {"S": 9990, "I": 10}
    return lambda: np.mean([sir.run(start, tmax=END, nb_steps=1, rng=k).R.values[-1] for k in range(runs)])


def gillespy_sir(runs):
    import gillespy2 as g

    sir = g.Model(name="sir")
    sir.add_species([g.Species(key, size, mode="discrete") for key, size in (("S", 9990), ("I", 10), ("R", 0))])
    sir.add_parameter([g.Parameter("b", 0.5 / 10_000), g.Parameter("c", 0.25)])
    sir.add_reaction(g.Reaction("infection", {"S": 1, "I": 1}, {"I": 2}, rate="b"))
    sir.add_reaction(g.Reaction("recovery", {"I": 1}, {"R": 1}, rate="c"))
    sir.timespan(np.array([0.0, END]))
    solver = g.SSACSolver(model=sir)  # its C++ solver, compiled here and not in the timing
    return lambda: np.mean([run["R"][-1] for run in solver.run(number_of_trajectories=runs, seed=1)])


def well_mixed(scale):
    runs, model = int(1000 * scale), sojourn.load("sir").set(beta=0.5, gamma=0.25, N=10_000, I=10)
    contenders = {"sojourn": lambda: sojourn.simulate(model, at=END, runs=runs, seed=1, workers=1).mean.R[0]}
    peers = {"rebop": rebop_sir, "gillespy2": gillespy_sir}
    seconds, sizes = race(contenders | {name: make(runs) for name, make in peers.items() if find_spec(name)})
    return [_row("W2", name, seconds[name], seconds[name] / seconds["sojourn"], sizes[name]) for name in seconds]


def on_a_network(scale):
    """Building the graph is left out for both, so sojourn is timed from its plan."""
    import networkx

    graph = networkx.fast_gnp_random_graph(int(100_000 * scale), 10 / (100_000 * scale), seed=1)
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
    ratios = {name: seconds[name] / seconds["sojourn"] for name in seconds}
    ratios["sojourn, rewiring"] = cost["sojourn, rewiring"] / cost["sojourn"]  # for each event
    sizes = answers | {name: answers[name].mean[0, 2] for name in models}
    return [_row("W3", name, seconds[name], ratios[name], sizes[name]) for name in seconds]


def peak_megabytes(scale):
    """Of a whole process that runs a million nodes of degree 10 with rewiring. A child inherits its parent's peak."""
    line = f"simulate rewiring --set N={int(1e6 * scale)} --at {END} --runs 1 --seed 1"
    subprocess.run([sys.executable, "-m", "sojourn", *line.split()], check=True, capture_output=True)
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _row(workload, name, seconds, ratio, size):
    return {"workload": workload, "tool": name, "seconds": seconds, "ratio": ratio, "final size": float(size)}


def run(scale=1.0):
    memory = peak_megabytes(scale)  # first, while this process is small
    return {"rows": [*well_mixed(scale), *on_a_network(scale)], "megabytes": memory}


if __name__ == "__main__":
    import pandas

    found = run(float(sys.argv[1]) if sys.argv[1:] else 1.0)
    print(pandas.DataFrame(found["rows"]).to_string(index=False), f"\npeak memory: {found['megabytes']:.0f} MB")
