"""Draws from the posterior by nutpie's No-U-Turn sampler (Hoffman and Gelman, J. Mach. Learn. Res. 15, 2014)."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from sojourn.engine import cluster
from sojourn.engine.solver import Array
from sojourn.engine.threads import POLL_SECONDS, core_count
from sojourn.inference.fit import deadline
from sojourn.inference.fit.chart import Located, Surveyor
from sojourn.inference.fit.density import Density
from sojourn.inference.fit.diagnostics import Diagnostics, diagnosed, import_arviz
from sojourn.inference.fit.experiment import Experiment
from sojourn.inference.fit.likelihood import Likelihood
from sojourn.inference.fit.priors import Prior
from sojourn.inference.fit.space import Space
from sojourn.io.progress import Progress
from sojourn.model.errors import InputError

CHAINS = 4
FEWEST_DRAWS, DRAWS, MOST_DRAWS = 20, 1000, 4000  # of a chain
WARM_UP = 200
ACCEPTANCE = (0.8, 0.95, 0.99)  # its target at first, and after each attempt with divergences
MOST_WORK = 4e8  # solver steps of one attempt
CALL_COST = 50  # of a gradient, whatever the model, in solver steps
RIVAL = 6.0  # a mode whose log density is within this of the best gets a chain


@dataclass(frozen=True, eq=False)
class Task:
    located: Located
    start: Array
    seed: int
    draws: int
    acceptance: float
    seconds: float | None = None


@dataclass(frozen=True, eq=False)
class Chain:
    """By draw. A divergence is `walled` if its trajectory met a point with no density."""

    positions: Array
    diverging: NDArray[np.bool_]
    walled: NDArray[np.bool_]
    gradients: int


@dataclass(frozen=True, eq=False)
class Posterior:
    values: Array  # by chain, draw and parameter
    diverging: NDArray[np.bool_]
    walled: NDArray[np.bool_]
    checks: Diagnostics

    @property
    def unexplained(self) -> int:
        return int((self.diverging & ~self.walled).sum())


def require_sampler() -> None:
    if not find_spec("nutpie"):
        remedy = "Use a Python for which it has a wheel, and run `pip install nutpie`."
        raise InputError("E910", "--bayes needs nutpie, which is not installed", remedy)


def _nutpie() -> Any:
    import_arviz()  # which nutpie would import with its announcement
    import nutpie.compiled_pyfunc

    return nutpie


def _started(likelihood: Likelihood, prior: Prior, task: Task, tick: Callable[[], None]) -> Any:
    nutpie, size, walled = _nutpie(), len(task.start), False
    density = Density(likelihood, prior, task.located.chart, task.located.values)

    def log_density(position: Array) -> tuple[float, Array]:
        nonlocal walled
        found = density(position)
        walled |= found[0] == -math.inf
        return found

    def kept(position: Array) -> dict[str, Array]:
        nonlocal walled
        record, walled = np.append(position, walled), False
        tick()
        return {"record": record}

    model = nutpie.compiled_pyfunc.from_pyfunc(
        size,
        lambda: log_density,
        lambda *_: kept,
        [np.dtype(float)],
        [(size + 1,)],
        ["record"],
        make_initial_point_fn=lambda _: np.ascontiguousarray(task.start),
    )
    settings = {"draws": task.draws, "tune": WARM_UP, "seed": task.seed, "target_accept": task.acceptance}
    return nutpie.sample(model, chains=1, cores=1, progress_bar=False, save_warmup=False, blocking=False, **settings)


def _ended(sampler: Any) -> Chain:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        trace = None
        while trace is None:
            try:
                trace = sampler.abort() if deadline.passed() else sampler.wait(timeout=POLL_SECONDS)
            except TimeoutError:
                continue
    records, stats = trace.posterior["record"].values[0], trace.sample_stats
    return Chain(records[:, :-1], stats["diverging"].values[0], records[:, -1] > 0, int(stats["n_steps"].sum()))


def _chains(likelihood: Likelihood, prior: Prior, tasks: Sequence[Task]) -> Iterator[Chain]:
    """As many at once as there are workers. Under a time limit each turn gets its share."""
    turns = math.ceil(len(tasks) / (likelihood.workers or core_count()))
    with Progress("draws", sum(WARM_UP + x.draws for x in tasks), alone=True) as progress:
        for turn, places in enumerate(np.array_split(np.arange(len(tasks)), turns)):
            left, samplers = deadline.seconds_left(), list[Any]()
            try:
                with deadline.within(left and left / (turns - turn)):
                    samplers += (_started(likelihood, prior, tasks[k], progress.advance) for k in places)
                    chains = []
                    while samplers:
                        chains.append(_ended(samplers[0]))
                        samplers.pop(0)
            finally:
                for sampler in samplers:
                    sampler.cancel()
            yield from chains


def _rebuilt(experiments: Sequence[Experiment], space: Space, penalty: Array) -> tuple[Likelihood, Prior]:
    return Likelihood(experiments, space, workers=1), Prior(space.axes, penalty)


def _remote(state: tuple[Likelihood, Prior], task: Task) -> Chain:
    with deadline.within(task.seconds):
        return next(_chains(*state, [task]))


def _run(likelihood: Likelihood, prior: Prior, tasks: Sequence[Task]) -> list[Chain]:
    if (chosen := cluster.current()) is None:
        return [*_chains(likelihood, prior, tasks)]
    left = deadline.seconds_left()
    shares = (replace(x, seconds=left and left / math.ceil(len(tasks) / chosen.slots)) for x in tasks)
    recipe = likelihood.experiments, likelihood.space, likelihood.penalty
    with closing(chosen.map(_rebuilt, recipe, _remote, shares)) as chains:
        return [*chains]


def _diagnosed(density: Density, chains: Sequence[Chain], count: int) -> Posterior:
    values = density.values(np.array([x.positions[:count] for x in chains]))
    diverging, walled = np.array([(x.diverging[:count], x.walled[:count]) for x in chains]).swapaxes(0, 1)
    return Posterior(values, diverging, walled, diagnosed(values))


def _start(density: Density, centre: Array, generator: np.random.Generator) -> Array:
    """Well apart from the other chains', so that R-hat can tell."""
    move = 1.5 * generator.standard_normal(len(centre))
    for _ in range(40):
        if np.isfinite(density(centre + move)[0]):
            break
        move /= 2
    return centre + move


