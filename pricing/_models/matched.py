"""The lognormal market that has the forwards and the second moments of another."""

import functools
from typing import Any

import numpy as np

from pricing._fields import PSD_TOLERANCE
from pricing._models.base import Model
from pricing._models.law import Law, Lognormal, Offer
from pricing._types import Array, Indices, Mask


def matched(model: Model) -> Model:
    """A stacked model with the same parameters and forwards, and ``C_kl = log E exp(Y_k + Y_l)``."""
    return _recast(model, _twin_of(type(model)))


def can_match(model: Model, times: Array, held: Mask) -> Mask:
    """The markets ``(M,)`` in which the points ``(M, n d)`` of the grid that are `held` have such a twin.

    They need a variance. And the logs of their second moments must make a covariance matrix, as they always
    do for jumps and random clocks.
    """
    logs = np.where(held[:, :, None] & held[:, None, :], _second_moments(model, times), 0.0)
    finite = np.asarray(np.isfinite(logs).all(axis=(1, 2)))
    values = np.linalg.eigvalsh(np.where(finite[:, None, None], logs, 0.0))
    return np.asarray(finite & (values[:, 0] >= -PSD_TOLERANCE * values[:, -1]))


def _recast(model: Model, family: type[Model]) -> Model:
    """The model's parameters, and nothing derived from them, in another class."""
    other = object.__new__(family)
    vars(other).update(vars(model.replace()))
    return other


def _second_moments(model: Model, times: Array) -> Array:
    gaussian = model.covariance(times)
    units = np.broadcast_to(np.eye(gaussian.shape[1]), gaussian.shape)
    jumps = model.shifted_jump_log_moments(units, times)[:, :, :-1]
    return gaussian + 0.5 * (jumps + jumps.mT)


@functools.cache
def _twin_of(family: Any) -> Any:
    class Twin(Lognormal, family):  # type: ignore[misc]
        offers = Offer.LOGNORMAL
        jump_log_moment, shifted_jump_log_moments = Law.jump_log_moment, Law.shifted_jump_log_moments
        sample_jumps, sampling_bias = Law.sample_jumps, Law.sampling_bias
        diffusion_covariance = Law.diffusion_covariance

        def covariance(self, times: Array) -> Array:
            logs = _second_moments(_recast(self, family), times)
            wild = ~np.isfinite(np.einsum("mkk->mk", logs))  # and so not held
            return np.where(wild[:, :, None] | wild[:, None, :], 0.0, logs)

        def covariance_of(self, assets: Indices, times: Array) -> Array:
            return Model.covariance_of(self, assets, times)

    return Twin
