"""The Greeks' names, the parameter that each one moves, and how far it should and may be moved.

An `index` says which part of the parameter moves: an asset for ``delta``, ``gamma`` and ``vega``; a pair
of assets, or None for all pairs at once, for ``cega``; None for ``theta`` and ``rho``.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pricing._terms.batch import Batch
from pricing._types import Array, InputError, suggest

GREEKS = ("delta", "gamma", "vega", "cega", "theta", "rho")
PER_ASSET = ("delta", "gamma", "vega")
MATRICES = ("gamma_matrix", "cega_matrix")

STEP = 0.01
"""The step, as a share of `scale`, for a five-point difference of a smooth price."""


def check_names(names: str | Iterable[str], known: tuple[str, ...] = GREEKS + MATRICES) -> tuple[str, ...]:
    """The names without repeats, or an `InputError`."""
    if not isinstance(names, Iterable):
        raise InputError("greeks", f"must be a list of names; choose from {', '.join(known)}")
    listed = [names] if isinstance(names, str) else list(names)
    for name in listed:
        if name not in known:
            raise InputError("greeks", f"{name!r} is unknown; {suggest(name, known)}")
    return tuple(dict.fromkeys(listed))


def shape_of(batch: Batch, name: str) -> tuple[int, ...]:
    """The shape of a Greek: ``(M, K)``, then an axis for each asset that it is taken by."""
    if name in MATRICES:
        return (*batch.strikes.shape, batch.n_assets, batch.n_assets)
    return (*batch.strikes.shape, batch.n_assets) if name in PER_ASSET else batch.strikes.shape


def bumped(batch: Batch, name: str, index: Any, amount: Array) -> Batch:
    """The batch with a Greek's parameter raised by `amount` ``(M,)``, unchecked, on the same random streams.

    The parameter of ``theta`` is passing time, so a positive amount brings maturity and fixings nearer.
    """
    origin, model = batch if batch.origin is None else batch.origin, batch.model
    if name == "theta":
        underlying, model = batch.underlying.aged(amount), model.aged(amount)
        return batch.replace(
            maturity=batch.maturity - amount, underlying=underlying, model=model, origin=origin
        )
    if name == "cega":
        shift = amount[:, None, None] * _pairs(batch, index)
        model = model.replace(correlation=model.correlation + shift)
    else:
        model = model.raised("delta" if name == "gamma" else name, index, amount)
    return batch.replace(model=model, origin=origin)


def room(batch: Batch, name: str, index: Any = None) -> tuple[Array, Array]:
    """How far ``(M,)`` the parameter can fall, and rise, with the market still valid.

    A singular correlation matrix may leave no room (below 1e-6) on one side or on both.
    """
    unlimited = np.full(len(batch), np.inf)
    if name == "theta":
        curve = getattr(batch.model, "volatility_curve", None)
        return unlimited, np.minimum(batch.times[:, 0], curve.times[:, 0] / 2 if curve else np.inf)
    if name == "rho":
        return unlimited, unlimited
    if name != "cega":
        return (batch.model.volatility_room() if name == "vega" else batch.model.levels())[
            :, index
        ], unlimited
    matrix, n = batch.model.joint_correlation(), batch.n_assets
    direction = np.zeros(matrix.shape)
    direction[:, :n, :n] = _pairs(batch, index)
    # R + t D stays positive semi-definite while 1 + t e does, for each eigenvalue e of R^-1/2 D R^-1/2.
    values, vectors = np.linalg.eigh(matrix)
    whiten = vectors / np.sqrt(np.maximum(values, 1e-13))[:, None, :]
    extremes = np.linalg.eigvalsh(whiten.mT @ direction @ whiten)
    return 1 / np.maximum(extremes[:, -1], 1e-30), 1 / np.maximum(-extremes[:, 0], 1e-30)


def spread_of(batch: Batch) -> tuple[Array, Array]:
    """The width ``(M,)`` over which the Gaussian part smooths the payoff, and the notional that caps it."""
    f, c = batch.forwards, batch.diffusion_covariance
    if batch.closed_form:
        width = np.sqrt(np.maximum(batch.gaussian_variance, 0.0))
        return width, np.abs(f).sum(axis=1) + width
    variance = (f[:, None, :] @ (c + c * c / 2) @ f[:, :, None])[:, 0, 0]  # e^C - 1 to second order
    notional = np.abs(f).sum(axis=1)
    return np.minimum(np.sqrt(np.maximum(variance, 0.0)), notional), notional


def scale(batch: Batch, name: str) -> Array:
    """The change in a Greek's parameter over which the price bends: ``(M, n)`` if per asset, else ``(M,)``.

    It moves the underlying sum, or its deviation, by about one deviation. So a step that is a fixed share
    of it suits a one-day option on a tight spread as well as a ten-year basket.
    """
    width, notional = spread_of(batch)
    certain = width <= 1e-7 * notional  # the payoff is not smoothed: any small step will do
    sizes, levels = np.abs(batch.forwards), batch.model.levels()
    if batch.closed_form:  # like lognormal prices at a level that makes up the notional
        level = (notional + 1e-300) / (np.abs(batch.term_weights).sum(axis=1) + 1e-300)
        sizes, levels = np.abs(batch.term_weights) * level[:, None], level[:, None]
    exposure, horizon = batch.underlying.by_asset(sizes), batch.underlying.horizon()
    unit = levels if batch.closed_form else np.ones((1, 1))  # of a volatility

    def share(whole: Array, if_certain: float) -> Array:
        part, flat = (width[:, None], certain[:, None]) if whole.ndim == 2 else (width, certain)
        return np.where(flat, if_certain, np.maximum(part / np.maximum(whole, part + 1e-300), 1e-4))

    if name == "vega":
        return unit * share(exposure, 1e-3) / np.sqrt(np.where(horizon > 0, horizon, 1.0))[:, None]
    if name in PER_ASSET:
        return share(exposure, 1e-2) * levels
    if name == "cega":
        deviations = np.sqrt(np.maximum(np.einsum("mkk->mk", batch.diffusion_covariance), 0.0))
        return np.maximum(share((sizes * deviations / unit).sum(axis=1), 0.0) ** 2, 1e-5)
    if name == "theta":
        return np.maximum(np.minimum(horizon, share(notional / 10, 1e-2)), 1e-5)
    return share(notional, 1e-2) / np.maximum(batch.maturity, 1e-2)


def _pairs(batch: Batch, pair: tuple[int, int] | None) -> Array:
    if pair is None:
        return batch.model.correlation_slopes()
    direction = np.zeros((batch.n_assets, batch.n_assets))
    direction[pair] = direction[pair[::-1]] = 1.0
    return direction
