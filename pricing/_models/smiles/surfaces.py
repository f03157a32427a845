"""The smiles of every asset in every market of a batch, before and after their fit."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from pricing._models.curves import FAR, Curve
from pricing._models.smiles.quotes import Smile
from pricing._models.smiles.shapes import FLAT, G
from pricing._models.smiles.surface import Surface
from pricing._numerics.compiled import kernel
from pricing._types import Array, Indices


@dataclass(frozen=True, eq=False)
class Smiles:
    """Smiles as given. `index`, ``(n,)`` or ``(M, n)``, is each asset's place among the `members`, or -1.

    `scale` multiplies the volatilities of the members and leaves all shapes as they are, those of SSVI too.
    """

    members: tuple[Smile, ...]
    index: Indices
    scale: Any = 1.0


class _Slices(NamedTuple):
    """The slices of all surfaces, end to end. One more, the last, is flat and serves the index -1."""

    starts: Indices
    stops: Indices
    years: Array
    shapes: Array
    quoted_scores: Array


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Stacked and fitted `Smiles`."""

    members: tuple[Surface, ...] = field(compare=False)
    slices: _Slices = field(compare=False, repr=False)
    index: Indices = field(compare=False)  # (M, n)
    identity: Array  # (M, n): what tells a smile from others; 0 where there is none
    scale: Array  # (M, n)

    @classmethod
    def of(cls, members: tuple[Surface, ...], index: Indices, scale: Array) -> Self:
        slices = [each for surface in members for each in surface.slices]
        counts = np.array([*(len(surface.slices) for surface in members), 1])
        joined = _Slices(
            np.cumsum(counts) - counts,
            np.cumsum(counts),
            np.array([*(each.years for each in slices), FAR]),
            np.array([*(each.shape for each in slices), FLAT]),
            np.array([*(each.quoted_scores for each in slices), (-np.inf, np.inf)]),
        )
        identity = np.array([*(surface.identity for surface in members), 0.0])[index]
        return cls(members, joined, index, identity, scale)

    def __getitem__(self, rows: Any) -> Self:
        return dataclasses.replace(
            self, index=self.index[rows], identity=self.identity[rows], scale=self.scale[rows]
        )

    def stacked(self, *shape: int) -> Self:
        """One market's, or those of as many markets as the `shape` has, at that shape."""
        keys = ("index", "identity", "scale")
        parts: dict[str, Any] = {key: np.broadcast_to(getattr(self, key), shape) for key in keys}
        return dataclasses.replace(self, **parts)

    def used(self) -> list[Surface]:
        return [self.members[place] for place in np.unique(self.index) if place >= 0]

    def blended(self, tables: Array, assets: Indices, times: Array) -> Array:
        """Of `tables` ``(S, ...)``, one for each slice, those ``(M, N, ...)`` of some assets at their times.

        They are linear in time between two expiries, as the variance is, and the nearest one's outside.
        """
        out, slices = np.empty((*times.shape, *tables.shape[1:])), self.slices
        surfaces = self.index[:, assets].ravel()
        _blend(
            tables.reshape(len(tables), -1),
            slices.years,
            slices.starts[surfaces],
            slices.stops[surfaces],
            np.ravel(times).copy(),
            out.reshape(times.size, -1),
        )
        return out

    def shapes(self, assets: Indices, times: Array) -> Array:
        return self.blended(self.slices.shapes, assets, times)

    def quoted_scores(self, assets: Indices, times: Array) -> Array:
        """The scores ``(M, N, 2)`` between which some assets are quoted: none, well after the last expiry."""
        limits = self.blended(self.slices.quoted_scores, assets, times)
        last = self.slices.years[self.slices.stops[self.index[:, assets]] - 1]
        limits[(times > 1.25 * last + 7 / 365) & np.isfinite(limits[:, :, 0])] = np.inf, -np.inf
        return limits

    def furthest(self, assets: Indices, times: Array) -> Array:
        """The value ``(M, N)`` of the `shapes` at the highest score."""
        return self.blended(self.slices.shapes[:, G - 1, 0].copy(), assets, times)

    def volatility_curve(self, others: Curve) -> Curve:
        """The stacked curve of the at-the-money volatilities, with `others` for assets that have no smile.

        A market's times are its own, followed by at least one that is `FAR`, so that its numbers are the same
        beside markets that have more times.
        """
        keys = np.hstack([self.index, others.times])
        _, firsts, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        own = [
            np.unique(np.concatenate([others.times[m], *(each.years for each in self[m].used())]))
            for m in firsts
        ]
        own = [years[years < FAR] for years in own]
        width = max(map(len, own)) + 1
        times, values = np.empty((len(keys), width)), np.empty((*self.index.shape, width))
        for kind, (first, years) in enumerate(zip(firsts, own, strict=True)):
            rows = kinds.ravel() == kind
            points: Array = np.append(years, FAR + np.arange(width - len(years)))
            times[rows] = points
            for asset, place in enumerate(self.index[first]):
                if place < 0:
                    values[rows, asset] = _resampled(others.times[first], others.values[rows, asset], points)
                else:
                    surface = self.members[place]
                    at_points = _resampled(surface.years, surface.volatilities[None], points)
                    values[rows, asset] = self.scale[rows, asset, None] * at_points
        return Curve(times, values)


def _resampled(times: Array, volatilities: Array, points: Array) -> Array:
    """Implied volatilities ``(M, p)`` at other times: linear in total variance, and flat outside."""
    points = np.clip(points, times[0], times[-1])
    after = np.searchsorted(times, points)
    before, totals = np.maximum(after - 1, 0), volatilities**2 * times
    weight = (times[after] - points) / np.where(after > before, times[after] - times[before], 1.0)
    between = np.sqrt((totals[:, after] + weight * (totals[:, before] - totals[:, after])) / points)
    return np.where(weight == 0, volatilities[:, after], between)


@kernel
def _blend(tables: Array, years: Array, starts: Indices, stops: Indices, times: Array, out: Array) -> None:
    for k in range(len(times)):
        early = starts[k]
        while early + 1 < stops[k] and years[early + 1] <= times[k]:
            early += 1
        if early + 1 == stops[k] or times[k] <= years[early]:
            for i in range(out.shape[1]):
                out[k, i] = tables[early, i]
        else:
            weight = (times[k] - years[early]) / (years[early + 1] - years[early])
            for i in range(out.shape[1]):
                out[k, i] = (1.0 - weight) * tables[early, i] + weight * tables[early + 1, i]
