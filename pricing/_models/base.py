"""What every model provides.

The log of a term over its forward is ``Y = X - diag(C)/2 + J``: a Gaussian part ``X ~ N(0, C)``
and an independent part ``J`` with ``E exp(J) = 1``, which is zero in a lognormal model.

Every method that takes fixing times, of shape ``(M, d)``, is for a *stacked* model.
"""

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from pricing._fields import (
    PRICES,
    Spec,
    Stackable,
    check_correlation,
    common_size,
    lazy,
    per_asset,
    per_market,
    per_pair,
)
from pricing._input.dates import Calendar, has_dates
from pricing._input.labels import PLAIN, Labels, align, checked_names
from pricing._input.unit_warnings import unit_warnings
from pricing._models import curves
from pricing._models.docstrings import with_inherited_parameters
from pricing._models.law import Law
from pricing._types import Array, Indices, InputError, Numbers, choose

FX_MODES = ("none", "quanto", "composite", "flexo")
MOVES = {"delta": PRICES, "vega": ("volatility", "volatility_curve"), "rho": ("rate", "rate_curve")}
"""The ways to give each input that a Greek moves. A model takes one of them."""

_SIGNED = Spec(1)
_UNLABELLED = PLAIN | {str, bool}


class _Omitted(float):
    """The default correlation, which can be told from a zero that was given."""


