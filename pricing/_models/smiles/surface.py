"""One asset's fitted smiles, expiry by expiry."""

import functools
import hashlib
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing._fields import lazy
from pricing._models.smiles.fit import Neighbour, crosses, fit
from pricing._models.smiles.quotes import Expiry, Smile
from pricing._models.smiles.shapes import G, log_prices, score_at
from pricing._models.smiles.svi import svi_shape, total_variance
from pricing._types import Array, InputError

POOR_FIT = 0.005, 0.015
"""The RMS and the largest miss that need no warning, at volatilities up to 30%; above, in proportion."""

NOMINAL_RANGE = 4.0
"""Where a smile has no quotes, the at-the-money standard deviations that stand for their range."""


@dataclass(frozen=True, eq=False)
class Slice:
    """The smile of one expiry. Its quotes, if it has any, are in the order of their log strikes."""

    label: str
    years: float
    curve: Array
    log_strikes: Array
    quotes: Array

    def volatility(self, log_strikes: Array) -> Array:
        return np.sqrt(total_variance(self.curve, log_strikes) / self.years)

    @lazy
    def variance(self) -> float:
        """The total variance at the money."""
        return float(total_variance(self.curve, np.zeros(1))[0])

    @lazy
    def shape(self) -> Array:
        return svi_shape(*self.curve)

    @lazy
    def table_error(self) -> float:
        """By what share the shape's table misses the forward, which it does where a density is not smooth."""
        stdev = np.sqrt(self.variance)
        return abs(log_prices(self.shape, stdev)[G // 2, 0] - stdev * self.shape[G // 2, 0])

    @lazy
    def misses(self) -> Array:
        """Fitted less quoted volatilities."""
        return self.volatility(self.log_strikes) - self.quotes

    @lazy
    def quoted_range(self) -> tuple[float, float]:
        """The lowest and the highest log strike."""
        if len(self.quotes):
            return self.log_strikes[0], self.log_strikes[-1]
        return -NOMINAL_RANGE * self.variance**0.5, NOMINAL_RANGE * self.variance**0.5

    @lazy
    def quoted_scores(self) -> tuple[float, float]:
        """The normal scores of the lowest and the highest quote; unlimited if there is none."""
        if not len(self.quotes):
            return -math.inf, math.inf
        low, high = (score_at(self.shape, k / self.variance**0.5) for k in self.quoted_range)
        return low, high


@dataclass(frozen=True, eq=False)
class Surface:
    """The slices of one asset, in the order of their expiries."""

    name: str
    slices: tuple[Slice, ...]
    identity: float  # a hash of what was given

    @lazy
    def years(self) -> Array:
        return np.array([each.years for each in self.slices])

    @lazy
    def volatilities(self) -> Array:
        """At the money."""
        return np.sqrt([each.variance / each.years for each in self.slices])

    def relative_variance(self, times: Array, log_strikes: Array) -> Array:
        """``w(k) / w(0)``, with total variance linear in time at each strike, and flat beyond the quotes."""
        at_strike, at_the_money = np.zeros((2, *log_strikes.shape))
        for each, unit in zip(self.slices, np.eye(len(self.slices)), strict=True):
            if (weights := np.interp(times, self.years, unit)).any():
                at_strike += weights * total_variance(each.curve, np.clip(log_strikes, *each.quoted_range))
                at_the_money += weights * each.variance
        return at_strike / at_the_money

    @lazy
    def warnings(self) -> list[str]:
        """Of poor fits, and of SVI parameters whose expiries cross."""
        found = []
        for each in self.slices:
            if each.table_error > 1e-5:
                found.append(
                    f"smile: {each.label} is close to an arbitrage, so that its own options are repriced "
                    f"only to about {each.table_error:.0e} of the forward"
                )
            if len(each.quotes):
                sizes = np.abs(each.misses)
                rms, worst, level = np.sqrt(np.mean(sizes**2)), sizes.argmax(), np.median(each.quotes)
                if (np.array([rms, sizes[worst]]) > np.multiply(POOR_FIT, max(level / 0.3, 1.0))).any():
                    found.append(
                        f"smile: {each.label} is fitted poorly: its quotes are missed by {100 * rms:.2g} "
                        f"volatility points in RMS, and by {100 * sizes[worst]:.2g} at a strike of "
                        f"{math.exp(each.log_strikes[worst]):.0%} of the forward. The fit is free of "
                        "arbitrage, so look for a wrong or stale quote"
                    )
        for early, late in itertools.pairwise(self.slices):
            k = np.linspace(*early.quoted_range, 81)
            if (total_variance(late.curve, k) < (1 - 1e-3) * total_variance(early.curve, k)).any():
                found.append(
                    f"smile: {late.label} has less total variance than {early.label} at some strikes, "
                    "which is a calendar arbitrage; the SVI parameters are used as given"
                )
        return found

    def pictured(self) -> list[dict[str, Any]]:
        """For each expiry its quotes and their fit, and the line of the fit, all by strike / forward."""
        entries = []
        for each in self.slices:
            low, high = each.quoted_range
            margin = max(0.15 * (high - low), 0.25 * math.sqrt(each.variance))
            line = np.linspace(low - margin, high + margin, 41)
            numbers = {
                "moneyness": np.exp(each.log_strikes),
                "quoted": each.quotes,
                "fitted": each.quotes + each.misses,
                "line_moneyness": np.exp(line),
                "line": each.volatility(line),
                "atm": np.sqrt(each.variance / each.years),
            }
            entries.append(
                {"label": each.label} | {key: np.round(x, 6).tolist() for key, x in numbers.items()}
            )
        return entries


@functools.lru_cache(maxsize=1024)
def fitted(smile: Smile, forwards: tuple[float, ...] = (), shift: float = 0.0) -> Surface:
    """The surface of a smile whose expiries are in years. Quotes by strike need each expiry's forward."""
    given = itertools.zip_longest(smile.expiries, forwards, fillvalue=1.0)
    slices = [_unfitted(smile.at(expiry), expiry, forward, shift) for expiry, forward in given]  # type: ignore[arg-type, union-attr]
    for early, late in itertools.pairwise(slices):
        _check_order(early, late)
    # Backwards, each expiry stays under the next where that one is quoted. Forwards, the wings that no
    # quote holds down are lifted over those of the expiry before.
    for i in reversed(range(len(slices))):
        later = slices[i + 1 :]
        slices[i] = _refitted(
            slices[i], Neighbour(later[0].curve, True, *later[0].quoted_range) if later else None
        )
    for i in range(1, len(slices)):
        if crosses(slices[i - 1].curve, slices[i].curve):
            slices[i] = _refitted(slices[i], Neighbour(slices[i - 1].curve, False))
        _check_order(slices[i - 1], slices[i], noise=1e-12)
    numbers = [(each.time, each.points, each.values) for each in smile.expiries]
    identity = int.from_bytes(hashlib.sha256(repr(numbers).encode()).digest()[:6])
    return Surface(f"{smile.name} {smile.contract}".strip(), tuple(slices), float(identity))


def _unfitted(label: str, expiry: Expiry, forward: float, shift: float) -> Slice:
    """The slice of SVI parameters, or else a flat one at the quotes' rough level at the money."""
    if not expiry.time > 0:
        raise InputError("smile", f"{label} does not expire after today: remove its rows")
    values = np.array(expiry.values)
    if not expiry.points:
        return Slice(label, expiry.time, values, np.zeros(0), np.zeros(0))
    k = expiry.log_strikes(forward, shift)
    if not np.isfinite(k).all():
        raise InputError("smile", f"{label} has a strike that is not positive: remove it, or give a shift")
    order = np.argsort(k, kind="stable")
    k, values = k[order], values[order]
    variance = np.interp(0.0, k, values) ** 2 * expiry.time
    if max(k[0], -k[-1]) > 3 * variance**0.5:
        raise InputError(
            "smile",
            f"{label} is quoted only at {math.exp(k[0]):.3g} to {math.exp(k[-1]):.3g} times its forward, far "
            "from the money: check the strikes' unit. Write moneyness as 90% and deltas as 25P",
        )
    return Slice(label, expiry.time, np.array([variance, 0.0, 0.0, 0.0, 1.0]), k, values)


def _refitted(given: Slice, neighbour: Neighbour | None) -> Slice:
    if not len(given.quotes):
        return given
    curve = fit(given.log_strikes, given.quotes**2 * given.years, given.years, neighbour)
    return Slice(given.label, given.years, curve, given.log_strikes, given.quotes)


def _check_order(early: Slice, late: Slice, noise: float = 0.05) -> None:
    if late.years == early.years:
        raise InputError("smile", f"{early.label} and {late.label} are one expiry: write it in one way")
    if late.variance < (1 - noise) * early.variance:
        raise InputError(
            "smile",
            f"the total variance at the money falls from {early.label} to {late.label}, which no process "
            f"allows: the later volatility must be at least {(early.variance / late.years) ** 0.5:.4g}. "
            "If these are options on different futures, give commodity and contract instead",
        )
