"""The control of the conditional engine under smiles: the payoff over a fixed range of the main factor."""

import math

import numpy as np
from scipy import special

from pricing._models.smiles.shapes import REACH, at_score
from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import exp
from pricing._numerics.normal import norm_cdf
from pricing._reference.smiles.smile_sum import SmileSum
from pricing._types import Array

_FACTOR = np.linspace(-6.5, 6.5, 53)
_HERMITE = special.roots_hermitenorm(7)
_LEGENDRE = np.array(special.roots_legendre(4))
_PANEL = 0.25


class SmileLowerBound:
    """The payoff over the values of the main factor at which ``E[S | z]`` is above each strike.

    Any range would do, so it is found roughly. The means over it are exact.

    Attributes
    ----------
    starts, edges
        Whether ``(K,)`` the range holds the lowest values, and its ends ``(K, E)``, padded with infinity.
    probability, calls
        ``(K,)``: the chance of the range, and the mean of ``S - K`` over it.
    gradients, vegas
        ``(K, N)``: the slopes of that mean in the log of each forward, and of each standard deviation.
    """

    def __init__(self, market: SmileSum, main: Array, strikes: Array) -> None:
        nodes, weights = _HERMITE
        rest = np.sqrt(np.maximum(market.deviations**2 - main**2, 0.0))
        x = main[:, None, None] * _FACTOR[:, None] + rest[:, None, None] * nodes
        growth = np.exp(market.logs(x.reshape(len(main), -1))[0])
        means = (market.f @ growth).reshape(len(_FACTOR), -1) @ (weights / weights.sum())

        above = means > strikes[:, None]
        cells, steps = np.nonzero(above[:, 1:] != above[:, :-1])
        shares = (strikes[cells] - means[steps]) / (means[steps + 1] - means[steps])
        edges = _FACTOR[steps] + shares * (_FACTOR[1] - _FACTOR[0])
        ranks = np.arange(len(cells)) - np.searchsorted(cells, cells)
        self.starts, self.edges = (
            above[:, 0].copy(),
            np.full((len(strikes), ranks.max(initial=0) + 1), np.inf),
        )
        self.edges[cells, ranks] = edges

        self.probability = self.starts.astype(float)
        self.gradients, self.vegas = np.outer(self.starts, market.f), np.zeros((len(strikes), len(main)))
        tops = np.where(market.masses > 1e-16, np.linspace(-REACH, REACH, market.masses.shape[1]), 0).max(
            axis=1
        )
        for cell, edge, was_above in zip(cells, edges, above[cells, steps], strict=True):
            side = -1.0 if was_above else 1.0
            values, logs = _tail_means(market.tables, tops, main * market.scales, edge, _LEGENDRE)
            self.probability[cell] += side * special.ndtr(-edge)
            self.gradients[cell] += side * market.f * values
            self.vegas[cell] += side * market.f * (logs - market.mean_logs * values)
        self.calls = self.gradients.sum(axis=1) - strikes * self.probability


@kernel
def _tail_means(tables: Array, tops: Array, loadings: Array, edge: float, rule: Array) -> tuple[Array, Array]:
    """Each term's means of ``exp(g)`` and of ``g exp(g)`` over ``z > edge``, as integrals over its score.

    Given the score, that event has a normal probability. It is nearly a step if the loading is near 1,
    so the panels shrink towards the place of the step.
    """
    values, logs = np.zeros(len(tables)), np.zeros(len(tables))
    scores, weights, g = np.empty(2048), np.empty(2048), np.empty(2048)
    for k in range(len(tables)):
        b, table = loadings[k], tables[k]
        rest = math.sqrt(max(1.0 - b * b, 1e-18))
        step_at, low, count = (edge / b if abs(b) > 0.5 else math.inf), -8.0, 0
        while low < tops[k]:
            width = min(_PANEL, max(0.5 * rest, 0.2 * abs(low - step_at)))
            for i in range(rule.shape[1]):
                scores[count], weights[count] = (
                    low + 0.5 * width * (1.0 + rule[0, i]),
                    0.5 * width * rule[1, i],
                )
                g[count] = at_score(table, scores[count])[0]
                count += 1
            low += width
        for p in range(count):
            s = scores[p]
            weights[p] *= exp(g[p] - 0.5 * s * s) * norm_cdf((b * s - edge) / rest) / math.sqrt(2 * math.pi)
        for p in range(count):
            values[k] += weights[p]
            logs[k] += weights[p] * g[p]
    return values, logs
