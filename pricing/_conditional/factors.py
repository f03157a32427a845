"""The main factor of one market, which is integrated, and the others, which are sampled."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pricing._conditional.lognormal_sum import LognormalSum
from pricing._conditional.principal_factors import TURNED, PrincipalFactors, ScaledSums, principal_factors
from pricing._conditional.series import MAX_LOADING
from pricing._types import Array

_LEAST_SHARE = 0.25  # of the largest factor's size, below which ``f . X`` is not the main factor


class Factors(NamedTuple):
    """``C = main main' + rest rest'``, with the most important columns of `rest` first."""

    main: Array  # (N,)
    rest: Array  # (N, r)
    importance: Array  # (r,), the root of a factor's size

    @classmethod
    def of(cls, principal: PrincipalFactors) -> "Factors":
        """From `all_factors`. They make up a nearly singular ``C`` only to about 1e-8; see `factorise`."""
        loadings, sizes = principal.loadings[0], principal.sizes[0].copy()
        random = loadings.any(axis=1)
        sizes[TURNED:-1] = random[TURNED:] * sizes[-1] / max(random[TURNED:].sum(), 1)
        return cls(loadings[0], loadings[1:].T, np.sqrt(sizes[1:-1]))


def all_factors(
    market: LognormalSum, axes: Array | None = None, products: Array | None = None
) -> PrincipalFactors:
    """As many factors as terms, along the given `axes` if there are any.

    The first runs along the sum's mean gradient, which leaves nothing of first order to the others.
    `products` ``(1, N, N)`` stand in for the ``H`` of `principal_factors`.
    """
    n, f = len(market.f), market.f / max(market.gross, 1e-300)
    sums = ScaledSums(np.ones(1), f[None], np.ascontiguousarray(market.cov[None]), np.empty((1, 0)), products)
    if axes is None:
        axes = np.zeros((1, n, n))
        if f @ market.cov @ f > _LEAST_SHARE * principal_factors(sums, 1).sizes[0, 0]:
            axes[0, 0] = f
    return principal_factors(sums, n, axes)


def rotation(root: Array, principal: PrincipalFactors) -> Array:
    """The orthogonal matrix that turns the columns of a `root` of ``C`` into the `principal` factors."""
    axes = principal.axes[0, principal.loadings[0].any(axis=1)]
    turn, triangle = np.linalg.qr(root.T @ axes.T, mode="complete")
    signs = np.copysign(1.0, triangle.diagonal())
    turn[:, : len(signs)] *= signs
    return turn


def factorise(market: LognormalSum, products: Array | None = None) -> Factors:
    """Factors that make up ``C`` to rounding, and whose main loadings are within `MAX_LOADING`."""
    root, principal = _root(market), all_factors(market, products=products)
    if not root.shape[1]:
        return Factors(np.zeros(len(root)), root, np.zeros(0))
    loadings = root @ rotation(root, principal)
    main, rest = loadings[:, 0].copy(), loadings[:, 1:]
    importance = Factors.of(principal).importance[: rest.shape[1]]
    if (kept := MAX_LOADING / max(np.abs(main).max(), MAX_LOADING)) < 1:
        left = np.sqrt(1 - kept**2)
        main, rest = kept * main, np.column_stack([left * main, rest])
        importance = np.append(left * np.sqrt(principal.sizes[0, 0]), importance)
    return Factors(main, rest, importance)


def _root(market: LognormalSum) -> Array:
    """A pivoted Cholesky factor ``(N, rank)``, which a singular matrix has too."""
    scale = np.where(market.deviations > 0, market.deviations, 1.0)
    lower, pivots, rank, _ = lapack.dpstrf(market.cov / scale / scale[:, None], tol=1e-14, lower=1)
    root = np.empty((len(scale), rank))
    root[pivots - 1] = np.tril(lower)[:, :rank]
    return root * scale[:, None]
