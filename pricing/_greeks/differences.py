"""The Greeks of any method: its closed forms where it has them, and otherwise differences of its prices."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pricing._greeks.bumps import STEP, bumped, check_names, room, scale, shape_of, spread_of
from pricing._greeks.gaussian import gaussian_greeks
from pricing._greeks.stencil import derivatives, sampled_derivatives
from pricing._method import Method
from pricing._terms.batch import Batch
from pricing._terms.strip import mean_of, parts_of
from pricing._types import Array, Mask

NO_GREEK = (
    "the price has no derivative there (as at the money with no time or volatility left), "
    "or a singular correlation matrix cannot be shifted either way"
)
SAMPLED_STEP = 0.05
"""A wider share of the scale for a sample mean, whose second difference counts the paths within a step."""
LEAST_CORRELATION_ROOM = 1e-6


def sensitivities(
    method: Method,
    batch: Batch,
    settings: Mapping[str, Any],
    names: Iterable[str],
    centre: Array | None = None,
) -> dict[str, Array]:
    """The named Greeks of the discounted calls and puts, NaN where there is no price or no derivative.

    Each is ``(M, K)``, followed by one axis of assets if it is per asset and by two if it is a matrix.
    `centre` is the batch's own prices, if the caller has them already.
    """
    names = check_names(names)
    if batch.strip is not None:
        parts = [sensitivities(method, part.batch, settings, names) for part in parts_of(batch)]
        found = {
            name: mean_of(batch, (each[name] for each in parts), len(shape_of(batch, name)) - 2)
            for name in names
        }
        unpriced = np.isnan(method.quote(batch, settings).values if centre is None else centre)
        for values in found.values():
            values[unpriced] = np.nan
        return found
    centre = method.quote(batch, settings).values if centre is None else centre
    priced = np.isfinite(centre)
    found = {name: np.full(shape_of(batch, name), np.nan) for name in names}
    markets = priced.any(axis=1)
    if not names or not markets.any():
        return found
    if not markets.all():
        batch, centre, priced = batch.take(markets), centre[markets], priced[markets]
    with np.errstate(all="ignore"):
        known = _closed_forms(method, batch, settings, names)
        differences = _Differences(
            lambda moved: method.quote(moved, settings).values, batch, centre, method.sampled
        )
        for name in names:
            values = np.array(known[name]) if name in known else np.full(shape_of(batch, name), np.nan)
            missing = ~np.isfinite(values)
            missing[~priced] = False
            if missing.any():
                values = np.where(missing, differences.greek(name), values)
            values[~priced] = np.nan
            found[name][markets] = np.where(np.isfinite(values), values, np.nan)
    return found


def _closed_forms(
    method: Method, batch: Batch, settings: Mapping[str, Any], names: tuple[str, ...]
) -> dict[str, Array]:
    if batch.closed_form:
        return {} if method.needs is None else gaussian_greeks(batch, names)
    if method.analytic is None or settings.keys() & {"matched", "smile"}:
        return {}
    return method.analytic(batch, names, **settings)


class _Differences:
    """Differences of one method's prices on one batch. Delta and the gammas share their bumped prices."""

    def __init__(self, quote: Callable[[Batch], Array], batch: Batch, centre: Array, sampled: bool) -> None:
        self.quote, self.batch, self.centre, self.sampled = quote, batch, centre, sampled
        self.share = SAMPLED_STEP if sampled else STEP
        width, notional = spread_of(batch)
        rounding = 1e-5 * (notional[:, None] + np.abs(batch.strikes)) + 1e-300
        self.width = np.maximum(width[:, None], rounding) * batch.discount[:, None]

    def greek(self, name: str) -> Array:
        n_assets = self.batch.n_assets
        if name in ("delta", "gamma"):
            return self._by_spot[name == "gamma"]
        if name == "gamma_matrix":
            return self._gamma_matrix()
        steps = self._steps(name.removesuffix("_matrix"))
        if name == "vega":
            return np.stack([self._slope(name, i, steps[:, i]) for i in range(n_assets)], axis=-1)
        if name != "cega_matrix":
            return self._slope(name, None, steps)
        matrix = np.zeros(shape_of(self.batch, name))
        for i, j in itertools.combinations(range(n_assets), 2):
            matrix[:, :, i, j] = matrix[:, :, j, i] = self._slope("cega", (i, j), steps)
        return matrix

    def _steps(self, name: str) -> Array:
        return self.share * scale(self.batch, name)

    @cached_property
    def _by_spot(self) -> tuple[Array, Array]:
        steps = self._steps("delta")
        pairs = [self._along("delta", {i: steps[:, i]}) for i in range(self.batch.n_assets)]
        first, second = (np.stack(each, axis=-1) for each in zip(*pairs, strict=True))
        return first / steps[:, None], second / steps[:, None] ** 2

    def _gamma_matrix(self) -> Array:
        steps, gamma = self._steps("delta"), self._by_spot[1]
        own = gamma * steps[:, None] ** 2
        matrix = np.zeros(shape_of(self.batch, "gamma_matrix"))
        np.einsum("mkii->mki", matrix)[...] = gamma
        for i, j in itertools.combinations(range(self.batch.n_assets), 2):
            both = 4 * self._along("delta", {i: steps[:, i] / 2, j: steps[:, j] / 2})[1]
            cross = (both - own[:, :, i] - own[:, :, j]) / (2 * steps[:, i] * steps[:, j])[:, None]
            matrix[:, :, i, j] = matrix[:, :, j, i] = cross
        return matrix

    def _slope(self, name: str, index: Any, step: Array) -> Array:
        down, up = room(self.batch, name, index)
        if name == "cega":
            widest = np.maximum(down, up)
            step = np.where(widest > LEAST_CORRELATION_ROOM, np.minimum(step, widest / 64), np.nan)
        return self._along(name, {index: step}, down / step, up / step)[0] / step[:, None]

    def _along(
        self, name: str, steps: dict[Any, Array], down: Any = np.inf, up: Any = np.inf
    ) -> tuple[Array, Array]:
        """Both derivatives per step, with room for `down` and `up` steps."""

        def prices(cells: Mask, multiple: float) -> Array:
            markets = cells.any(axis=1) & (abs(multiple) <= (up if multiple > 0 else down))
            values = np.full(self.centre.shape, np.nan)
            if markets.any():
                moved = self.batch if markets.all() else self.batch.take(markets)
                for index, step in steps.items():
                    moved = bumped(moved, name, index, multiple * step[markets])
                values[markets] = self.quote(moved)
            return values

        priced = np.isfinite(self.centre)
        if self.sampled:
            return sampled_derivatives(prices, self.centre, priced)
        return derivatives(prices, self.centre, priced, self.width)