def _surveyed(surveyor: Surveyor, optima: Array) -> tuple[Located, list[Array]]:
    """A chart about the highest mode, and the positions of all that rival it."""
    first = surveyor.space.values(surveyor.space.first)
    modes = [*filter(None, map(surveyor.located, optima))] or [*filter(None, [surveyor.located(first)])]
    if not modes:
        remedy = "Check that the priors allow the values that fit the data, and that their arguments stay valid."
        raise InputError("E902", "the priors give no weight to any point near the likelihood's optima", remedy)
    density = surveyor.density(modes[0])
    heights = [density(surveyor.position(modes[0], x.values))[0] for x in modes] if modes[1:] else [0.0]
    located = modes[int(np.argmax(heights))]
    others = (x for x, height in zip(modes, heights, strict=True) if x is not located and height > max(heights) - RIVAL)
    apart = [position for x in others if np.linalg.norm(position := surveyor.position(located, x.values)) > 1]
    return located if apart else surveyor.straightened(located), [np.zeros(len(first)), *apart]


def sample(likelihood: Likelihood, optima: Array, generator: np.random.Generator) -> Posterior | None:
    """The modes are sought from the values at the likelihood's `optima`, and the chains are shared among them.

    While the diagnostics are poor, sampling is repeated with more draws or shorter steps, and with the coordinates
    whitened by the draws so far. None if the time limit leaves too few draws to say anything.
    """
    prior = Prior(likelihood.space.axes, likelihood.penalty)
    surveyor = Surveyor(likelihood, prior)
    located, centres = _surveyed(surveyor, optima)
    density, found, draws = surveyor.density(located), None, DRAWS
    starts = [_start(density, centres[k % len(centres)], generator) for k in range(CHAINS)]
    cost = (
        likelihood.gradient_cost(likelihood.space.scaled(located.values)) * (1 if density.compiled else 3) + CALL_COST
    )
    gradients, targets = 10.0, ACCEPTANCE[located.curved :]  # the first, of a draw
    for _ in targets:
        affordable = int(MOST_WORK / (CHAINS * gradients * cost)) - WARM_UP
        if deadline.passed() or (found and affordable < draws / 2):
            break
        draws = max(min(draws, affordable), DRAWS // 4)
        tasks = [Task(located, x, int(generator.integers(2**62)), draws, targets[0]) for x in starts]
        chains = _run(likelihood, prior, tasks)
        count = min(len(x.positions) for x in chains)
        if count < draws:
            deadline.passed()  # the workers may have given up
            return found or (_diagnosed(density, chains, count) if count >= FEWEST_DRAWS else None)
        found = _diagnosed(density, chains, count)
        if found.checks.ample and not found.unexplained:
            break
        targets = targets[bool(found.unexplained) :]
        positions = np.array([x.positions for x in chains])
        starts, gradients = [*positions[:, -1]], 1.5 * sum(x.gradients for x in chains) / (CHAINS * count)
        if not located.bent:
            centre, root = _whitening(positions, found.checks.ess.min())
            located, starts = located.whitened(centre, root), [*linalg.solve(root, (starts - centre).T).T]
            density = surveyor.density(located)
        draws = min(MOST_DRAWS, draws * (1 if found.checks.ample else 2))
    return found


def _whitening(positions: Array, ess: float) -> tuple[Array, Array]:
    """The draws' mean, and a root of their covariance within chains, shrunk to its diagonal as far as they are few."""
    size = positions.shape[-1]
    spread = np.mean([np.cov(x, rowvar=False).reshape(size, size) for x in positions], axis=0) + 1e-8 * np.eye(size)
    shrunk = size / (size + ess)
    return positions.mean(axis=(0, 1)), np.linalg.cholesky((1 - shrunk) * spread + shrunk * np.diag(np.diag(spread)))
