"""Fitting an option to a model: which asset is which, and the terms of the legs."""

import os
from typing import Any

import numpy as np

from pricing._contracts.leg import OF_FUTURES, Leg, Schedule, in_leg, schedules
from pricing._contracts.option import Option
from pricing._contracts.strip import Strip
from pricing._fields import common_size, require
from pricing._input.labels import Labels, ambiguous, meaningful, positions, reordered
from pricing._models.base import Model
from pricing._models.futures.model import Futures
from pricing._models.law import Offer
from pricing._terms.rolls import on_contracts
from pricing._terms.underlying import Average, Fixings, no_terms
from pricing._types import Array, Indices, InputError, Numbers, suggest

SMALLER = "merge assets or fixings, or price fewer markets at a time"


def count_markets(option: Option, model: Model) -> int | None:
    """The length of the leading axis of markets, or None if no argument has one."""
    sizes = {}
    if option.weights is not None and option.weights.ndim == 2:
        sizes["weights"] = len(option.weights)
    if not isinstance(option.strike, float) and option.strike.ndim == 2:
        sizes["strike"] = len(option.strike)
    if not isinstance(option.maturity, float):
        sizes["maturity"] = len(option.maturity)
    if option.fixing_times is not None and option.fixing_times.ndim == 2:
        sizes["fixing_times"] = len(option.fixing_times)
    for number, schedule in enumerate(option._schedules, start=1):
        if schedule.n_markets:
            sizes[f"leg {number}"] = schedule.n_markets
    return common_size(sizes | model.extents[0], "markets") if sizes or model.extents[0] else None


def lay_out(option: Option, model: Model, maturity: Array) -> tuple[Average | Fixings, Model]:
    """The underlying and the stacked model, with a row for each of the maturities."""
    n_markets, weights = len(maturity), option.weights
    if option.names and model.names:
        weights = _matched(option.names, weights, model)
    elif weights is not None and model._labels and model._labels.dissenter:
        raise ambiguous("weights", model._labels.leader, model._labels.dissenter)
    if model.dated:
        model = model.on(option._calendar)
    if isinstance(model, Futures):
        legs = option._schedules if weights is None else _as_legs(option, weights, model)
        return _of_legs(*on_contracts(legs, model, option._calendar), maturity, option._strip)
    if weights is None:
        _refuse_contracts(option._schedules)
        return _of_legs(option._schedules, model, maturity, option._strip)
    times = (
        maturity[:, None] if option.fixing_times is None else per_market_rows(option.fixing_times, n_markets)
    )
    n_assets = weights.shape[-1]
    _check_memory("weights", n_markets, n_assets, n_assets * times.shape[1])
    return Average(per_market_rows(weights, n_markets), times), model.laid_out(n_markets, n_assets)


def per_market_rows(value: Numbers, n_markets: int) -> Array:
    """A number, a row or one row per market, as a new array with a row per market."""
    if n_markets == 1:
        return np.array(value, ndmin=2)
    array = np.empty((n_markets, 1 if isinstance(value, float) else value.shape[-1]))
    array[...] = value
    return array


def _matched(labels: tuple[str, ...], weights: Array, model: Model) -> Array:
    """Labelled weights in the order of a model's names."""
    names, how = tuple(model.names or ()), model._labels or Labels((), "names", "")
    if labels == names or not meaningful(labels, names):
        return weights
    places = positions("weights", labels, names, how.leader)
    if how.bare and how.leader != "names":
        raise ambiguous(how.bare[0], "weights", how.leader)
    return reordered(weights, places, 1)


def _as_legs(option: Option, weights: Array, model: Futures) -> tuple[Schedule, ...]:
    """Weights on commodities as legs on their prompt contracts."""
    common_size({"weights": weights.shape[-1], "names": len(model.names or ())}, "assets")
    legs = [Leg(place, weight, fixing_times=option.fixing_times) for place, weight in enumerate(weights.T)]
    return schedules(legs, option.maturity, option._calendar)


def _refuse_contracts(schedules: tuple[Schedule, ...]) -> None:
    for each in schedules:
        for key in OF_FUTURES:
            if getattr(each.leg, key) is not None:
                with in_leg(each.number, each.leg.asset):
                    raise InputError(key, "needs a table of futures: give futures, or remove it")


