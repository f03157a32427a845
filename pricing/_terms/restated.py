"""A batch of options on legs as another system may see it: on its own inputs, or with another past."""

import dataclasses
from typing import Literal

import numpy as np

from pricing._models.futures.contracts import FuturesContracts
from pricing._models.law import Offer
from pricing._terms.batch import Batch
from pricing._terms.underlying import Fixings
from pricing._types import Array, Indices


def with_leg_inputs(batch: Batch, forwards: Array, volatilities: Array) -> Batch:
    """With the mean forward and the volatility ``(M, legs)`` of each leg's fixings to come; NaN keeps one.

    A batch that is given any volatility loses its smiles. Legs on one asset share their mean volatility.
    """
    fixings = _fixings(batch)
    stated = _stated_legs(batch)[fixings.legs]  # of each term
    if np.isfinite(volatilities).any():
        batch = _with_volatilities(batch.flat() if batch.has_smiles else batch, volatilities[:, stated])
    if np.isfinite(forwards).any():
        batch = _with_forwards(batch, forwards, stated)
    return batch


def with_past(
    batch: Batch, past: Literal["kept", "omitted", "zero", "forward"], today: bool = False
) -> Batch | None:
    """With the past fixings out of the averages, or at another price. None if there are none.

    With `today`, a fixing today counts among its leg's past ones, at their mean. None if there is no such.
    """
    fixings = _fixings(batch)
    if not fixings.past.any():
        return None
    shares, amounts, stated = fixings.shares, fixings.past.copy(), _stated_legs(batch)
    if today:
        weight, total = (amounts[:, :, at] @ (stated[:, None] == stated) for at in (0, 1))
        fixed = shares * ((fixings.times == 0) & (weight > 0)[:, fixings.legs])
        if not fixed.any():
            return None
        shares, added = shares - fixed, fixed @ (fixings.legs[:, None] == np.arange(len(stated)))
        amounts += np.stack([added, added * total / np.where(weight > 0, weight, 1.0)], axis=-1)
    if past == "zero":
        amounts[:, :, 1] = 0.0
    elif past == "forward":
        legs, firsts = np.unique(fixings.legs, return_index=True)
        amounts[:, legs, 1] = amounts[:, legs, 0] * batch.unit_forwards[:, firsts]
    elif past == "omitted":  # a leg that has fully fixed has nothing else to average
        to_come = shares @ (stated[fixings.legs, None] == stated)
        whole = to_come + amounts[:, :, 0] @ (stated[:, None] == stated)
        shares = shares * (whole / np.where(to_come > 0, to_come, 1.0))[:, fixings.legs]
        amounts[to_come > 0] = 0.0
    return _with_fixings(batch, shares=shares, past=amounts)


def _fixings(batch: Batch) -> Fixings:
    assert isinstance(batch.underlying, Fixings)
    return batch.underlying


def _with_fixings(batch: Batch, **changes: Array) -> Batch:
    changed = batch.replace(underlying=dataclasses.replace(_fixings(batch), **changes))  # type: ignore[arg-type]
    return changed.with_strikes(batch.contract_strikes, batch.put)


def _stated_legs(batch: Batch) -> Indices:
    """For each leg of the batch, the contract's. On futures those are split where they roll."""
    fixings = _fixings(batch)
    n_legs = len(fixings.leg_assets)
    if not isinstance(batch.model, FuturesContracts):
        return np.minimum(np.arange(n_legs), n_legs - fixings.n_added - 1)
    shares = fixings.past[0, :, 0] + np.bincount(fixings.legs, fixings.shares[0], n_legs)
    return np.floor(shares.cumsum() - shares + 1e-9).astype(np.intp)  # each leg's add up to 1


def _with_volatilities(batch: Batch, by_term: Array) -> Batch:
    model, given = batch.model, np.isfinite(by_term)
    of_asset = batch.term_assets[:, None] == np.arange(batch.n_assets)
    counts = given.astype(float) @ of_asset
    means = np.nan_to_num(by_term) @ of_asset / np.maximum(counts, 1)
    if curve := getattr(model, "volatility_curve", None):
        values = np.where(counts[:, :, None] > 0, means[:, :, None], curve.values)
        return batch.replace(model=model.replace(volatility_curve=curve.replace(values=values)))
    return batch.replace(model=model.replace(volatility=np.where(counts > 0, means, model.volatility)))


def _with_forwards(batch: Batch, forwards: Array, stated: Indices) -> Batch:
    """Each leg is scaled, or under the normal model moved, so that two legs on one asset can differ."""
    fixings, model = _fixings(batch), batch.model
    ours = fixings.at_nodes(model.forwards(batch.times).reshape(len(batch), -1))
    shifts = np.zeros(model.spot.shape) if model.shifts is None else model.shifts
    of_leg, legs = stated[:, None] == np.arange(forwards.shape[1]), _stated_legs(batch)
    with np.errstate(invalid="ignore"):
        means = ((fixings.shares * ours) @ of_leg / (fixings.shares @ of_leg))[:, legs]
    shift = shifts[:, fixings.leg_assets]
    moves = np.nan_to_num(forwards[:, legs] + shift - means)
    to_come, past = fixings.shares @ (fixings.legs[:, None] == np.arange(len(legs))), fixings.past.copy()
    if Offer.CLOSED_FORM in model.offers:
        past[:, :, 1] += to_come * moves
        return _with_fixings(batch, past=past)
    ratios = 1 + np.nan_to_num(moves / means)
    past[:, :, 1] = (past[:, :, 1] + (ratios - 1) * shift * to_come) / ratios
    return _with_fixings(batch, leg_weights=fixings.leg_weights * ratios, past=past)
