"""From the derivatives of a call in the forwards to its Greeks.

The undiscounted call ``V`` depends on a market through the forwards ``f``, the covariance ``C`` and the
law of the jumps. With ``G_k = f_k dV/df_k`` and ``H_kl = f_k f_l d2V/df_k df_l``, the heat equation gives
``dV/dC_kl = H_kl / 2``, with or without jumps. So each Greek is a fixed linear form in ``V``, ``G`` and
``H``. No market is ever bumped, and a correlation of 1 or a volatility of 0 needs no special care.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pricing._greeks.bumps import PER_ASSET, scale
from pricing._greeks.chain import spot_powers, term_slopes
from pricing._reference.market import Market, Means
from pricing._types import Array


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
    leverage
        Roughly what an error of 1 in the undiscounted call means in each quantity.
    """

    def __init__(self, market: Market, names: tuple[str, ...]) -> None:
        self.order, discount = order_of(names), market.batch.discount[0]
        by_call, by_gradient, leverage = [discount], [np.zeros(len(market.f))], [1.0]
        by_hessian = [sparse.csr_array((1, market.cov.size))] if self.order == 2 else []
        for name in names:
            steps = np.atleast_1d(scale(market.batch, name)[0]) ** (2 if name == "gamma" else 1)
            for step, (call, gradient, hessian) in zip(steps, _forms(market, name), strict=True):
                by_call.append(call)
                by_gradient.append(discount * gradient)
                leverage.append(1 / step if call or gradient.any() or hessian.any() else 0.0)
                if self.order == 2:
                    by_hessian.append(sparse.csr_array(discount * hessian.reshape(1, -1)))
        self.by_call, self.by_gradient = np.array(by_call), np.array(by_gradient)
        self.by_hessian: Any = sparse.vstack(by_hessian, format="csr") if by_hessian else None
        self.leverage = discount * np.array(leverage)

    def apply(self, means: Means) -> Array:
        """The quantities ``(k, Q)`` of the calls."""
        quantities = means.calls[:, None] * self.by_call
        for k in range(len(quantities) if self.order else 0):
            quantities[k, 1:] += self.by_gradient[1:] @ means.gradients[k]
            if self.order == 2:
                quantities[k] += self.by_hessian @ means.hessians[k].reshape(-1)
        return quantities


def _forms(market: Market, name: str) -> Iterator[tuple[float, Array, Array]]:
    """For each part of a Greek, the derivative of the discount and the coefficients of ``G`` and ``H``."""
    batch, held = market.batch, market.held
    if name in ("delta", "gamma"):
        powers = spot_powers(batch)[0, held]
        for asset, spot in enumerate(batch.model.spot[0]):
            slopes = np.where(held // batch.n_fixings == asset, powers / spot, 0.0)
            if name == "delta":
                yield 0.0, slopes, np.zeros(market.cov.shape)
            else:
                yield 0.0, slopes * (powers - 1) / spot, np.outer(slopes, slopes)
        return
    for index in range(batch.n_assets) if name in PER_ASSET else [None]:
        forwards, covariance, discount = term_slopes(batch, name, index)
        yield discount[0], forwards[0, held] / market.f, 0.5 * covariance[0][np.ix_(held, held)]


def jump_time_stencil(market: Market) -> list[tuple[float, float]]:
    """Shifts of the time that the jumps have had, and the weights that give their part of theta.

    A model says nothing of how its jumps' law changes with time, so this one part is a difference, of fourth
    order. The steps are wide since the two sides share their jumps only in part.
    """
    times = market.batch.times[0]
    if times[0] >= 0.4 * times.mean():
        step, weights = 0.15 * times[0], {-2: 1, -1: -8, 1: 8, 2: -1}
    else:
        step, weights = 0.1 * times.mean(), {0: -25, 1: 48, 2: -36, 3: 16, 4: -3}
    return [(count * step, -weight / (12 * step)) for count, weight in weights.items()]
