"""One market's underlying under smiles, and what the engines need to know of its tails."""

from functools import cached_property

import numpy as np

from pricing._conditional.lognormal_sum import VOLATILE, LognormalSum
from pricing._models.smiles.diagnostics import table_errors
from pricing._models.smiles.shapes import SCORES, STEP, at_score, log_prices, score_at
from pricing._numerics.compiled import kernel
from pricing._types import Array, Indices

LARGEST_LOG = 300.0
"""A term's log is cut here, far beyond any path that has weight, so that its square stays finite."""

_LOG_MASSES = np.log(STEP / np.sqrt(2 * np.pi)) - 0.5 * SCORES**2
_RUNGS = np.arange(1.5, 14, 1.5)  # scores at which a fat tail may get a component of the sampling density
_NEGLIGIBLE = 1e-11  # of the gross forwards


class SmileSum(LognormalSum):
    """``S = sum_k f_k exp(g_k(Z_k))``, with the normal scores ``Z_k = X_k / sqrt(C_kk)``.

    Attributes
    ----------
    tables
        ``(N, G, 2)``: each ``g_k``.
    masses
        ``(N, G)``: the share of each term's forward that comes from each of the `SCORES`.
    mean_logs
        The mean of ``g_k`` under those masses. The slope of term k in ``ln sqrt(C_kk)`` is the term times
        ``g_k`` less this.
    scales
        What turns ``X`` into scores; 0 for a term that is certain.
    """

    def __init__(self, f: Array, cov: Array, last: Indices, shapes: Array) -> None:
        super().__init__(f, cov, last)
        random = self.deviations > 0
        self.tables = log_prices(shapes, self.deviations)
        self.masses = np.exp(self.tables[:, :, 0] + _LOG_MASSES)
        self.mean_logs = (self.masses * self.tables[:, :, 0]).sum(axis=1)
        self.scales = np.divide(1.0, self.deviations, out=np.zeros(len(f)), where=random)
        # A term that is about to become random has a score of its own, so its mean slope stands for it.
        self.certain_slopes = np.where(random, 0.0, shapes[:, :, 1] @ np.exp(_LOG_MASSES))

    def logs(self, x: Array) -> tuple[Array, Array]:
        """``g`` at the values ``(N, P)`` of ``X``, and its slopes in them."""
        values, slopes = _look_up(self.tables, x * self.scales[:, None])
        return values, slopes * self.scales[:, None] + self.certain_slopes[:, None]

    def slopes_at(self, logs: Array) -> Array:
        """The slopes of `logs`, from its values."""
        return self.logs(_scores(self.tables, logs) * self.deviations[:, None])[1]

    def sizes(self, x: Array) -> tuple[Array, Array]:
        values, slopes = self.logs(np.ascontiguousarray(x.reshape(-1, len(self.f)).T))
        return np.abs(self.f) * np.exp(values.T).reshape(x.shape), slopes.T.reshape(x.shape)

    def tail_centres(self, loadings: Array) -> tuple[Array, Array]:
        """A fat tail has no one place, so it gets a row of points.

        The row covers the scores at which the term's mean, given these factors, grows faster than that of
        the most volatile lognormal term that needs none.
        """
        loadings = loadings * self.scales[:, None]
        lengths = np.sqrt((loadings * loadings).sum(axis=1))[:, None]
        variances = np.maximum(1 - lengths**2, 0.05)[:, :, None]
        gaps = SCORES[::4] - (lengths * _RUNGS)[:, :, None]
        growth = (self.tables[:, None, ::4, 0] - 0.5 * gaps**2 / variances).max(axis=2)  # Laplace's method
        shares = np.exp(growth - 0.5 * _RUNGS**2) * (np.abs(self.f) / self.gross)[:, None]
        terms, rungs = np.nonzero((growth > VOLATILE * (_RUNGS - 0.5 * VOLATILE)) & (shares > _NEGLIGIBLE))
        return loadings[terms] * (_RUNGS[rungs, None] / lengths[terms]), np.sqrt(shares[terms, rungs])

    def shares_beyond(self, score: float) -> Array:
        """The share of each term's forward that comes from higher scores."""
        return self.masses[:, score < SCORES].sum(axis=1)

    def range_of(self, loadings: Array) -> tuple[float, float]:
        """The ends of a factor with these `loadings` on the scores, beyond which no term has any value."""
        room = self.tables[:, ::4, 0] - 0.5 * SCORES[::4] ** 2 - np.log(_NEGLIGIBLE)
        room += np.log(np.abs(self.f) / self.gross)[:, None]
        along = np.where(room > 0, loadings[:, None] * SCORES[::4], 0.0)
        across = np.sqrt(2 * np.maximum(room, 0.0) * np.maximum(1 - loadings**2, 0.0)[:, None])
        least = np.sqrt(-2 * np.log(_NEGLIGIBLE))
        return min((along - across).min(), -least), max((along + across).max(), least)

    @cached_property
    def table_error(self) -> float:
        """What the tables may be off by in a price, as a share of the gross forwards."""
        return float(np.abs(self.f) @ table_errors(self.tables) / self.gross) + _NEGLIGIBLE

    def covariance_slopes(self, products: Array, vegas: Array) -> Array:
        """``D``, ``(..., N, N)``, such that a call ``V`` changes by ``sum D_kl dC_kl / 2``.

        `products` are the means of ``t_k t_l delta(S - K)``, with ``t`` the terms' slopes in ``X``. By
        Price's theorem they are ``D`` off the diagonal. `vegas` are ``dV / d ln sqrt(C_kk)`` at fixed
        correlations, which gives the diagonal.
        """
        slopes = products.copy()
        np.einsum("...kk->...k", slopes)[...] += (vegas - (products * self.cov).sum(axis=-1)) * self.scales**2
        return slopes


@kernel
def _look_up(tables: Array, scores: Array) -> tuple[Array, Array]:
    values, slopes = np.empty(scores.shape), np.empty(scores.shape)
    for k in range(len(tables)):
        table = tables[k]
        for p in range(scores.shape[1]):
            value, slopes[k, p] = at_score(table, scores[k, p])
            values[k, p] = min(value, LARGEST_LOG)
    return values, slopes


@kernel
def _scores(tables: Array, logs: Array) -> Array:
    scores = np.zeros(logs.shape)
    for k in range(len(tables)):
        if tables[k, -1, 0] > tables[k, 0, 0]:
            for p in range(logs.shape[1]):
                scores[k, p] = score_at(tables[k], logs[k, p])
    return scores
