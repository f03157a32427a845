"""The main factor of a market, which is integrated, and the others, which are sampled."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from pricing._conditional.lognormal_sum import LognormalSum
from pricing._conditional.series import MAX_LOADING
from pricing._types import Array

_NOTHING = 1e-200  # a variance whose root would not survive being squared again
_TIE_BREAK = 1e-5  # far above rounding, and too small to spoil the order of the factors


class Factors(NamedTuple):
    """``C = main main' + rest rest'``, with the most important columns of `rest` first."""

    main: Array  # (N,)
    rest: Array  # (N, r)
    importance: Array  # (r,)


def factorise(market: LognormalSum) -> Factors:
    root = _root(market)
    if not root.shape[1]:
        return Factors(np.zeros(len(root)), root, np.zeros(0))
    sensitivity = root.T @ gradient_products(market, market.cov) @ root
    direction, others, importance = axes(root.T @ market.f / market.gross, sensitivity)
    main, rest = root @ direction, root @ others
    if (kept := MAX_LOADING / max(np.abs(main).max(), MAX_LOADING)) < 1:
        left = np.sqrt(1 - kept**2)
        main, rest = kept * main, np.column_stack([left * main, rest])
        importance = np.append(left * np.sqrt(direction @ sensitivity @ direction), importance)
    return Factors(main, signed(rest), importance)


def gradient_products(market: LognormalSum, cov: Array) -> Array:
    """``E[grad S grad S']`` in the log prices, over the gross forwards squared.

    It is tempered, or one volatile term would swamp the rest.
    """
    shares = market.f / market.gross
    products = shares[:, None] * shares * np.exp(cov / max(1.0, cov.diagonal().max()))
    return untied(products, products.diagonal())


def untied(matrix: Array, scale: Any) -> Array:
    """The matrix, with its diagonal raised in place by a tiny and uneven share of `scale`.

    LAPACK settles ties among eigenvalues, and the signs of eigenvectors, differently on each processor,
    which would turn the same random numbers into other paths. A vector with no symmetry settles both.
    """
    matrix.flat[:: len(matrix) + 1] += _TIE_BREAK * scale * _uneven(len(matrix))
    return matrix


def signed(columns: Array) -> Array:
    """The columns with signs that are the same on every processor; see `untied`."""
    return columns * np.copysign(1.0, _uneven(len(columns)) @ columns)


def _uneven(size: int) -> Array:
    return np.sqrt(np.arange(1, size + 1) / size)


def axes(slope: Array, sensitivity: Array) -> tuple[Array, Array, Array]:
    """The main direction among some factors, the others as columns, and their falling importance.

    `slope` is the mean gradient of the sum in those factors, and `sensitivity` its mean outer product.
    """
    direction = _main_direction(slope, sensitivity)
    # A reflection that takes the direction to the first axis leaves the others in the other columns.
    mirror = direction.copy()
    mirror[0] += np.copysign(1.0, direction[0])
    others = (np.eye(len(mirror)) - mirror[:, None] * (mirror / abs(mirror[0])))[:, 1:]
    values, vectors = np.linalg.eigh(others.T @ sensitivity @ others)
    return direction, others @ vectors[:, ::-1], np.sqrt(np.maximum(values[::-1], 0.0))


def _main_direction(slope: Array, sensitivity: Array) -> Array:
    """The unit vector along the mean gradient of the sum, unless the sum varies far more along another."""
    explained = slope @ slope
    if explained <= max(0.25 * np.trace(sensitivity), _NOTHING):
        values, vectors = np.linalg.eigh(sensitivity)
        if explained <= max(0.25 * values[-1], _NOTHING):
            return vectors[:, -1] * np.copysign(1.0, vectors[:, -1] @ slope)
    return slope / np.sqrt(explained)


def _root(market: LognormalSum) -> Array:
    """A pivoted Cholesky factor ``(N, rank)``, which a singular matrix has too."""
    scale = np.where(market.deviations > 0, market.deviations, 1.0)
    lower, pivots, rank, _ = lapack.dpstrf(market.cov / scale / scale[:, None], tol=1e-14, lower=1)
    root = np.empty((len(scale), rank))
    root[pivots - 1] = np.tril(lower)[:, :rank]
    return root * scale[:, None]
