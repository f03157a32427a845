"""The ranges of ``[sample]`` and ``[search]``, as a map from the unit cube to parameters."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing import InputError
from pricing._for_sweep import Array, without_percent
from sweep._study import limits
from sweep._study.parameters.declared import INDEXED, LEG_SCALARS, MATRICES, parameter
from sweep._study.study_file.schema import Interval, Side, parse

FACTORS, FACTORS_FROM, GAIN = 3, 8, 1.1
"""From `FACTORS_FROM` assets on, correlations come from each asset's loadings on a few factors. Pairs drawn
one by one would be so far from a valid matrix that little of them is left once it is made valid. With the
`GAIN`, pairs reach the ends of their range and matrices the least eigenvalue allowed."""

MOST_PAIRED_ASSETS = 30


@dataclass(frozen=True)
class ParameterRange:
    """One parameter's range, and the keys that it sets: its own, or one for each of its elements."""

    key: str
    span: Side
    keys: tuple[str, ...]
    size: int = 0  # of the matrix, if the elements are correlations
    min_eigenvalue: float = 0.0

    @property
    def dimensions(self) -> int:
        return FACTORS * self.size if self.size >= FACTORS_FROM else len(self.keys)

    def values(self, unit: Array) -> NDArray[Any]:
        """The values ``(S, keys)`` at points ``(S, dimensions)`` of the unit cube."""
        span = self.span
        if parameter(self.keys[0]).whole:
            wider = span.model_copy(update={"stop": span.stop + 1})
            return np.clip(along(self.key, wider, unit), span.start, span.stop).astype(np.int64)
        if self.size >= FACTORS_FROM:
            loadings = 2 * unit.reshape(len(unit), self.size, FACTORS) - 1
            loadings /= np.maximum(np.linalg.norm(loadings, axis=2, keepdims=True), 1.0)
            products = (loadings @ loadings.mT)[:, *np.triu_indices(self.size, 1)]
            unit = np.clip(0.5 + 0.5 * GAIN * products, 0, 1)
        values = along(self.key, span, unit)
        return tidy(self._valid(values) if self.size else values, span)

    def _valid(self, pairs: Array) -> Array:
        """Each matrix, moved towards a constant one just as far as its least eigenvalue demands.

        Both ends of that line lie within the range, so the result does too, and no draw is lost.
        """
        n, floor, upper = self.size, self.min_eigenvalue + 1e-9, np.triu_indices(self.size, 1)
        clear = floor + 0.1 * (_best_eigenvalue(self.span, n) - floor)
        level = np.clip(pairs.mean(axis=1), (clear - 1) / (n - 1), 1 - clear)[:, None]
        away = np.zeros((len(pairs), n, n))
        away[:, *upper] = pairs - level
        slack = level[:, :, None] + (1 - floor - level[:, :, None]) * np.eye(n)
        # slack + t away is semi-definite while 1 + t e >= 0, for each eigenvalue e of away whitened by slack.
        whiten = np.linalg.inv(np.linalg.cholesky(slack))
        least = np.linalg.eigvalsh(whiten @ (away + away.mT) @ whiten.mT)[:, :1]
        return np.where(least >= -1, pairs, level + (pairs - level) / np.maximum(-least, 1.0))


