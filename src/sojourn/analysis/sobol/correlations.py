"""Partial rank correlation coefficients (Marino, Hogue, Ray and Kirschner, J. Theor. Biol. 254, 2008)."""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from sojourn.analysis.sobol.estimators import Array, estimate

EXPLAINED = 1e-10  # of the variance of the ranks: less than this is left if the other inputs explain it all


def partial_rank_correlations(
    inputs: Array, values: Array, weights: tuple[Array, Array]
) -> list[tuple[float, tuple[float, float]]]:
    """For each input, with its 95% interval. `inputs` is sample by point by input, for two independent samples.

    It is the correlation between what is left of the ranks of an input and of the summary, once a linear fit on the
    ranks of the other inputs is taken from both. The bootstrap keeps the ranks of the whole sample.
    """
    kept, count = ~np.isnan(values), inputs.shape[2]
    table = np.zeros((*values.shape, count + 2))
    ranks = rankdata(np.column_stack([inputs[kept], values[kept]]), axis=0) / kept.sum() - 0.5
    table[kept] = np.column_stack([np.ones(len(ranks)), ranks])
    blocks = table.reshape(2, weights[0].shape[1], -1, count + 2)
    products = np.einsum("sbpi,sbpj->sbij", blocks, blocks)
    sums = sum(np.tensordot(weight, own, 1) for weight, own in zip(weights, products, strict=True))
    return [estimate(_partial(np.asarray(sums), k)) for k in range(1, count + 1)]


def _partial(sums: Array, k: int) -> Array:
    """Of column k and the last, given the rest, from each matrix of sums of products."""
    pair = [k, sums.shape[1] - 1]
    rest = [j for j in range(sums.shape[1]) if j not in pair]

    def part(rows: list[int], columns: list[int]) -> NDArray[np.float64]:
        return sums[:, rows][:, :, columns]

    left = part(pair, pair) - part(pair, rest) @ np.linalg.pinv(part(rest, rest), hermitian=True) @ part(rest, pair)
    variances = np.einsum("rii->ri", left)
    known = (variances > EXPLAINED * np.einsum("rii->ri", part(pair, pair))).all(axis=1)
    with np.errstate(all="ignore"):
        return np.where(known, np.clip(left[:, 0, 1] / np.sqrt(variances.prod(axis=1)), -1, 1), np.nan)
