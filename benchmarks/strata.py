"""Models with many strata: W7 beside a NumPy script, summer2 and MEmilio; W7l, its large form; and W7s, its events.

Each peer gets the fastest of its methods, at the loosest tolerance that keeps every compartment on every day to the
relative 1e-6 that sojourn promises. sojourn runs at its defaults, with its self-check, and so errs far less: the script
has a second row at that error.
"""

import contextlib
import functools
import os
import subprocess
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import country
import country_scipy
import numpy as np
from country_scipy import DAYS, FLOOR
from harness import ROUNDS, command, markdown, peak_megabytes, race, rows_of
from processes import write_bytecode
from threadpoolctl import threadpool_limits

import sojourn
from sojourn.analysis.simulate import plan_of
from sojourn.engine.jump.batch import Task, run_task

AIM = 1e-6
SCRIPT, LEVEL = "NumPy and SciPy", "NumPy and SciPy, at sojourn's error"
LADDER = [float(f"{10 ** (-k / 2):.0e}") for k in range(10, 27)]
EXPLICIT, IMPLICIT = ("DOP853", "RK45", "LSODA", "VODE"), ("banded VODE",)
STIFF = {"sigma": 1e4}
SWEPT = np.linspace(0.04, 0.08, 100)
HERE = Path(__file__).parent
SUMMER = Path(os.environ.get("SUMMER_PYTHON", HERE.parent / ".venv/summer/bin/python"))


def error(table, exact):
    return float(np.max(np.abs(table - exact) / np.maximum(np.abs(exact), FLOOR)))


def tuned(solve, methods, exact, aim=AIM, read=lambda answer: answer):
    """The method and the rtol with which `solve` meets the aim soonest, and a note of them."""
    found = []
    for method in methods:
        loosest = 10 * aim
        while rtol := next((x for x in LADDER if x <= loosest), None):
            start = time.process_time()
            answer = solve(method, rtol)
            seconds, miss = time.process_time() - start, error(read(answer), exact)
            if miss <= aim:
                found.append((seconds, (method, rtol), f"error {miss:.0e} by {method} at rtol {rtol:.0e}"))
                break
            loosest = rtol * min(0.5, (aim / miss) ** 0.5 * 2)  # passes over rungs that are hopeless
    return min(found)[1:]


def script(travel, **values):
    return functools.partial(country_scipy.solve, country.contacts(), travel, **values)


def error_of(solution, exact):
    return error(solution.table.to_numpy()[:, 1:], exact)


def beside_the_script(workload, file, travel, methods, **values):
    model, solve = sojourn.load(file).set(values), script(travel, **values)
    exact = solve(methods[0], 1e-13)
    ours = functools.partial(sojourn.solve, model, until=365)
    contenders, reached = {"sojourn": ours}, error_of(ours(), exact)
    notes = {"sojourn": f"error {reached:.0e}"}
    for name, aim in ((SCRIPT, AIM), (LEVEL, reached)):
        setting, notes[name] = tuned(solve, methods, exact, aim)
        contenders[name] = functools.partial(solve, *setting)
    return rows_of(workload, race(contenders, 3 if values else 10)[0], notes)


def swept(file, travel):
    """The final size for each `q`. The script takes every tenth, with the setting that suits the middle one."""
    model, some = sojourn.load(file), SWEPT[::10]
    middle = script(travel, q=np.median(SWEPT))
    setting, _ = tuned(middle, EXPLICIT, middle("DOP853", 1e-13))

    def sizes(*setting):
        return np.array([script(travel, q=q)(*setting)[-1].reshape(4, -1)[3].sum() for q in some])

    def ours():
        return sojourn.sweep(model, vary={"q": SWEPT}, until=365, of="final(R)", workers=1).table["final(R)"][::10]

    seconds, answers = race({"sojourn": ours, SCRIPT: lambda: sizes(*setting)})
    exact = sizes("DOP853", 1e-13)
    each = {name: seconds[name] / count for name, count in zip(seconds, (len(SWEPT), len(some)), strict=True)}
    notes = {name: f"error {error(np.asarray(x), exact):.0e} in the final size" for name, x in answers.items()}
    return rows_of("W7, a run of a sweep", each, notes)


def memilio(regions):
    """Its C++ model of regions. It interpolates only linearly, so it is made to stop on each day."""
    import memilio.simulation as mio
    from memilio.simulation import oseir_metapop as seir

    mio.set_log_level(mio.LogLevel.Off)
    model, state = seir.Model(regions, country.AGES), seir.InfectionState
    for region, age in np.ndindex(regions, country.AGES):
        group, infected = (mio.Region(region), mio.AgeGroup(age)), 10 * (region == age == 0)
        model.populations[*group, state.Susceptible] = 1000 - infected
        model.populations[*group, state.Infected] = infected
        model.parameters.TimeExposed[group], model.parameters.TimeInfected[group] = 1 / 0.3, 1 / 0.2
        model.parameters.TransmissionProbabilityOnContact[group] = 0.05
    model.parameters.ContactPatterns.cont_freq_mat[0].baseline = country.contacts()
    model.set_commuting_strengths(country.commuting(regions))
    cores = {"Cash-Karp": mio.RungeKuttaCashKarp54IntegratorCore, "Fehlberg": mio.RKIntegratorCore}

    def solve(method, rtol, stops=DAYS[1:]):
        simulation = seir.Simulation(model, 0, 0.1)
        simulation.integrator = cores[method](rtol * FLOOR, rtol, 1e-12, 365)
        for day in stops:
            simulation.advance(day)
        return simulation

    def read(simulation):
        steps = simulation.result.as_ndarray().T
        days = steps[np.abs(steps[:, :1] - DAYS).argmin(0), 1:]
        return days.reshape(len(DAYS), regions, country.AGES, 4).transpose(0, 3, 2, 1).reshape(len(DAYS), -1)

    return solve, cores, read