@dataclass(frozen=True)
class Box:
    ranges: tuple[ParameterRange, ...]

    @classmethod
    def of(cls, table: Mapping[str, Any], n_assets: int) -> "Box":
        """From ranges by key, and perhaps ``min_eigenvalue``. `n_assets` is the study's largest basket."""
        spans = {key: _span(key, table[key]) for key in sorted(table) if key != "min_eigenvalue"}
        floor = table.get("min_eigenvalue", 0.0)
        if isinstance(floor, bool) or not isinstance(floor, int | float) or not 0 <= floor < 1:
            raise InputError("min_eigenvalue", f"must be a number from 0 to below 1, not {floor!r}")
        if "min_eigenvalue" in table and not any(key in MATRICES and s.each for key, s in spans.items()):
            raise InputError("min_eigenvalue", "needs correlation = { start = ..., stop = ..., each = true }")
        if "n_assets" in spans:
            n_assets = int(spans["n_assets"].stop)
        box = cls(tuple(_range(key, span, n_assets, floor) for key, span in spans.items()))
        keys = [key for each in box.ranges for key in each.keys]
        for key in spans:
            if keys.count(key) > 1:
                raise InputError(
                    key, "has a range of its own and one through each = true: remove one of them"
                )
        return box

    @property
    def dimensions(self) -> int:
        return sum(each.dimensions for each in self.ranges)

    def at(self, unit: Array) -> dict[str, NDArray[Any]]:
        """The values ``(S,)`` of every key at points ``(S, dimensions)`` of the unit cube."""
        return {
            key: np.ascontiguousarray(column)
            for each, values in self._values(unit)
            for key, column in zip(each.keys, values.T, strict=True)
        }

    def shares(self, unit: Array) -> Array:
        """Those values ``(S, keys)`` as shares of their ranges, in which distances are comparable."""
        shares = []
        for each, values in self._values(unit):
            scale = np.log if each.span.log else np.asarray
            low, high = scale([each.span.start, each.span.stop])
            shares.append((scale(values) - low) / (high - low))
        return np.concatenate(shares, axis=1)

    def _values(self, unit: Array) -> list[tuple[ParameterRange, NDArray[Any]]]:
        parts = np.split(unit, np.cumsum([each.dimensions for each in self.ranges])[:-1], axis=1)
        return [(each, each.values(part)) for each, part in zip(self.ranges, parts, strict=True)]


def _span(key: str, given: Any) -> Side:
    known, given = parameter(key), plain_numbers(key, given)
    if isinstance(given, list) and len(given) == 2:
        given = {"start": given[0], "stop": given[1]}
    if not isinstance(given, Mapping):
        raise InputError(key, "must be a range: [low, high], or { start = ..., stop = ..., log = true }")
    span = parse(Side, given, key)
    if span.each and (key not in INDEXED or key in LEG_SCALARS):
        raise InputError(key, "each = true is for a parameter with a value per asset or per pair")
    (parameter(_elements(key, 2)[0]) if span.each else known).check_axis(key, [span.start, span.stop])
    if span.start >= span.stop:
        raise InputError(key, "the range must run from low to high")
    return span


def _range(key: str, span: Side, n_assets: int, floor: float) -> ParameterRange:
    if not span.each:
        return ParameterRange(key, span, (key,))
    keys = _elements(key, min(n_assets, MOST_PAIRED_ASSETS + 1) if INDEXED[key] == 2 else n_assets)
    if not keys:
        raise InputError(key, f"each = true needs at least {INDEXED[key]} assets: give weights or n_assets")
    if INDEXED[key] == 2:
        limits.within(key, n_assets, MOST_PAIRED_ASSETS, "assets with each pair on its own")
    if key not in MATRICES:
        return ParameterRange(key, span, keys)
    if (best := _best_eigenvalue(span, n_assets)) <= floor + 1e-6:
        raise InputError(
            key, f"{n_assets} assets in this range have a least eigenvalue of {best:.3g} at best: widen it"
        )
    return ParameterRange(key, span, keys, n_assets, floor)


def _elements(key: str, n_assets: int) -> tuple[str, ...]:
    places = itertools.combinations(range(1, n_assets + 1), INDEXED[key])
    return tuple("_".join(map(str, (key, *place))) for place in places)


def _best_eigenvalue(span: Interval, n: int) -> float:
    """The greatest least eigenvalue of any matrix within a range: that of the constant one nearest zero."""
    level = min(max(0.0, span.start), span.stop)
    return min(1 - level, 1 + (n - 1) * level)


def plain_numbers(key: str, given: Any) -> Any:
    """A list or a range with text such as ``"30%"`` as numbers."""
    if isinstance(given, Mapping):
        return {name: without_percent(key, value) for name, value in given.items()}
    return without_percent(key, given)


def along(key: str, span: Interval, fraction: Array) -> Array:
    """The values that lie these fractions of the way through a range."""
    if not span.log:
        return span.start * (1 - fraction) + span.stop * fraction
    if span.start <= 0 or span.stop <= 0:
        raise InputError(key, "a geometric range needs a positive start and stop")
    return span.start * (span.stop / span.start) ** fraction


def tidy(values: Array, span: Interval) -> Array:
    """Round to 12 digits, so that a range's 0.3 is the 0.3 that a user types."""
    if not span.log:
        values = np.where(np.abs(values) < 1e-14 * max(abs(span.start), abs(span.stop)), 0.0, values)
    return np.reshape([float(f"{value:.12g}") for value in values.ravel().tolist()], values.shape)
