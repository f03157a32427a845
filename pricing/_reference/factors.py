"""The main factor of a market, which is integrated, and the others, which are sampled."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pricing._reference.curves import MAX_LOADING
from pricing._reference.market import Market
from pricing._types import Array

_NOTHING = 1e-200  # a variance whose root would not survive being squared again
_TIE_BREAK = 1e-5  # far above rounding, and too small to spoil the order of the factors


class Factors(NamedTuple):
    """``C = main main' + rest rest'``, with the columns of `rest` in falling order of `importance`."""

    main: Array  # (N,)
    rest: Array  # (N, r)
    importance: Array  # (r,)


def factorise(market: Market) -> Factors:
    root = _root(market)
    if not root.shape[1]:
        return Factors(np.zeros(len(root)), root, np.zeros(0))
    shares = market.f / market.gross
    # E[grad S grad S'] = root' products root. Tempered, or one volatile term would swamp the rest.
    products = np.outer(shares, shares) * np.exp(market.cov / max(1.0, market.deviations.max() ** 2))
    # LAPACK settles the signs of eigenvectors, and ties among equal terms, differently on each processor,
    # which would turn the same random numbers into other paths. A vector with no symmetry settles both.
    uneven = np.sqrt(np.arange(1, len(root) + 1) / len(root))
    products[np.diag_indices_from(products)] *= 1 + _TIE_BREAK * uneven
    direction = _main_direction(root.T @ shares, root.T @ products @ root)
    main = root @ direction

    # A reflection that takes the direction to the first axis leaves the other factors in the other columns.
    mirror = direction.copy()
    mirror[0] += np.copysign(1.0, direction[0])
    rest = (root - np.outer(root @ mirror, mirror / abs(mirror[0])))[:, 1:]
    if (kept := MAX_LOADING / max(np.abs(main).max(), MAX_LOADING)) < 1:
        main, rest = kept * main, np.column_stack([np.sqrt(1 - kept**2) * main, rest])
    values, vectors = np.linalg.eigh(rest.T @ products @ rest)
    rest = rest @ vectors[:, ::-1]
    rest *= np.copysign(1.0, uneven @ rest)
    importance = np.sqrt(np.maximum(values[::-1], 0.0))
    return Factors(main, rest, importance)


def _main_direction(slope: Array, sensitivity: Array) -> Array:
    """The unit vector along the mean gradient of the sum, unless the sum varies far more along another."""
    explained = slope @ slope
    if explained <= max(0.25 * np.trace(sensitivity), _NOTHING):
        values, vectors = np.linalg.eigh(sensitivity)
        if explained <= max(0.25 * values[-1], _NOTHING):
            return vectors[:, -1] * np.copysign(1.0, vectors[:, -1] @ slope)
    return slope / np.sqrt(explained)


def _root(market: Market) -> Array:
    """A pivoted Cholesky factor ``(N, rank)``, which a singular matrix has too."""
    scale = np.where(market.deviations > 0, market.deviations, 1.0)
    lower, pivots, rank, _ = lapack.dpstrf(market.cov / scale / scale[:, None], tol=1e-14, lower=1)
    root = np.empty((len(scale), rank))
    root[pivots - 1] = np.tril(lower)[:, :rank]
    return root * scale[:, None]
