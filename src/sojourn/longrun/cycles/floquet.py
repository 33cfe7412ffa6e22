"""Floquet multipliers, from the Jacobians of an orbit's segments.

Each Jacobian is first restricted to the directions that keep the conserved sums, and taken across the flow. That
removes the trivial multipliers exactly, where deleting those nearest to 1 could take the wrong ones.
"""

import itertools

import numpy as np

from sojourn.longrun.clocks import Complexes
from sojourn.longrun.cycles.orbit import Orbit
from sojourn.longrun.cycles.propagator import Propagator, Starts
from sojourn.longrun.tape import Array

SWEEPS = 3
SEPARATED = 1e-10  # an entry of an orthogonal matrix that parts two groups of multipliers
RESOLVED = 1e-9  # a segment's least growth beside its greatest
INVASION_SEGMENTS = 32
LARGEST_EXPONENT = 690.0
WELL_SCALED = 1e3  # a largest multiplier beside which the others keep their digits


def across(jacobians: Array, normals: Array) -> Array:
    """The Jacobians in the directions at right angles to the rows of each node's `normals`."""
    if not normals.shape[1]:
        return jacobians
    bases = np.linalg.qr(normals.swapaxes(1, 2), "complete")[0][:, :, normals.shape[1] :]
    return np.asarray(np.roll(bases, -1, axis=0).swapaxes(1, 2) @ jacobians @ bases)


def _product(factors: Array) -> tuple[Complexes, float]:
    """Its eigenvalues over `exp` of the second result."""
    product, exponent = np.eye(factors.shape[1]), 0.0
    for factor in factors:
        product = factor @ product
        if not 0 < (size := abs(product).max(initial=0)) < np.inf:
            return np.full(len(product), 0 if size == 0 else np.nan, complex), 0.0
        product, exponent = product / size, exponent + float(np.log(size))
    return np.linalg.eigvals(product).astype(complex), exponent


def log_radius(factors: Array) -> float:
    """Of their product, which may be far past the range of floats."""
    values, exponent = _product(factors)
    with np.errstate(divide="ignore"):
        return float(np.log(abs(values).max(initial=0)) + exponent)


def eigenvalues(factors: Array) -> Complexes:
    """Of their product. Orthogonal iteration keeps small ones apart from huge ones (Lust, Int. J. Bifurcat. Chaos 11,
    2001). Those that rounding hides even so are left out."""
    values, exponent = _product(factors)
    values = values * np.exp(min(exponent, LARGEST_EXPONENT))
    if len(values) < 2 or not abs(values).max() > WELL_SCALED:
        return np.asarray(values)
    basis, triangles = (
        np.linalg.qr(np.cos(np.arange(factors[0].size) ** 2).reshape(factors[0].shape))[0],
        factors.copy(),
    )
    for _ in range(SWEEPS):
        first = basis
        for k, factor in enumerate(factors):
            basis, triangles[k] = np.linalg.qr(factor @ basis)
    turn, found = first.T @ basis, []
    cuts = [k for k in range(1, len(turn)) if abs(turn[k:, :k]).max() < SEPARATED]
    for part in map(slice, [0, *cuts], [*cuts, len(turn)]):
        values, exponent = _product(np.concatenate([triangles[:, part, part], turn[None, part, part]]))
        values = values * np.exp(min(exponent, LARGEST_EXPONENT))
        resolved = abs(triangles[:, part, part]).max(axis=(1, 2)) > RESOLVED * abs(triangles).max(axis=(1, 2))
        found.append(values if resolved.all() else values[abs(values) < RESOLVED])
    return np.concatenate(found)


def invasion(propagator: Propagator, starts: Starts, begins: Array, lengths: Array, keys: list[str]) -> Array:
    """For each start, how small amounts of these variables grow. They are among the propagator's `absent`."""
    places, count = [propagator.names.index(key) for key in keys], len(keys)
    seeded = starts[np.arange(len(begins)).repeat(count)]
    seeded.states[:, places] = np.tile(np.eye(count), (len(begins), 1))
    ends = propagator.run(seeded, begins.repeat(count), lengths.repeat(count)).states[:, 0, places]
    return ends.reshape(len(begins), count, count).swapaxes(1, 2)


def of_the_empty(orbit: Orbit) -> Complexes:
    """The multipliers with which the variables that are 0 throughout would fill."""
    propagator = orbit.propagator
    # Any capacity above 0 takes a few at once.
    keys = [*itertools.compress(propagator.names, orbit.empty & ~propagator.capped)]
    drained = np.zeros((orbit.empty & propagator.capped).sum(), complex)
    if not keys:
        return drained
    if not propagator.has_events and len(keys) <= INVASION_SEGMENTS:  # these often grow by many decades in a period
        orbit = orbit.resampled(np.full(INVASION_SEGMENTS, 1 / INVASION_SEGMENTS))
    times = orbit.phases * orbit.period, orbit.shares * orbit.period
    factors = invasion(propagator.without(keys), orbit.starts, *times, keys)
    return np.append(eigenvalues(factors), drained)