@contextlib.contextmanager
def summer(folder):
    """What solves, what reads the last table, and summer2's version."""
    line = [SUMMER, HERE / "country_summer.py", folder]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def ask(text):
            print(text, file=process.stdin, flush=True)
            assert process.stdout.readline(), "summer2 has stopped"

        def read(_):
            ask("save")
            return np.load(Path(folder, "summer.npy"))

        yield (lambda _, rtol: ask(f"{rtol} {rtol * FLOOR}")), read, process.stdout.readline().strip()


def first_solve(file):
    """From the text to the first table, in a process that finds the solver compiled but not this model."""
    timed = (
        "import sys, time, pandas, sojourn; sojourn.solve(sys.argv[2], until=1); start = time.perf_counter(); "
        "sojourn.solve(sys.argv[1], until=365); print(time.perf_counter() - start)"
    )
    other = country.write(file.parent / "other", country.all_linked(3))
    return float(command("-c", timed, file, other, SOJOURN_CACHE=str(file.parent / "cache"))())


def beside_the_packages(file, regions):
    model, exact = sojourn.load(file), script(country.all_linked(regions))("DOP853", 1e-13)
    contenders = {"sojourn": lambda: sojourn.solve(model, until=365)}
    notes = {"sojourn": f"error {error_of(contenders['sojourn'](), exact):.0e}"}
    first = {"sojourn": first_solve(file)}
    with contextlib.ExitStack() as stack:
        if SUMMER.exists():
            solve, read, version = stack.enter_context(summer(file.parent))
            name, start = f"summer2 {version}", time.perf_counter()
            solve(None, LADDER[0])
            first[name] = time.perf_counter() - start
            setting, notes[name] = tuned(solve, ["Dormand-Prince"], exact, read=read)
            contenders[name] = functools.partial(solve, *setting)
        if find_spec("memilio"):
            solve, methods, read = memilio(regions)
            setting, notes["MEmilio"] = tuned(solve, methods, exact, read=read)
            contenders["MEmilio"] = functools.partial(solve, *setting)
            contenders["MEmilio, the last day alone"] = functools.partial(solve, *setting, DAYS[-1:])
        rows = rows_of("W7, 160 groups", race(contenders, 5)[0], notes)
    return rows + rows_of("W7, 160 groups, compiling and one run", first)


def large(file, travel):
    solve = script(travel)
    exact = solve("DOP853", 1e-13)
    reached = error_of(sojourn.solve(file, until=365), exact)
    lines = {"sojourn solve": ("-m", "sojourn", "solve", file, "--until", 365)}
    notes = {"sojourn solve": f"error {reached:.0e}"}
    for name, aim in ((SCRIPT, AIM), (LEVEL, reached)):
        setting, notes[name] = tuned(solve, EXPLICIT, exact, aim)
        lines[name] = (HERE / "country_scipy.py", file.parent, *setting)
    lines["sojourn r0"] = ("-m", "sojourn", "r0", file)
    seconds, _ = race({name: command(*words, OPENBLAS_NUM_THREADS="1") for name, words in lines.items()}, rounds=2)
    for name, words in lines.items():
        notes[name] = "; ".join(filter(None, [f"{peak_megabytes(*words):.0f} MB", notes.get(name)]))
    return rows_of("W7l, whole process", seconds, notes)


def events(files):
    """Processor time for each event, over about as many events at each size."""
    tasks = {}
    for regions, file in files.items():
        question = sojourn.simulate(file, at=365, runs=1)._question
        tasks[f"sojourn, {regions} regions"] = Task(plan_of(question, 1), 0, 40 // regions, 0)
    seconds = dict.fromkeys(tasks, float("inf"))
    for _ in range(ROUNDS):
        for name, task in tasks.items():
            start = time.process_time()
            count = run_task(task).events
            seconds[name] = min(seconds[name], (time.process_time() - start) / count)
    return rows_of("W7s, an event", seconds)


def run():
    write_bytecode()
    travel = {count: country.all_linked(count) for count in (2, 10, 20)} | {400: country.eight_links(400)}
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        files = {count: country.write(Path(folder, str(count)), matrix) for count, matrix in travel.items()}
        return [
            *beside_the_script("W7", files[20], travel[20], EXPLICIT),
            *swept(files[20], travel[20]),
            *beside_the_script("W7, stiff", files[20], travel[20], IMPLICIT, **STIFF),
            *beside_the_packages(files[10], 10),
            *large(files[400], travel[400]),
            *events({count: files[count] for count in (2, 20)}),
        ]


if __name__ == "__main__":
    print(markdown(run()))