def _of_legs(
    schedules: tuple[Schedule, ...], model: Any, maturity: Array, strip: Strip | None
) -> tuple[Fixings, Model]:
    assets, currencies, n_assets = _located(schedules, model)
    n_markets, counts = len(maturity), [each.times.shape[1] for each in schedules]
    _check_memory("legs", n_markets, n_assets, sum(counts))
    stacked = model.laid_out(n_markets, n_assets)

    def by_leg(field: str) -> Array:
        return np.hstack([per_market_rows(getattr(each, field)[:, None], n_markets) for each in schedules])

    def by_term(field: str) -> Array:
        return np.hstack([per_market_rows(getattr(each, field), n_markets) for each in schedules])

    times, shares, legs = by_term("times"), by_term("shares"), np.repeat(np.arange(len(counts)), counts)
    if not len(legs):
        times, shares, legs = no_terms(maturity)
    # A fixing that is past in only some markets has no weight there, and is put at a time that has a node.
    times = np.where(times < 0, np.maximum(times.max(axis=1, keepdims=True), 0.0), times)
    quanto = np.array([bool(each.leg.quanto) for each in schedules])
    past = np.stack([by_leg("past_share"), by_leg("past_amount")], axis=2)
    fixings = Fixings(by_leg("weight"), past, shares, times, legs, assets, currencies, quanto, n_assets)
    if strip is not None:
        fixings.strip, fixings.leg_parts = strip, np.array([each.part for each in schedules])
    if (currencies < 0).all():
        return fixings, stacked
    if Offer.SCORE_MAP in stacked.offers and not stacked.all_lognormal:
        involved = np.concatenate([assets[currencies >= 0], currencies[currencies >= 0]])
        reason = (
            "currency: cannot be used where the asset or the exchange rate has a smile: give a volatility"
        )
        require("legs", ~stacked.smiled()[:, involved], 1, reason)
    quoted = np.full(n_assets, -1)
    quoted[assets] = currencies
    stacked = stacked.quoted_in(quoted)
    if stacked.has_jumps:
        finite = np.isfinite(fixings.joint_jumps(stacked, fixings.currencies >= 0))
        reason = (
            "currency: an asset and its exchange rate jump so far together that their product has no mean"
        )
        require("legs", finite, 1, reason)
    if stacked.shifts is not None:
        unshifted = stacked.shifts[:, currencies[currencies >= 0]] == 0
        require("shift", unshifted, 1, "must be 0 for an asset that is an exchange rate")
        fixings = fixings.with_converted_shifts(stacked.shifts)
    return fixings, stacked


def _located(schedules: tuple[Schedule, ...], model: Model) -> tuple[Indices, Indices, int]:
    """The position of each leg's asset, that of its currency or else -1, and the number of assets."""
    legs, names = [each.leg for each in schedules], list(model.names or ())
    counted = (int(x) + 1 for leg in legs for x in (leg.asset, leg.currency) if not isinstance(x, str | None))
    n_assets = len(names) or next(iter(model.extents[1].values()), 0) or max(counted, default=0)

    def position(key: str, given: Any) -> int:
        if not isinstance(given, str):
            if given >= n_assets:
                raise InputError(key, f"there is no asset {given}: the {n_assets} are counted from 0")
            return int(given)
        if given not in names:
            mend = suggest(given, names) if names else "the assets have no names yet: give names"
            raise InputError(key, f"{given!r} is unknown; {mend}")
        return names.index(given)

    assets, currencies = np.full((2, len(legs)), -1)
    for index, leg in enumerate(legs):
        with in_leg(schedules[index].number, leg.asset):
            assets[index] = position("asset", leg.asset)
            currencies[index] = -1 if leg.currency is None else position("currency", leg.currency)
    for index in np.flatnonzero(currencies >= 0).tolist():
        with in_leg(schedules[index].number, legs[index].asset):
            _check_currency(index, assets, currencies, model)
    return assets, currencies, n_assets


def _check_currency(index: int, assets: Indices, currencies: Indices, model: Model) -> None:
    if not model.converts:
        raise InputError("currency", f"is not defined in the model {type(model).__name__}: use gbm or merton")
    if model.fx != "none":
        raise InputError("currency", f'cannot be given together with fx = "{model.fx}": remove one of them')
    if assets[index] in currencies:
        mend = "give its rate against the domestic currency"
        raise InputError("currency", f"the asset is itself an exchange rate, which cannot have one: {mend}")
    if len(others := np.flatnonzero((assets == assets[index]) & (currencies != currencies[index]))):
        mend = "give both the same, with quanto = true on one that is not converted"
        raise InputError("currency", f"leg {others[0] + 1} quotes this asset in another currency: {mend}")


def _check_memory(key: str, n_markets: int, n_assets: int, n_terms: int) -> None:
    """Refuse matrices that cannot fit, since the system may grant them and then kill the process."""
    needed = 8 * (n_markets * n_assets**2 + 2 * n_terms**2)
    if needed > 2**28 and hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if needed > memory:
            size = f"{n_assets:,} assets and {n_terms:,} terms"
            if n_markets > 1:
                size += f" in {n_markets:,} markets"
            have = f"{needed / 1e9:,.0f} GB for their matrices, and this machine has {memory / 1e9:,.0f} GB"
            raise InputError(key, f"{size} need {have}: {SMALLER}")
