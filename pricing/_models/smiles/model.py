"""Smiles on a lognormal market: each price has the law of its smile, and a Gaussian copula joins them."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pricing._fields import lazy, per_asset, require
from pricing._input.dates import Calendar
from pricing._input.labels import counted, labelled
from pricing._models.base import Model
from pricing._models.curves import FAR, Curve
from pricing._models.law import Offer
from pricing._models.smiles.quotes import Smile, smiles_of
from pricing._models.smiles.shapes import FLAT, REACH, G
from pricing._models.smiles.surface import NOMINAL_RANGE, Surface, fitted
from pricing._models.smiles.surfaces import Smiles, Surfaces
from pricing._models.smiles.svi import ssvi, tabulate
from pricing._types import Array, Indices, InputError, Mask, Numbers, suggest

FURTHEST = REACH**2 / 2 - 16
"""The highest log price at the highest score that leaves about 1e-7 of the mean beyond it."""

_LEAST_CONVEXITY = 1e-9  # below which a smile is flat to rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class WithSmiles(Model):
    """A model whose assets may have smiles. Its covariance is that of their at-the-money volatilities.

    Parameters
    ----------
    smile
        Instead of `volatility`, which then serves just the assets without one: a DataFrame or a list of rows.
        A row names an ``asset`` and an ``expiry``, and has a ``volatility`` at a ``strike``, ``moneyness``
        (strike / forward) or forward ``delta``; or volatilities under headings such as ``25P``, ``ATM``,
        ``90%`` or ``105``; or the raw SVI parameters ``a``, ``b``, ``rho``, ``m`` and ``sigma``.
    smile_skew, smile_convexity
        One number, or one per asset: the SSVI smile around `volatility` with this correlation parameter, and
        this curvature times the standard deviation at the asset's last fixing. It is flat at convexity 0, and
        needs ``convexity^2 (1 + |skew|) <= 4``.
    """

    smile: Any = None
    smile_skew: Numbers = per_asset(None, low=-0.99, high=0.99)
    smile_convexity: Numbers = per_asset(None, low=0, high=2)

    offers = Offer.SCORE_MAP
    switches = ("smile", "smile_convexity")
    expense = 4.0

    def __post_init__(self) -> None:
        if self.smile is None and self.smile_skew is None and self.smile_convexity is None:
            return super().__post_init__()
        vars(self).update({key: 0.0 for key in ("smile_skew", "smile_convexity") if vars(self)[key] is None})
        if self.smile is None or isinstance(self.smile, Smiles):
            super().__post_init__()
        else:
            self._take_smiles()
        free = self.smile_convexity**2 * (1 + np.abs(self.smile_skew)) <= 4 + 1e-12
        reason = "may give a negative density: keep smile_convexity^2 (1 + |smile_skew|) at most 4"
        require("smile_convexity", free, 1, reason)
        if self.fx in ("quanto", "composite") and (self.smile is not None or np.any(self.smile_convexity)):
            mend = (
                "a smile does not say how the exchange rate moves with the price; give a volatility instead"
            )
            raise InputError("fx", f"{self.fx!r} cannot be used with a smile: {mend}")

    def _take_smiles(self) -> None:
        """Check the other parameters, and find each asset's smile among the rows."""
        given, members = vars(self), smiles_of(self.smile)
        quoted = [each.name for each in members]
        if any(each.contract for each in members):
            raise InputError("smile", "names a contract, which needs futures: give asset and expiry instead")
        stated = [key for key in ("volatility", "volatility_curve") if given[key] is not None]
        given["smile"] = None
        if "volatility_curve" not in stated:
            given["volatility"] = self._with_placeholders(quoted) if stated else 0.0
        super().__post_init__()
        if self._labels and self._labels.leader == "volatility" and self._labels.bare:
            reason = "has no labels, so the assets' order is unknown: label it, or give names"
            raise InputError(self._labels.bare[0], reason)
        n_assets = next(iter(self.extents[1].values()), len(quoted))
        if self.names is None and not all(name.isdigit() for name in quoted):
            if n_assets != len(quoted):
                mend = "give the model names, so that they can be told from the others"
                raise InputError("smile", f"is for {len(quoted)} of {n_assets} assets: {mend}")
            given["names"] = tuple(quoted)
        names = self.names or [str(number) for number in range(n_assets)]
        for name in quoted:
            if name not in names:
                raise InputError("smile", f"the asset {name!r} is unknown; {suggest(name, names)}")
        bare = [name for name in names if name not in quoted]
        if bare and not stated:
            raise InputError("volatility", f"is missing for {bare[0]}, which has no smile: give it either")
        if not bare and (stated or np.any(self.smile_convexity)):
            key = stated[0] if stated else "smile_convexity"
            raise InputError(key, "cannot be given when every asset has a smile: remove one of them")
        index = np.array([quoted.index(name) if name in quoted else -1 for name in names])
        given["smile"] = Smiles(members, index)
        del given["extents"]

    def _with_placeholders(self, quoted: list[str]) -> Any:
        """`volatility`, and if it is labelled, with a zero for each asset that has a smile instead."""
        labels = labelled("volatility", self.volatility, 1)[0]
        if labels is None or counted(labels) or getattr(self.volatility, "ndim", 1) > 1:
            return self.volatility
        given = {str(label): value for label, value in self.volatility.items()}
        nothing = np.zeros(np.shape(next((given[label] for label in labels if label not in quoted), 0.0)))
        given |= dict.fromkeys(quoted, nothing.tolist())
        prices = getattr(self, "forward", None) if self.spot is None else self.spot
        order = labelled("spot", prices, 1)[0] or ()
        return {label: given[label] for label in order if label in given} | given

    @lazy
    def extents(self) -> tuple[dict[str, int], dict[str, int]]:
        markets, assets = Model.extents.compute(self)  # type: ignore[attr-defined]
        if self.smile is not None:
            assets["smile"] = self.smile.index.shape[-1]
            if self.smile.index.ndim == 2:
                markets["smile"] = len(self.smile.index)
        return markets, assets

    @lazy
    def dated(self) -> list[str]:
        curves: list[str] = Model.dated.compute(self)  # type: ignore[attr-defined]
        if isinstance(self.smile, Smiles) and any(each.dated for each in self.smile.members):
            return [*curves, "smile"]
        return curves

    def on(self, calendar: Calendar) -> Self:
        if "smile" not in self.dated:
            return super().on(calendar)
        members = tuple(each.on(calendar) for each in self.smile.members)
        return self.replace(smile=dataclasses.replace(self.smile, members=members)).on(calendar)

    def stacked(self, n_markets: int, n_assets: int) -> Self:
        full = super().stacked(n_markets, n_assets)
        if self.smile is None:
            return full
        if isinstance(self.smile, Surfaces):
            return full.replace(smile=self.smile.stacked(n_markets, n_assets))
        surfaces = full._fitted(self.smile)
        convexity = np.where(surfaces.index < 0, full.smile_convexity, 0.0)
        return full._at_the_money(surfaces).replace(smile=surfaces, smile_convexity=convexity)

    def _fitted(self, smiles: Smiles) -> Surfaces:
        """Each distinct smile is fitted once, and one that is quoted by strike once for each forward."""
        given = np.broadcast_to(smiles.index, self.spot.shape)
        index = np.full(given.shape, -1)
        members: list[Surface] = []
        for place in np.unique(given[given >= 0]):
            markets, assets = np.nonzero(given == place)
            smile = smiles.members[place]
            if any(each.time is None for each in smile.expiries):
                raise InputError("smile", f"a row of {smile.name} has no expiry: give a date, or years")
            keys = self._strike_scales(smile, markets, assets)
            for key in np.unique(keys, axis=0) if keys.size else keys[:1]:
                same = (keys == key).all(axis=1)
                index[markets[same], assets[same]] = len(members)
                try:
                    members.append(fitted(smile, tuple(key[1:].tolist()), *key[:1].tolist()))
                except InputError as error:
                    at_fault = (index == len(members)).any(axis=1)
                    raise InputError(error.key, error.reason, None if at_fault.all() else at_fault) from None
        return Surfaces.of(tuple(members), index, np.broadcast_to(smiles.scale, given.shape).astype(float))

    def _strike_scales(self, smile: Smile, markets: Indices, assets: Indices) -> Array:
        """For some assets with this smile, a row of the shift and each expiry's forward, if it needs them."""
        if not any(each.by_strike for each in smile.expiries):
            return np.zeros((len(markets), 0))
        times = np.tile([each.time for each in smile.expiries], (len(self.spot), 1))
        shifts = np.zeros(self.spot.shape) if self.shifts is None else self.shifts
        return np.column_stack([shifts[markets, assets], self.forwards(times)[markets, assets]])

    def _at_the_money(self, surfaces: Surfaces) -> Self:
        """A copy in which the assets that have a smile have its at-the-money volatilities."""
        if not surfaces.members:
            return self
        others = getattr(self, "volatility_curve", None)
        others = others or Curve(np.full((len(self.spot), 1), FAR), self.volatility[:, :, None])
        return self.replace(volatility=None, volatility_curve=surfaces.volatility_curve(others))

    def take(self, rows: Any) -> Self:
        part = super().take(rows)
        return part if self.smile is None else part.replace(smile=self.smile[rows])

    def smiled(self) -> Mask:
        """The assets ``(M, n)`` that have a smile."""
        curved = self.smile_convexity > _LEAST_CONVEXITY
        return curved if self.smile is None else curved | (self.smile.index >= 0)

    def lognormal(self) -> Mask:
        if self.smile_convexity is None:
            return np.ones(len(self.spot), dtype=bool)
        return np.asarray(~self.smiled().any(axis=1))

    def surfaces(self) -> list[Surface]:
        """The distinct fitted smiles of a stacked model."""
        return [] if self.smile is None else self.smile.used()

    def smile_warnings(self) -> list[str]:
        """Of a stacked model's poor fits, and of a skew that does nothing."""
        found = [warning for surface in self.surfaces() for warning in surface.warnings]
        if np.any(self.smile_skew) and not self.smile_convexity.any():
            found.append("smile_skew: has no effect while smile_convexity is 0; give that too, such as 1")
        return found

    def flat(self) -> Self:
        """The lognormal markets with the at-the-money volatilities."""
        return self.replace(smile=None, smile_skew=None, smile_convexity=None)

    def shapes(self, assets: Indices, times: Array, last: Array) -> Array:
        """The shapes ``(M, N, G, 2)`` of some assets at their times, given each one's `last` fixing."""
        if self.smile is None:
            shapes = np.tile(FLAT, (*times.shape, 1, 1))
        else:
            shapes = self.smile.shapes(assets, times)
        if self.smile_convexity is not None and self.smile_convexity.any():
            curved = self.smile_convexity[:, assets] > _LEAST_CONVEXITY
            variances = self._ssvi_variances(last)[:, assets]
            curved &= variances > 0
            keys = np.stack([variances, self.smile_skew[:, assets], self.smile_convexity[:, assets]], axis=2)
            distinct, which = np.unique(keys[curved], axis=0, return_inverse=True)
            tables = np.empty((len(distinct), G, 2))
            tabulate(ssvi(*distinct.T), tables)
            shapes[curved] = tables[which.ravel()]
        return shapes

    def relative_variances(self, assets: Indices, times: Array, last: Array, log_strikes: Array) -> Array:
        """The implied variances ``(M, N)`` of some assets at their strikes, over those at the money."""
        with np.errstate(all="ignore"):
            k = log_strikes / self._scales()[:, assets]
            k[np.isnan(k)] = 0.0
            skew, stdevs = self.smile_skew[:, assets], np.sqrt(self._ssvi_variances(last))[:, assets]
            x = self.smile_convexity[:, assets] * np.clip(k / stdevs, -NOMINAL_RANGE, NOMINAL_RANGE)
            ratios = np.where(np.abs(x) > 0, (1 + skew * x + np.sqrt(1 + 2 * skew * x + x * x)) / 2, 1.0)
        if self.smile is not None:
            index = self.smile.index[:, assets]
            for place in np.unique(index[index >= 0]):
                own = index == place
                ratios[own] = self.smile.members[place].relative_variance(times[own], k[own])
        return ratios

    def check_wings(self, last: Array) -> None:
        """Refuse wings so steep, at each asset's `last` fixing, that its law cannot be tabulated."""
        assets, variances = np.arange(last.shape[1]), self._variances(last)
        if self.smile is not None:
            fits = np.sqrt(variances) * self.smile.furthest(assets, last) <= FURTHEST
            reason = (
                "at the last fixing, the right wing is so steep that the price has no mean, or has it only "
                "from prices that never occur: quote a smile nearer to that fixing, or a flatter one"
            )
            require("smile", fits | (self.smile.index < 0), 1, reason)
        spread = self.smile_convexity * np.sqrt(self._ssvi_variances(last)) / 2
        left, right = spread * (1 - self.smile_skew), spread * (1 + self.smile_skew)
        # Far out, the log price is z^2 / (1 / sqrt(slope) + sqrt(slope) / 2)^2 on a wing with that slope.
        furthest = self._scales() * REACH**2 * right / (1 + right / 2) ** 2
        reason = "makes a wing too steep at so high a variance: lower it, the volatility or the maturity"
        require("smile_convexity", (np.maximum(left, right) < 2) & (furthest <= FURTHEST), 1, reason)

    def _scales(self) -> Array:
        return np.ones(self.spot.shape) if self.smile is None else self.smile.scale

    def _variances(self, times: Array) -> Array:
        """The at-the-money total variance ``(M, n)`` of each asset at a time of its own."""
        return np.einsum("mii->mi", self.covariance_of(np.arange(times.shape[1]), times))

    def _ssvi_variances(self, last: Array) -> Array:
        if not self.smile_convexity.any():
            return np.zeros(last.shape)
        return self._variances(last) / np.maximum(self._scales(), 1e-100) ** 2
