"""Conditioning the terms on one normal variable ``w . X``."""

import math

import numpy as np

from pricing._numerics.compiled import kernel
from pricing._terms.batch import Batch
from pricing._types import Array, Indices

NOISE = 1e-15
"""The rounding error of ``w'Cw``, as a share of its value at perfect correlation."""


@kernel
def covariances_with(covariance: Array, w: Array, out: Array) -> None:
    """Write ``Cw``. Adding whole rows of the symmetric ``C`` is vector code without reordering any sum."""
    for i in range(len(w)):
        out[i] = 0.0
    for j in range(len(w)):
        weight = w[j]
        for i in range(len(w)):
            out[i] += covariance[j, i] * weight


@kernel
def project(covariance: Array, w: Array, b: Array) -> float:
    """Write the loadings ``Cw / sqrt(w'Cw)`` to `b`, and return that standard deviation.

    The variable is given an independent noise of the size of its rounding error. Loadings then stay
    possible ones, and bounds stay bounds, where ``w . X`` is a perfect hedge.
    """
    variance = gross = 0.0
    covariances_with(covariance, w, b)
    for i in range(len(w)):
        variance += w[i] * b[i]
        gross += abs(w[i]) * math.sqrt(abs(covariance[i, i]))
    stdev = math.sqrt(abs(variance) + NOISE * gross * gross)
    for i in range(len(w)):
        b[i] = 0.0 if stdev == 0.0 else b[i] / stdev
    return stdev


@kernel
def loadings(covariance: Array, w: Array) -> tuple[Array, Array]:
    """`project` for each market: loadings ``(M, N)`` and standard deviations ``(M,)``."""
    b, stdev = np.empty(w.shape), np.empty(len(w))
    for m in range(len(w)):
        stdev[m] = project(covariance[m], w[m], b[m])
    return b, stdev


def deviations(batch: Batch) -> Array:
    """The standard deviation ``(M, N)`` of each term's log; zero for a term that is not held."""
    variances = np.einsum("mkk->mk", batch.covariance)
    return np.where(batch.forwards == 0, 0.0, np.sqrt(np.abs(variances)))


def at_last_fixing(batch: Batch, w: Array) -> Array:
    """Weights ``(M, N)`` with each leg's total moved to its last fixing.

    Legs that share an asset keep their fixings: moved to one date, a long and a short one would cancel.
    """
    if not batch.averaged:
        return w.copy()
    total, last = _by_leg(batch, w)
    legs_on_asset = np.bincount(batch.term_assets[batch.last_terms])[batch.term_assets]
    return np.where(legs_on_asset > 1, w, np.where(last == np.arange(batch.n_terms), total, 0.0))


def brownian_weights(batch: Batch) -> Array:
    """The ``w`` that adds up the legs' Brownian motions at their last fixings, at unit variance each.

    A leg that is not held, or is not random, is left out. One that keeps its fixings is averaged over them.
    """
    sigma, share = deviations(batch), np.ones(batch.forwards.shape)
    if batch.averaged:
        amounts = np.abs(batch.forwards)
        total, last = _by_leg(batch, amounts)
        sigma, share = np.take_along_axis(sigma, last, axis=1), at_last_fixing(batch, amounts) / total
    return np.divide(share, sigma, out=np.zeros(sigma.shape), where=sigma > 0)


def _by_leg(batch: Batch, w: Array) -> tuple[Array, Indices]:
    """For each term ``(M, N)``: the sum of `w` over its leg, and that leg's last term with a forward."""
    counts = np.diff(batch.last_terms, prepend=-1)
    starts = batch.last_terms + 1 - counts
    held = np.where(batch.forwards != 0, np.arange(batch.n_terms), np.repeat(starts, counts))
    total, last = np.add.reduceat(w, starts, axis=1), np.maximum.reduceat(held, starts, axis=1)
    return np.repeat(total, counts, axis=1), np.repeat(last, counts, axis=1)
