"""From the derivatives of a call in the forwards to its Greeks.

The undiscounted call ``V`` depends on a market through the forwards ``f``, the covariance ``C`` and the
law of ``J``. With ``G_k = f_k dV/df_k`` and ``H_kl = f_k f_l d2V/df_k df_l``, the heat equation gives
``dV/dC_kl = H_kl / 2``, with or without ``J``. So in a lognormal market each Greek is a fixed linear form in
``V``, ``G`` and ``H``: nothing is bumped, and a correlation of 1 or a volatility of 0 needs no special care.
Where a Greek's parameter also moves the law of ``J``, that part is a difference on common random numbers.
Under smiles the heat equation fails, so an engine gives ``2 dV/dC`` as a second layer behind ``H``.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pricing._conditional.replicates import Means
from pricing._greeks.bumps import PER_ASSET, bumped, room, scale
from pricing._greeks.chain import spot_slopes, term_slopes
from pricing._reference.market import Market
from pricing._types import Array

_SMALL_STEP = 1e-3  # of a volatility's or correlation's `scale`; it leaves about 1e-7 of the Greek
# Weights of a first derivative, by the number of steps.
_CENTRAL_2, _CENTRAL_4 = {-1: -1 / 2, 1: 1 / 2}, {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
_ONE_SIDED_2 = {0: -3 / 2, 1: 2.0, 2: -1 / 2}
_ONE_SIDED_4 = {0: -25 / 12, 1: 4.0, 2: -3.0, 3: 16 / 12, 4: -3 / 12}


def columns(names: tuple[str, ...], n_assets: int) -> dict[str, Any]:
    """Where each Greek stands in a row of quantities, after the price."""
    places: dict[str, Any] = {}
    first = 1
    for name in names:
        places[name] = slice(first, first + n_assets) if name in PER_ASSET else first
        first += n_assets if name in PER_ASSET else 1
    return places


def order_of(names: tuple[str, ...]) -> int:
    """How many derivatives in the forwards these Greeks take."""
    return 2 if set(names) - {"delta", "rho"} else 1 if names else 0


class Forms:
    """The linear forms of the discounted price and of the Greeks with these names.

    Attributes
    ----------
    sizes, leverage
        Roughly what an error of 1 in the undiscounted call means in each quantity. The second is 0 where
        the form is.
    """

    def __init__(self, market: Market, names: tuple[str, ...]) -> None:
        self.order, discount = order_of(names), market.batch.discount[0]
        by_call, by_gradient, sizes, used = [discount], [np.zeros(len(market.f))], [1.0], [True]
        layers = 1 if market.smile is None else 2
        by_hessian = [sparse.csr_array((1, layers * market.cov.size))] if self.order == 2 else []
        for name in names:
            steps = np.atleast_1d(scale(market.batch, name)[0]) ** (2 if name == "gamma" else 1)
            for step, (call, gradient, hessian) in zip(steps, _forms(market, name), strict=True):
                by_call.append(call)
                by_gradient.append(discount * gradient)
                sizes.append(1 / step)
                used.append(bool(call or gradient.any() or hessian.any()))
                if self.order == 2:
                    row = np.zeros((layers, *hessian.shape))
                    row[0 if name == "gamma" else -1] = discount * hessian
                    by_hessian.append(sparse.csr_array(row.reshape(1, -1)))
        self.by_call, self.by_gradient = np.array(by_call), np.array(by_gradient)
        self.by_hessian: Any = sparse.vstack(by_hessian, format="csr") if by_hessian else None
        self.sizes = discount * np.array(sizes)
        self.leverage = np.where(used, self.sizes, 0.0)

    def apply(self, means: Means) -> Array:
        """The quantities ``(k, r, Q)`` of the calls."""
        quantities = means.calls[:, :, None] * self.by_call
        for k, (gradients, hessians) in enumerate(zip(means.gradients, means.hessians, strict=True)):
            if self.order >= 1:
                quantities[k, :, 1:] += gradients @ self.by_gradient[1:].T
            if self.order == 2:
                quantities[k] += [self.by_hessian @ hessian.reshape(-1) for hessian in hessians]
        return quantities


def _forms(market: Market, name: str) -> Iterator[tuple[float, Array, Array]]:
    """For each part of a Greek, the derivative of the discount and the coefficients of ``G`` and ``H``."""
    batch, held = market.batch, market.held
    if name in ("delta", "gamma"):
        firsts, seconds = (slopes[0, held].T for slopes in spot_slopes(batch))
        for first, second in zip(firsts, seconds, strict=True):
            if name == "delta":
                yield 0.0, first, np.zeros(market.cov.shape)
            else:
                yield 0.0, second, np.outer(first, first)
        return
    for index in range(batch.n_assets) if name in PER_ASSET else [None]:
        forwards, covariance, discount = term_slopes(batch, name, index)
        yield discount[0], forwards[0, held] / market.f, 0.5 * covariance[0][np.ix_(held, held)]


def law_differences(
    market: Market, names: tuple[str, ...], time_step: float
) -> Iterator[tuple[int, Market, float]]:
    """The parts of the Greeks that come from the law of ``J``: a column, a market, and its call's weight.

    The weight is NaN where a singular correlation matrix leaves no room for a step.
    """
    batch, places = market.batch, columns(names, market.batch.n_assets)
    probe = np.sqrt(np.arange(1.0, len(market.f) + 1))[None]
    probe *= 0.5 / probe.sum()  # a moment that exists wherever the forwards do
    unmoved = market.jump_log_moment(probe)
    for name in (name for name in names if name in ("vega", "cega", "theta")):
        for index in range(batch.n_assets) if name == "vega" else [None]:
            column = places[name] if index is None else places[name].start + index
            step, weights = (
                _time_stencil(market, time_step) if name == "theta" else _stencil(market, name, index)
            )
            moved = {n: Market(batch, bumped(batch, name, index, np.array([n * step]))) for n in weights}
            if any(each.jump_log_moment(probe) != unmoved for each in moved.values()):
                yield from ((column, moved[n], weights[n] / step * batch.discount[0]) for n in weights)


def _time_stencil(market: Market, share: float) -> tuple[float, dict[int, float]]:
    """Of fourth order, since the steps are wide: a count of jumps is not smooth in time."""
    first, mean = market.batch.times[0, 0], market.batch.times[0].mean()
    return (share * first, _CENTRAL_4) if first >= 0.4 * mean else (-2 / 3 * share * mean, _ONE_SIDED_4)


def _stencil(market: Market, name: str, index: int | None) -> tuple[float, dict[int, float]]:
    step = _SMALL_STEP * float(np.ravel(scale(market.batch, name))[index or 0])
    below, above = (float(side[0]) for side in room(market.batch, name, index))
    if min(below, above) >= 2 * step:
        return step, _CENTRAL_2
    if max(below, above) < 1e-6:
        return step, {1: np.nan}
    return np.copysign(min(step, max(below, above) / 4), above - below), _ONE_SIDED_2
