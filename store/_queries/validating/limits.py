"""A short rule on features, inside which a pricer meets a tolerance."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from store._errors import StoreError
from store._format.layout import COLUMN_DIMS, NO_QUOTE
from store._queries.scanning.features import CONTRACTS
from store._queries.scanning.groups import rounded
from store._queries.scanning.selection import Region
from store._queries.scanning.where import Where, holds
from store._queries.validating.check import PASS, UNDECIDED, Trial

CANDIDATES = ("total_volatility", "hedge", "moneyness", "maturity", "n_assets", "n_terms")
CONDITIONS = 3
LEVELS = 24  # thresholds that are tried on each side of a feature
FIT_SHARE = 0.5
LEAST_MARKETS, LEAST_INSIDE = 40, 10
GAIN = 0.02  # the share of scenarios that one more condition must add
CONFIDENCE = 0.95

Values = dict[str, NDArray[np.float64]]


def limits(
    dataset: xr.Dataset,
    pricer: str,
    tolerance: float,
    *,
    where: Where = None,
    quantity: str = "price",
    unit: str = "price",
    breach_share: float = 0.0,
) -> pd.DataFrame:
    """The widest rule of at most three conditions on features inside which a pricer meets `tolerance`.

    The rule is fitted on a random half of the markets and tested on the other half. A scenario is a breach
    unless it passes `check`; one without a quote is left out. The other arguments are those of `check`.

    Parameters
    ----------
    breach_share
        The share of breaches that the rule may hold where it is fitted, for prices with stray errors.

    Returns
    -------
    pandas.DataFrame
        The rows ``fit`` and ``test``, with their ``scenarios`` and ``markets``, how many of each are inside
        the rule (``covered``, ``covered_markets``), the ``breaches`` among those, the ``breached_markets``
        and the ``worst`` error. In ``attrs``: the ``rule``, as text that `where` takes; the ``bound`` that,
        with 95% confidence, the share of markets inside it with a breach does not exceed; and the ``ranges``
        of the features, beyond which nothing was tested. The rule is empty if no condition is needed, as
        the number of all ``breaches`` shows. It is None, and the frame has no rows, if there is no such rule
        or too little data; ``reason`` says which.
    """
    if not 0 <= breach_share < 0.5:
        raise StoreError(f"the share of breaches must be at least 0 and under 0.5, not {breach_share}")
    trial = Trial(dataset, pricer, tolerance, where, quantity, unit)
    sample = trial.sample([*CANDIDATES, "n_short"])
    judged, breaches = sample.attrs["judged"], sample.attrs["breaches"]
    sample = sample[sample["status"] != NO_QUOTE]
    values = {name: sample[name].to_numpy() for name in (*CANDIDATES, "n_short")}
    number, verdict, error = (sample[name].to_numpy() for name in ("number", "verdict", "error"))
    market = _markets(trial.scan.region, number)
    attrs = trial.attrs()
    attrs.update(rule=None, bound=math.nan, reason="", ranges=_ranges(values), breaches=breaches)
    attrs["confidence"] = CONFIDENCE
    if undecided := int((verdict == UNDECIDED).sum()):
        attrs["notes"].append(
            f"{undecided:,} {attrs['unit']} that the reference cannot decide count as breaches."
        )
    breach, markets = verdict != PASS, np.unique(market)
    fitted = np.random.default_rng(0).permutation(markets)[: round(FIT_SHARE * len(markets))]
    fit = np.isin(market, fitted)
    frame = pd.DataFrame()
    if len(markets) < LEAST_MARKETS:
        attrs["reason"] = (
            f"there is too little data: {len(markets):,} markets, and fitting and testing a rule "
            f"needs {LEAST_MARKETS}"
        )
    else:
        rule = _widest({name: column[fit] for name, column in values.items()}, breach[fit], breach_share)
        inside = holds(rule, values) & (rule is not None)
        if rule == [] and breaches > breach_share * judged:
            attrs["reason"] = (
                f"it is not within that in {breaches:,} of {judged:,} {attrs['unit']}, and too few of those "
                "are in the half of the data on which a rule is fitted"
            )
        elif min(len(np.unique(market[inside & part])) for part in (fit, ~fit)) < LEAST_INSIDE:
            attrs["reason"] = (
                f"no rule of up to {CONDITIONS} conditions keeps out the breaches and still covers "
                f"{LEAST_INSIDE} markets in each half of the data"
            )
        else:
            rows = [_record(market[part], inside[part], breach[part], error[part]) for part in (fit, ~fit)]
            frame = pd.DataFrame(rows, index=pd.Index(["fit", "test"], name="part"))
            attrs["rule"] = " and ".join(rule or ())
            attrs["bound"] = upper_bound(rows[1]["breached_markets"], rows[1]["covered_markets"])
    frame.attrs = attrs
    return frame


def upper_bound(hits: float, trials: float) -> float:
    """The one-sided Clopper-Pearson bound on a probability."""
    from scipy.special import betaincinv

    return float(betaincinv(hits + 1, trials - hits, CONFIDENCE)) if hits < trials else 1.0


def _markets(region: Region, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
    """A number for each scenario's market. A trade is one market, whatever the stresses on it."""
    market = np.zeros_like(numbers)
    for dim, at in region.places(numbers).items():
        if dim == "trade" or ("trade" not in region.dims and dim not in (*COLUMN_DIMS, "asset")):
            market = market * region.dataset.sizes[dim] + at
    return market


