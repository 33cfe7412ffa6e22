"""W1, W1r and W1x: the final state of 10,000 runs, beside heyoka, libRoadRunner and SciPy.

Each tool gets the loosest of a ladder of tolerances that meets the accuracy, and heyoka its best batch size. The slow
peers solve every hundredth run, and their time is scaled up.
"""

import itertools
import math
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from harness import markdown, race, rows_of
from scipy.integrate import ODEintWarning, odeint, solve_ivp

import sojourn

RUNS, SAMPLED, END = 10_000, 100, 365.0
M, G0, G1, B, START = 1 / (70 * 365), 0.05, 0.25, 0.01, [1 - 1e-4, 1e-4, 0.0]
BETAS = np.linspace(0.3, 1, RUNS)
PICKED = slice(None, None, RUNS // SAMPLED)
FINALS = ["final(S)", "final(I)", "final(R)"]


@dataclass(frozen=True)
class Workload:
    name: str
    relative: bool  # to 1e-6 in every compartment; else to an absolute 1e-9
    transcendental: bool = False

    def error(self, found, exact):
        return float(np.max(abs(found - exact) / (exact if self.relative else 1)))

    def met(self, error):
        return error <= (1e-6 if self.relative else 1e-9)

    def rates(self, beta, i, t, exp=math.exp, cos=math.cos):
        if self.transcendental:
            return beta * (1 + 0.2 * cos(2 * math.pi / 365 * t)), G1 * exp(-20 * i) + G0 * i**0.3
        return beta, G0 + (G1 - G0) * B / (B + i)

    def slopes(self, y, t, beta):
        s, i, r = y
        contact, recovery = self.rates(beta, abs(i), t)
        return M * (1 - s) - contact * s * i, (contact * s - M - recovery) * i, recovery * i - M * r

    def model(self):
        contact = "beta * (1 + 0.2 * cos(2 * pi * t / 365))" if self.transcendental else "beta"
        recovery = "g1 * exp(-20 * I) + g0 * I^0.3" if self.transcendental else "g0 + (g1 - g0) * b / (b + I)"
        return sojourn.parse(f"""
            compartments: S, I, R
            parameters:
              beta = 0.5
              m = {M}
              g0 = {G0}
              g1 = {G1}
              b = {B}
            initial:
              S = 1 - I
              I = 1e-4
            flows:
              S -> I  per capita {contact} * I
              I -> R  per capita {recovery}
              -> S  total m
              S, I, R ->  per capita m
            """)


WORKLOADS = [Workload("W1", False), Workload("W1r", True), Workload("W1x", False, True)]


def reference(workload):
    """SciPy's DOP853 at its tightest, with prevalence in logarithms."""

    def in_logs(t, y, beta):
        ds, di, dr = workload.slopes((y[0], math.exp(y[1]), y[2]), t, beta)
        return ds, di / math.exp(y[1]), dr

    start = [START[0], math.log(START[1]), 0]
    runs = [solve_ivp(in_logs, (0, END), start, "DOP853", args=(b,), rtol=3e-14, atol=1e-16) for b in BETAS[PICKED]]
    return np.array([(s, math.exp(i), r) for s, i, r in (run.y[:, -1] for run in runs)])


# A tool is a list of settings, each with its job. A job gives the final states of the sampled runs.
def ours(workload, cores, betas=BETAS):
    model = workload.model()

    def job(rtol, atol):
        found = sojourn.sweep(model, vary={"beta": betas}, until=END, of=FINALS, rtol=rtol, atol=atol, workers=cores)
        return np.column_stack([found._table[key][PICKED] for key in FINALS])

    tolerances = [10 ** (-k / 2) for k in range(8, 25)]
    pairs = [(x, None if workload.relative else x * share) for x in tolerances for share in (1, 1e-2, 1e-4)]
    return {f"rtol {r:.0e}" + (f", atol {a:.0e}" if a else ""): lambda r=r, a=a: job(r, a) for r, a in pairs}


def heyoka(workload, cores):
    import heyoka as hy

    s, i, r = hy.make_vars("s", "i", "r")
    contact, recovery = workload.rates(hy.par[0], i, hy.time, hy.exp, hy.cos)
    system = [(s, M * (1 - s) - contact * s * i), (i, (contact * s - M - recovery) * i), (r, recovery * i - M * r)]
    made, pool = {}, ThreadPoolExecutor(cores)

    def job(tolerance, size):
        start = np.repeat(np.array(START)[:, None], size, axis=1)
        if (tolerance, size) not in made:
            made[tolerance, size] = [
                hy.taylor_adaptive_batch(system, start, tol=tolerance, fast_math=True) for _ in range(cores)
            ]
        betas = np.resize(BETAS, (-(-RUNS // size), size))
        finals = np.empty((len(betas), 3, size))

        def serve(core):
            solver = made[tolerance, size][core]
            state, parameters = solver.state, solver.pars
            for k in range(core, len(betas), cores):
                solver.set_time(0.0)
                state[:], parameters[0] = start, betas[k]
                solver.propagate_until(END)
                finals[k] = state

        list(pool.map(serve, range(cores)))
        return finals.transpose(0, 2, 1).reshape(-1, 3)[:RUNS][PICKED]

    exponents = range(20, 50, 2) if workload.relative else [*range(4, 21), *range(22, 50, 2)]
    pairs = [(10.0**-k, size) for k in exponents for size in (8, 16, 32)]
    return {f"tol {t:.0e}, {size} lanes": lambda t=t, size=size: job(t, size) for t, size in pairs}


def _ladder(workload):
    shares = (1e-36, 1e-40, 1e-44) if workload.relative else (1, 1e-2, 1e-4)
    return [(10.0**-k, 10.0**-k * share) for k in range(6, 15) for share in shares]


def scipy(workload, _):
    warnings.simplefilter("error", ODEintWarning)  # it gives up with no more than that

    def job(rtol, atol):
        options = {"rtol": rtol, "atol": atol, "mxstep": 10**6}
        return np.array([odeint(workload.slopes, START, [0, END], (b,), **options)[-1] for b in BETAS[PICKED]])

    return {f"rtol {r:.0e}, atol {a:.0e}": lambda r=r, a=a: job(r, a) for r, a in _ladder(workload)}


def roadrunner(workload, _):
    import roadrunner as rr

    runner = rr.RoadRunner(sojourn.convert(workload.model(), to="sbml").text)
    rr.Logger.disableLogging()

    def job(rtol, atol, stiff):
        solver, finals = runner.integrator, []
        solver.relative_tolerance, solver.absolute_tolerance, solver.stiff = rtol, atol, stiff
        for beta in BETAS[PICKED]:
            runner.reset()
            runner["beta"] = beta
            finals.append(runner.simulate(0, END, 2, ["S", "I", "R"])[-1].copy())
        return np.array(finals)

    triples = [(r, a, stiff) for r, a in _ladder(workload) for stiff in (False, True)]
    return {
        f"{'BDF' if s else 'Adams'}, rtol {r:.0e}, atol {a:.0e}": lambda r=r, a=a, s=s: job(r, a, s)
        for r, a, s in triples
    }


TOOLS = {"sojourn": ours, "heyoka": heyoka}
SLOW_TOOLS = {"SciPy odeint": scipy, "libRoadRunner": roadrunner}


def tried(workload, settings, exact):
    """Each setting with its error, loosest first. One that fails has an infinite error."""
    for setting, job in settings.items():
        try:
            yield setting, job, np.nan_to_num(workload.error(job(), exact), nan=math.inf)
        except (RuntimeError, OverflowError, ODEintWarning):
            yield setting, job, math.inf


def contest(workload, tools, cores, exact):
    """Each tool's time and note, at the fastest of its first few settings that meet the accuracy.

    All of these race together, lest a noisy moment pick a peer's setting.
    """
    jobs, errors = {}, {}
    for tool, settings in tools.items():
        good = (x for x in tried(workload, settings(workload, cores), exact) if workload.met(x[2]))
        for setting, job, error in itertools.islice(good, 6):
            jobs[tool, setting], errors[tool, setting] = job, error
    seconds, _ = race(jobs, rounds=12 if tools.keys() & SLOW_TOOLS else 40)
    chosen = [min((key for key in seconds if key[0] == tool), key=seconds.get) for tool in tools]
    times = {tool: scaled(tool, seconds[tool, setting]) for tool, setting in chosen}
    return times, {tool: f"error {errors[tool, setting]:.0e} at {setting}" for tool, setting in chosen}


def scaled(tool, seconds):
    return seconds * (RUNS // SAMPLED if tool in SLOW_TOOLS else 1)


def compiling(workload):
    """The first small job on a model that no cache has seen: one of its constants is nudged."""
    text = workload.model().text.replace("S = 1 - I", f"S = 1 - I + {np.random.default_rng().random() * 1e-30}")
    model = sojourn.parse(text.replace("total m", f"total m + {np.random.default_rng().random() * 1e-30}"))
    import heyoka as hy

    hy.llvm_state.clear_memcache()
    hy.llvm_state.set_diskcache_enabled(False)
    jobs = {
        "sojourn": lambda: sojourn.sweep(model, vary={"beta": BETAS[:32]}, until=END, of=FINALS),
        "heyoka": heyoka(workload, 1)["tol 1e-08, 32 lanes"],
    }
    seconds = {}
    for tool, job in jobs.items():
        marks = [time.perf_counter()]
        for _ in range(2):
            job()
            marks.append(time.perf_counter())
        seconds[tool] = 2 * marks[1] - marks[0] - marks[2]
    return rows_of(f"{workload.name}, compiling", seconds)


def run():
    rows = []
    for workload in WORKLOADS:
        exact = reference(workload)
        for cores, tools in ((1, TOOLS | SLOW_TOOLS), (2, TOOLS)):
            label = f"{workload.name}, {cores} core{'s' * (cores > 1)}"
            rows += rows_of(label, *contest(workload, tools, cores, exact))
        rows += [] if workload.relative else compiling(workload)
    return rows


if __name__ == "__main__":
    print(markdown(run()))
