"""What tells markets apart, whatever their model: the moments and the shape of the underlying."""

import numpy as np

from pricing._methods.moments.three_moments import describe
from pricing._terms.batch import Batch
from pricing._types import Array, InputError

SMALL = 1e-3


def features(batch: Batch) -> dict[str, Array]:
    """The forward, standard deviation and skewness ``(M,)`` of each market's underlying, and its shape."""
    flat = batch.flat()  # a smile's own moments need not exist, and would move the strikes with the smile
    if batch.closed_form:
        stdev = np.sqrt(np.maximum(batch.gaussian_variance, 0.0))
        forward, skewness = batch.forwards.sum(axis=1), np.zeros(len(batch))
    else:
        forward, stdev, skewness = describe(flat)
    forward = forward + batch.known
    if not (finite := np.isfinite(forward)).all():
        raise InputError("forward", "is too large for floating point", ~finite)
    return {"forward": forward, "stdev": stdev, "skewness": skewness} | _shape(flat, stdev)


def _shape(batch: Batch, stdev: Array) -> dict[str, Array]:
    forwards = batch.forwards
    with np.errstate(all="ignore"):
        if batch.closed_form:  # a price has no logarithm, and may have either sign
            weights, variances = batch.term_weights, np.full(forwards.shape, np.nan)
            forwards = np.sign(weights) * np.maximum(np.abs(forwards), np.finfo(float).tiny)
            apart = (np.abs(weights) * np.sqrt(np.einsum("mkk->mk", batch.covariance))).sum(axis=1)
        else:
            variances, spreads = (np.where(forwards != 0, each, 0.0) for each in _variances(batch))
            apart = (np.abs(forwards) * np.sqrt(spreads)).sum(axis=1)
        hedge = np.where(apart == 0, 0.0, np.maximum(1 - stdev / apart, 0.0))
    notional = np.maximum(forwards.clip(min=0).sum(axis=1), -forwards.clip(max=0).sum(axis=1))
    if batch.model.fx in ("quanto", "flexo"):  # the forwards are foreign, and the price is domestic
        notional = notional * batch.model.fx_spot
    return {
        "n_assets": np.full(len(batch), float(batch.n_assets)),
        "n_terms": np.count_nonzero(forwards, axis=1).astype(float),
        "n_short": np.count_nonzero(forwards < 0, axis=1).astype(float),
        "maturity": batch.maturity,
        "total_volatility": np.sqrt(variances.max(axis=1, initial=0.0)),
        "hedge": hedge,
        "notional": notional,
    }


def _variances(batch: Batch) -> tuple[Array, Array]:
    """The variance of each term's logarithm, and that of the term over its forward, which may be infinite."""
    gaussian = np.einsum("mkk->mk", batch.covariance)
    if batch.model.lognormal().all():
        return gaussian, np.expm1(gaussian)
    units = np.broadcast_to(np.eye(batch.n_terms), batch.covariance.shape)
    # log E exp(i h J) = i h mean - h^2 variance / 2 + O(h^3), and it exists whatever the tails.
    rest = -2 * np.real(batch.jump_log_moment(1j * SMALL * units)) / SMALL**2
    second = np.nan_to_num(np.real(batch.jump_log_moment(2 * units)), nan=np.inf, posinf=np.inf)
    return gaussian + rest.clip(min=0), np.expm1(gaussian + second.clip(min=0))