def _ranges(values: Values) -> dict[str, tuple[float, float]]:
    finite = {name: values[name][np.isfinite(values[name])] for name in CANDIDATES}
    return {name: (float(x.min()), float(x.max())) for name, x in finite.items() if len(x)}


def _record(
    market: NDArray[np.int64],
    inside: NDArray[np.bool_],
    breach: NDArray[np.bool_],
    error: NDArray[np.float64],
) -> dict[str, float]:
    return {
        "scenarios": len(market),
        "covered": int(inside.sum()),
        "breaches": int((inside & breach).sum()),
        "markets": len(np.unique(market)),
        "covered_markets": len(np.unique(market[inside])),
        "breached_markets": len(np.unique(market[inside & breach])),
        "worst": float(np.fmax.reduce(np.abs(error[inside]))),
    }


@dataclass(frozen=True)
class Thresholds:
    """Conditions on one side of one feature, strictest first, and the first that each scenario meets."""

    conditions: list[str]
    first: NDArray[np.intp]  # `len(conditions)` if it meets none


def _thresholds(values: Values) -> list[Thresholds]:
    steps = [[f"contract {operator} {kind}"] for kind in CONTRACTS for operator in ("=", "!=")]
    for name in CANDIDATES:
        known = values[name][np.isfinite(values[name])]
        if not len(known):
            continue
        levels = np.unique(rounded(known, 6))
        if len(levels) > LEVELS:
            levels = np.quantile(known, np.linspace(0, 1, LEVELS + 1)[1:-1])
            levels = np.unique(rounded(levels, 2 if np.ptp(known) > np.abs(known).max() / 4 else 4))
            upper = lower = levels
        else:  # the values of an axis, which each threshold must take in although they are rounded
            upper, lower = (_outward(np.unique(known), sign) for sign in (1, -1))
        steps += [[f"{name} <= {x:g}" for x in upper], [f"{name} >= {x:g}" for x in lower[::-1]]]
    sides, seen = [], set()
    for conditions in steps:
        first = np.sum([~holds(condition, values) for condition in conditions], axis=0)
        if first.min() < first.max() and first.tobytes() not in seen:
            seen.add(first.tobytes())
            sides.append(Thresholds(conditions, first))
    return sides


def _outward(levels: NDArray[np.float64], sign: int) -> NDArray[np.float64]:
    """To three digits, up or down."""
    step = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(levels), 1e-6))) - 2)
    return np.unique(rounded(sign * np.ceil(sign * levels / step - 1e-7) * step, 3))


def _widest(values: Values, breach: NDArray[np.bool_], share: float) -> list[str] | None:
    """The conditions that cover the most scenarios with few enough breaches; None if none do.

    Every choice of sides is tried. Cumulative sums of a histogram over their steps count what is inside
    each combination of thresholds.
    """
    if breach.sum() <= share * len(breach):
        return []
    sides, best, most = _thresholds(values), None, 0.0
    for count in range(1, CONDITIONS + 1):
        needed = most if best is None else most + GAIN * len(breach)
        for chosen in itertools.combinations(sides, count):
            shape = [len(side.conditions) + 1 for side in chosen]
            bins = np.ravel_multi_index([side.first for side in chosen], shape)
            sums = np.stack([np.bincount(at, minlength=math.prod(shape)) for at in (bins, bins[breach])])
            sums = sums.reshape(2, *shape)[(slice(None), *[slice(-1)] * count)]
            for axis in range(count):
                sums = sums.cumsum(axis=1 + axis)
            covered = np.where(sums[1] <= share * sums[0], sums[0], 0)
            if covered.max() > needed:  # the first maximum has the strictest thresholds
                steps = np.unravel_index(covered.argmax(), covered.shape)
                best = [side.conditions[rung] for side, rung in zip(chosen, steps, strict=True)]
                needed = most = covered.max()
    return best
