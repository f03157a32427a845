"""Correlated arithmetic Brownian motions."""

from dataclasses import dataclass

import numpy as np

from pricing._fields import lazy
from pricing._input.unit_warnings import unit_warnings
from pricing._models.law import Offer
from pricing._models.lognormal import Geometric
from pricing._types import Array, InputError, Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class Normal(Geometric):
    """The Bachelier model: Gaussian prices, which may be negative, with volatilities in price units.

    Two prices have the covariance correlation x their volatilities x the earlier of their times. The
    underlying is then Gaussian too, and the price is exact. A forward curve is linear between its times.

    Examples
    --------
    >>> power = Normal(forward=[-5, 20], volatility=[45, 25], correlation=0.8, rate=0.02)
    """

    offers = Offer.CLOSED_FORM
    refuses = ("shift",)
    converts = False

    def __post_init__(self) -> None:
        if "%" in str(self.volatility):
            raise InputError("volatility", "is in price units in the normal model, not a percentage")
        super().__post_init__()
        if self.fx in ("quanto", "composite"):
            raise InputError("fx", f"{self.fx!r} has no meaning in the normal model: use gbm with a shift")

    @lazy
    def unit_warnings(self) -> list[str]:
        return unit_warnings(vars(self), normal=True)

    def _allows_negative_prices(self) -> bool:
        return True

    @staticmethod
    def _interpolate(early: Array, late: Array, weight: Array) -> Array:
        return early + weight * (late - early)

    def lognormal(self) -> Mask:
        return np.zeros(len(self.spot), dtype=bool)

    def levels(self) -> Array:
        return np.full(self.spot.shape, np.inf)