_UNCORRELATED = _Omitted(0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Stackable, Law):
    """The parameters that all models share.

    Parameters
    ----------
    spot, volatility
        One number, or one per asset. Any number of a model may also carry a leading axis of ``M`` markets.
    correlation
        One number for every pair, or a positive semi-definite matrix.
    rate
        The domestic rate, continuously compounded.
    rate_curve
        Instead of `rate`: ``{"times": [...], "values": [...]}`` of zero rates. The log of the discount factor
        is linear between the times, and the rate is flat outside them.
    names
        The assets' names, by which legs refer to them. They are the order of every list and of the Greeks.
        pandas objects and dictionaries are aligned by label, and supply the names if these are left out.
    fx
        How a basket quoted in a foreign currency is paid. ``"quanto"``: at the fixed rate `fx_spot`.
        ``"composite"``: each fixing at that day's rate, against a domestic strike. ``"flexo"``: the
        payoff at the rate on the day of maturity.
    fx_spot, fx_volatility, fx_correlation, foreign_rate
        The exchange rate in domestic units per foreign unit, its volatility, its correlation with
        each asset, and the foreign interest rate.
    """

    spot: Numbers = per_asset(None, positive=True)
    volatility: Numbers = per_asset(None, low=0)
    correlation: Numbers = per_pair(_UNCORRELATED)
    rate: Numbers = per_market(0.0)
    rate_curve: Any = curves.curve_field(0)
    names: Sequence[str] | None = dataclasses.field(default=None, compare=False)
    fx: str = "none"
    fx_spot: Numbers = per_market(1.0, positive=True)
    fx_volatility: Numbers = per_market(0.0, low=0)
    fx_correlation: Numbers = per_asset(0.0, low=-1, high=1)
    foreign_rate: Numbers = per_market(0.0)

    refuses: ClassVar[tuple[str, ...]] = ()
    """Inherited parameters that have no meaning in this model."""

    converts: ClassVar[bool] = False
    """Whether one asset can be the exchange rate of another."""

    _labels: ClassVar[Labels | None] = None  # set on an instance that has names
    correlation_omitted: ClassVar[bool] = False  # likewise

    def __init_subclass__(cls) -> None:
        cls.__doc__ = with_inherited_parameters(cls)

    @classmethod
    @functools.cache
    def accepts(cls) -> frozenset[str]:
        """The names of the model's parameters."""
        return frozenset(field.name for field in dataclasses.fields(cls) if field.init) - set(cls.refuses)

    def __post_init__(self) -> None:
        given = vars(self)
        if self.fx != "none":
            given["fx"] = choose("fx", self.fx, FX_MODES)
        if self.correlation is _UNCORRELATED:
            given["correlation"], given["correlation_omitted"] = 0.0, True
        for key in self.refuses:
            if given[key] is not None:
                raise InputError(key, f"has no meaning in the model {type(self).__name__}: remove it")
        for keys in (MOVES["delta"], MOVES["vega"]):
            self._one_of(keys)
        times = {}
        for key, rank in self.curves().items():
            if given[key] is not None:
                times[key], given[key] = curves.parts(key, given[key], rank)
        if self.names is not None or times or not _UNLABELLED.issuperset(map(type, given.values())):
            self._align()
        signed = self._allows_negative_prices()
        for key, spec in self.specs().items():
            if (value := given[key]) is not None or getattr(type(self), key, 0) is not None:
                given[key] = (_SIGNED if signed and key in PRICES else spec).check(key, value)
        for key in times:
            spec = _SIGNED if signed and key in PRICES else self.specs()[key.removesuffix("_curve")]
            given[key] = curves.checked(key, times[key], given[key], spec, self.names)
        if "rate_curve" in times and np.any(self.rate):
            raise InputError("rate", "cannot be given together with rate_curve: remove one of them")
        common_size(self.extents[0], "markets")
        common_size({"names": len(self.names)} | self.extents[1] if self.names else self.extents[1], "assets")

    @lazy
    def unit_warnings(self) -> list[str]:
        """A message for each parameter that looks like percent."""
        return unit_warnings(vars(self))

    def _allows_negative_prices(self) -> bool:
        return False

    def _one_of(self, keys: tuple[str, ...]) -> None:
        given = [key for key in keys if getattr(self, key, None) is not None]
        if not given:
            ways = " or ".join(key for key in keys if key in self.accepts())
            raise InputError(keys[0], f"is missing: give {ways}")
        if len(given) > 1:
            raise InputError(given[1], f"cannot be given together with {given[0]}: remove one of them")

    def _align(self) -> None:
        """Bring the labelled arguments into one order. A curve's field holds just its values here."""
        given = vars(self)
        ranks = {key: spec.rank for key, spec in self.specs().items()} | self.curves()
        # The rows of a plain curve are per asset only if there are several.
        shared = {key for key in self.curves() if type(given[key]) in PLAIN and _depth(given[key]) < 2}
        arguments = {key: (given[key], rank) for key, rank in ranks.items() if rank and key not in shared}
        names = None if self.names is None else checked_names("names", self.names)
        values, given["names"], given["_labels"] = align(arguments, names)
        for key in self.curves().keys() & values.keys():
            if type(given[key]) not in PLAIN:  # its assets were brought to the last axis
                last = values[key]
                values[key] = last.T if isinstance(last, np.ndarray) else [np.atleast_1d(x) for x in last]
        given.update(values)

    @lazy
    def dated(self) -> list[str]:
        """The curves whose times are dates."""
        return [key for key in self.curves() if getattr(self, key) and has_dates(getattr(self, key).times)]

    def on(self, calendar: Calendar) -> Self:
        """A copy whose curves are in years."""
        dated = {key: curves.in_years(key, getattr(self, key), calendar, self.names) for key in self.dated}
        return self.replace(**dated)

    def stacked(self, n_markets: int, n_assets: int) -> Self:
        full = super().stacked(n_markets, n_assets)
        if self.fx != "none":
            try:
                check_correlation("fx_correlation", full.joint_correlation())
            except InputError as error:
                reason = "with the assets' correlations, the matrix is not positive semi-definite"
                raise InputError(error.key, reason, error.markets) from None
        return full

    def laid_out(self, n_markets: int, n_assets: int) -> Self:
        """`stacked`, checked against an option's size. One market is kept, to be priced again."""
        kept = self._single if n_markets == 1 else {}
        if n_assets not in kept:
            named = {"names": len(self.names)} if self.names else {}
            common_size({"weights": n_assets} | self.extents[1] | named, "assets")
            kept[n_assets] = self.stacked(n_markets, n_assets)
        return kept[n_assets]

    @lazy
    def _single(self) -> dict[int, Any]:
        return {}

    def raised(self, greek: str, asset: int | None, amount: Array) -> Self:
        """A copy with one of the `MOVES` made by `amount` ``(M,)``. A curve moves in parallel."""
        changes = {}
        for key in MOVES[greek][1:] if greek == "rho" and self.rate_curve else MOVES[greek]:
            if (old := getattr(self, key, None)) is not None:
                is_curve = key in self.curves()
                values = (old.values if is_curve else old).copy()
                values[np.s_[:] if asset is None else np.s_[:, asset]] += (
                    amount[:, None] if is_curve else amount
                )
                changes[key] = old.replace(values=values) if is_curve else values
        return self.replace(**changes)

    def aged(self, years: Array) -> Self:
        """The model `years` ``(M,)`` later, with each point of a curve still on its date."""
        kept = {key: getattr(self, key) for key in self.curves() if getattr(self, key)}
        return self.replace(
            **{key: old.replace(times=old.times - years[:, None]) for key, old in kept.items()}
        )

    @property
    def shifts(self) -> Array | None:
        """What is added ``(M, n)`` to each price to make it positive, if anything."""
        return None

    def levels(self) -> Array:
        """How far ``(M, n)`` each price, at the lowest point of any curve, is above its lower bound."""
        return self.spot

    def volatility_room(self) -> Array:
        """How far ``(M, n)`` each volatility can fall."""
        return self.volatility

    def zero_rates(self, times: Array) -> Array:
        """The domestic rates, ``(M, d)`` or ``(M, 1)``."""
        return self.rate[:, None] if self.rate_curve is None else self.rate_curve.zero_rates(times)

    def joint_correlation(self) -> Array:
        """The correlations of the assets and then, if there is one, of the exchange rate."""
        if self.fx == "none":
            return self.correlation
        n_markets, n_assets = self.correlation.shape[:2]
        joint = np.ones((n_markets, n_assets + 1, n_assets + 1))
        joint[:, :-1, :-1] = self.correlation
        joint[:, -1, :-1] = joint[:, :-1, -1] = self.fx_correlation
        return joint

    def correlation_slopes(self) -> Array:
        """How far each correlation, ``(M, n, n)`` or ``(1, n, n)``, moves with the stated one."""
        return 1.0 - np.eye(self.spot.shape[1])[None]

    def underlyings(self) -> Array:
        """For each asset ``(M, n)``, a number that it shares with other futures on its commodity."""
        return np.broadcast_to(np.arange(float(self.spot.shape[1])), self.spot.shape)

    def input_correlation(self, assets: Indices, times: Array) -> Array:
        """The correlation ``(M,)`` that is stated for two assets ``(M, 2)`` which fix at `times`."""
        return self.correlation[np.arange(len(assets)), assets[:, 0], assets[:, 1]]

    @abstractmethod
    def _local_forwards(self, times: Array, rate: Array) -> Array:
        """Forwards ``(M, n, d)`` in the assets' own currency, whose `rate` is as `zero_rates` gives."""

    @abstractmethod
    def _local_covariance(self, times: Array) -> Array:
        """Covariance ``(M, n, d, n, d)`` of the Gaussian part in the assets' own currency; a new array."""

    @abstractmethod
    def _exposure(self, times: Array) -> Array:
        """Covariance of asset i at fixing j with its own Brownian motion at fixing l, ``(M, n, d, d)``."""

    def forwards(self, times: Array) -> Array:
        """Expected value ``(M, n, d)`` of each fixing and its shift, in the strike's currency."""
        if self.fx == "none":
            return self._local_forwards(times, self.zero_rates(times))
        local = self._local_forwards(times, self.foreign_rate[:, None])
        if self.fx == "quanto":
            return local * np.exp(-np.einsum("mijj->mij", self._fx_covariance(times)))
        if self.fx == "composite":
            growth = np.exp((self.zero_rates(times) - self.foreign_rate[:, None]) * times)
            return local * (self.fx_spot[:, None] * growth)[:, None, :]
        return local

    def constant_forwards(self) -> Array | None:
        """The forwards ``(M, n)``, if they are the same at all times."""
        return None

    def weighted_forwards(self, weights: Array, times: Array) -> Array:
        """The signed forwards ``(M, N)`` of the terms of an average over the fixings."""
        terms = self.forwards(times) * (weights / times.shape[1])[:, :, None]
        return np.ascontiguousarray(terms.reshape(len(weights), -1))

    def covariance(self, times: Array) -> Array:
        """``C``, of shape ``(M, N, N)``."""
        cov = self._local_covariance(times)
        if self.fx == "composite":
            cross = self._fx_covariance(times)[:, :, :, None, :]
            own = self.fx_volatility[:, None, None] ** 2 * overlap(times)
            cov += cross + cross.transpose(0, 3, 4, 1, 2) + own[:, None, :, None, :]
        n_markets, n_assets, n_fixings = cov.shape[:3]
        return np.ascontiguousarray(cov.reshape(n_markets, n_assets * n_fixings, n_assets * n_fixings))

    def covariance_of(self, assets: Indices, times: Array) -> Array:
        """``C`` of some assets ``(N,)``, each at its own times ``(M, N)``. Overridden only for speed."""
        covariance = np.empty((*times.shape, len(assets)))
        for m, own in enumerate(times):
            grid, steps = np.unique(own, return_inverse=True)
            nodes = assets * len(grid) + steps
            covariance[m] = self.take(slice(m, m + 1)).covariance(grid[None])[0][np.ix_(nodes, nodes)]
        return covariance

    def spot_slopes(self, times: Array) -> tuple[Array, Array]:
        """``F'/F`` and ``F''/F``, ``(M, n, d)``, of each forward ``F`` in its asset's `spot`."""
        # A forward is a power of its spot: 1 under GBM, less under mean reversion.
        power = np.log2(self.replace(spot=2 * self.spot).forwards(times) / self.forwards(times))
        first = power / self.spot[:, :, None]
        return first, first * (power - 1) / self.spot[:, :, None]

    def discount(self, maturity: Array) -> Array:
        """Today's domestic value ``(M,)`` of one unit of payoff."""
        if self.fx == "flexo":
            return self.fx_spot * np.exp(-self.foreign_rate * maturity)
        rate = self.rate if self.rate_curve is None else self.zero_rates(maturity[:, None])[:, 0]
        factor = np.exp(-rate * maturity)
        return self.fx_spot * factor if self.fx == "quanto" else factor

    def _fx_covariance(self, times: Array) -> Array:
        scale = self.fx_correlation * self.fx_volatility[:, None]
        return scale[:, :, None, None] * self._exposure(times)


def _depth(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + (_depth(value[0]) if value else 0)
    return getattr(value, "ndim", 0)


def overlap(times: Array) -> Array:
    """Covariance ``(M, d, d)`` of a Brownian motion at the fixings."""
    return np.minimum(times[:, :, None], times[:, None, :])
