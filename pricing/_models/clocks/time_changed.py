"""What the models have in common whose whole diffusion runs on a random clock or with a random variance."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing._fields import require
from pricing._models.base import Model
from pricing._models.law import Offer
from pricing._models.lognormal import Geometric
from pricing._types import Array, Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeChanged(Geometric):
    """Geometric Brownian motions in a random business time. Only a lognormal market has a Gaussian part."""

    offers = Offer.LOG_MOMENTS | Offer.MIXTURE
    refuses = ("volatility_curve",)  # the implied volatilities follow from the other parameters
    steady = True

    def __post_init__(self) -> None:
        super().__post_init__()
        name = type(self).__name__
        reason = (
            f"cannot be combined with {name}, as the exchange rate does not share the assets' random time"
        )
        if self.fx == "composite":
            mend = "make it an asset and name it as a leg's `currency`, or use a jump diffusion"
            require(
                "fx_volatility", np.equal(self.fx_volatility, 0), 0, f'with fx = "composite" {reason}; {mend}'
            )
        if self.fx == "quanto":
            unrelated = np.asarray(self.fx_volatility)[..., None] * self.fx_correlation == 0
            require("fx_correlation", unrelated, 1, f'with fx = "quanto" {reason}; set it to 0')

    @abstractmethod
    def _mean_time(self, times: Array) -> Array:
        """The business time ``(M, d)`` that is expected to have passed."""

    @abstractmethod
    def _log_moments(self, u: Any, times: Array, shifts: bool) -> Any:
        """The shifted log moments of the whole log price, or without `shifts` only the last of them."""

    def diffusion_covariance(self, times: Array) -> Array:
        return super().covariance(self._mean_time(times))

    def covariance(self, times: Array) -> Array:
        return np.where(self.lognormal()[:, None, None], self.diffusion_covariance(times), 0.0)

    def covariance_of(self, assets: Indices, times: Array) -> Array:
        if self.lognormal().any():
            return Model.covariance_of(self, assets, times)
        return np.zeros((*times.shape, len(assets)))

    def jump_log_moment(self, u: Any, times: Array) -> Any:
        return np.where(self.lognormal()[:, None], 0.0, self._log_moments(u, times, shifts=False)[..., 0])

    def shifted_jump_log_moments(self, u: Any, times: Array) -> Any:
        moments = self._log_moments(u, times, shifts=True)
        moments[self.lognormal()] = 0.0
        return moments
