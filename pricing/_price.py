"""Pricing one option, or an array of them, by one method."""

import numbers
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pricing._contracts.option import Option
from pricing._greeks.bumps import PER_ASSET, check_names
from pricing._greeks.differences import NO_GREEK, sensitivities
from pricing._method import Method, Quotes
from pricing._models.base import Model
from pricing._models.futures.table import commodity_in
from pricing._models.law import Offer
from pricing._models.smiles.model import WithSmiles
from pricing._registry import METHODS, lookup
from pricing._terms.batch import Batch
from pricing._terms.layout import SMALLER, count_markets
from pricing._terms.smiles import beyond_quotes
from pricing._types import (
    FAILED,
    NOT_APPLICABLE,
    OK,
    Array,
    Codes,
    InputError,
    InputWarning,
    Numbers,
    Status,
    suggest,
)

BLOCK = 2**18
"""Covariance entries priced at a time, which bounds the memory and keeps them in the processor's cache."""


@dataclass(slots=True)
class Result:
    """Prices with their statuses.

    Attributes
    ----------
    price
        A float, or an array with an axis of markets and one of strikes where the input has them.
        NaN where there is no price.
    status
        A `Status`, or an array of their codes.
    message
        Why some price or Greek is missing, and whether a tolerance was missed; otherwise empty.
    greeks
        The Greeks asked for, by name, with the assets on their last axes.
    error_estimate
        The method's own estimate of the price's absolute error, shaped like `price`; NaN where it has none.
        That of ``"mc"`` is one standard error.
    assets
        The names of the assets on those axes, if they have any. With futures they are the contracts in use.
    """

    price: Numbers
    status: Any
    message: str = ""
    greeks: dict[str, Numbers] = field(default_factory=dict)
    error_estimate: Numbers = np.nan
    assets: tuple[str, ...] = ()

    def by_commodity(self, greek: str) -> dict[str, Numbers]:
        """Delta, gamma or vega on futures, summed over the contracts of each commodity."""
        return summed_by_commodity(self.greeks, greek, self.assets)

    def __float__(self) -> float:
        if np.size(self.price) != 1:
            raise TypeError(f"the result holds {np.size(self.price)} prices; take one from `price`")
        if np.any(self.status != OK):
            raise ValueError(self.message)
        return float(np.asarray(self.price).item())


def price(
    option: Option,
    model: Model,
    method: str = "auto",
    *,
    greeks: Iterable[str] = (),
    seed: int = 0,
    **settings: Any,
) -> Result:
    """Price an option, or an array of them, by one method.

    Parameters
    ----------
    option, model
        The contract and the market. Either may carry an axis of markets.
    method
        One of `METHODS`. The default takes any option and model, and works until its `error_estimate` is
        within the setting ``tolerance`` or its budget is spent.
    greeks
        Any of ``"delta"``, ``"gamma"``, ``"vega"``, ``"cega"``, ``"theta"``, ``"rho"``, ``"gamma_matrix"``
        and ``"cega_matrix"``: derivatives of the method's own price, per unit change of the parameter.
    seed
        Chooses the random numbers of ``"mc"`` and ``"auto"``.
    **settings
        The method's settings.

    Returns
    -------
    Result
        Where the method does not apply or fails, the price is NaN and the status and message say why.

    Raises
    ------
    InputError
        If the option and the model do not fit together, or a name or a setting is wrong.

    Warns
    -----
    InputWarning
        If a value looks like percent or days, or the correlation of several assets is left out.

    Examples
    --------
    Table 2 of Deelstra, Petkovic and Vanmaele (2008):

    >>> from pricing import GBM, Option, price
    >>> market = GBM(spot=[100, 40], volatility=[0.4, 0.17], correlation=0.12, rate=0.05)
    >>> result = price(Option([1, -1], strike=60, maturity=1), market, "hybmm_icub", greeks=["delta"])
    >>> round(result.price, 4), result.greeks["delta"].round(4)
    (17.0391, array([ 0.6078, -0.4484]))
    """
    if not isinstance(method, str) or ":" in method:
        raise InputError("method", _not_a_name(method))
    chosen = lookup(method)
    settings = chosen.configure(settings)
    names = () if isinstance(greeks, tuple) and not greeks else check_names(greeks)
    try:
        return _result(
            chosen, checked_batch(option, model, seed), cells_asked(option, model), settings, names
        )
    except MemoryError:
        raise InputError("option", f"is too large for the memory that is free: {SMALLER}") from None


def checked_batch(option: Option, model: Model, seed: int) -> Batch:
    """The batch of a user's arguments. Warnings about them go to the caller's caller."""
    if not isinstance(option, Option):
        raise InputError("option", f"must be an Option, not {type(option).__name__}")
    if not isinstance(model, Model):
        raise InputError("model", f"must be a model such as GBM(...), not {type(model).__name__}")
    if type(seed) is not int or seed < 0:
        if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
            raise InputError("seed", f"must be a whole number that is not negative, not {seed!r}")
        seed = int(seed)
    batch, found = Batch.of(option, model, seed), option._unit_warnings + model.unit_warnings
    if model.correlation_omitted and batch.n_assets > 1 and batch.model.correlation_slopes().any():
        found.append("correlation: is not given, so the assets are independent; if so, write correlation=0")
    if isinstance(batch.model, WithSmiles) and batch.model.smile_skew is not None:
        found += batch.model.smile_warnings()
        if (beyond := beyond_quotes(batch)).any():
            strike = batch.contract_strikes[beyond][0]
            cells = (
                "the price rests" if beyond.size == 1 else f"{beyond.sum():,} of {beyond.size:,} prices rest"
            )
            found.append(f"smile: {cells} on it beyond its quotes, as at the strike {strike:g}")
    for message in found:
        warnings.warn(message, InputWarning, stacklevel=3)
    return batch


def _not_a_name(method: Any) -> str:
    if not callable(method) and not isinstance(method, str):
        return f"must be a name; {suggest(method, METHODS)}"
    return (
        "pricing.price takes the built-in methods only. A function of your own, or a name such as "
        "'module:function' or 'quantlib:KirkEngine', goes in the methods of a study, "
        "for sweep.run or `sweep price`"
    )


def _result(
    chosen: Method, batch: Batch, cells: tuple[Any, Any], settings: dict[str, Any], names: tuple[str, ...]
) -> Result:
    if cells == (0, 0) and not names:
        quotes = chosen.quote(batch, settings)
        if quotes.status.item() == OK:
            error = np.nan if quotes.error_estimate is None else quotes.error_estimate.item()
            message = _missed_tolerance(chosen, settings, batch, quotes)
            return Result(quotes.values.item(), Status.OK, message, {}, error, batch.asset_names)
        found: dict[str, Array] = {}
    else:
        quotes, found = _in_blocks(chosen, batch, settings, names)
    values, status = quotes
    notes = (
        _explain(chosen, settings, batch, status, found),
        _missed_tolerance(chosen, settings, batch, quotes),
    )
    message = "; ".join(filter(None, notes))
    found = {name: _plain(greek[cells]) for name, greek in found.items()}
    codes = status[cells]
    errors = _plain(quotes.errors()[cells])
    return Result(
        _plain(values[cells]),
        codes if codes.ndim else Status(int(codes)),
        message,
        found,
        errors,
        batch.asset_names,
    )


def summed_by_commodity(
    greeks: dict[str, Numbers], greek: str, assets: tuple[str, ...]
) -> dict[str, Numbers]:
    if greek not in PER_ASSET or greek not in greeks or not assets:
        raise InputError(
            "greek", f"{greek!r} must be a delta, gamma or vega that was asked for, on named assets"
        )
    totals: dict[str, Numbers] = {}
    for place, name in enumerate(assets):
        commodity = commodity_in(name)
        totals[commodity] = _plain(np.asarray(totals.get(commodity, 0.0) + greeks[greek][..., place]))
    return totals


def cells_asked(option: Option, model: Model) -> tuple[Any, Any]:
    """The index that drops the axes of an ``(M, K, ...)`` array that the input did not have."""
    markets = slice(None) if count_markets(option, model) else 0
    return markets, 0 if isinstance(option.strike, float) else slice(None)


def _in_blocks(
    method: Method, batch: Batch, settings: dict[str, Any], names: tuple[str, ...]
) -> tuple[Quotes, dict[str, Array]]:
    size = max(1, BLOCK // batch.n_terms**2)
    if len(batch) <= size:
        quotes = method.quote(batch, settings)
        return quotes, sensitivities(method, batch, settings, names, quotes.values) if names else {}
    blocks = (batch.take(slice(start, start + size)) for start in range(0, len(batch), size))
    parts, found = zip(*(_in_blocks(method, block, settings, names) for block in blocks), strict=True)
    greeks = {name: np.concatenate([each[name] for each in found]) for name in names}
    arrays = zip(*((part.values, part.status, part.errors()) for part in parts), strict=True)
    return Quotes(*map(np.concatenate, arrays)), greeks


def _explain(
    method: Method, settings: dict[str, Any], batch: Batch, status: Codes, greeks: dict[str, Array]
) -> str:
    if not greeks and (status == OK).all():
        return ""
    notes = []
    if (status == NOT_APPLICABLE).any():
        if batch.closed_form:
            notes.append(
                f"{method.name} does not apply to the normal model, where auto and bachelier are exact"
            )
        elif batch.has_smiles and "smile" not in settings and Offer.SCORE_MAP not in (method.needs or ()):
            notes.append(f'{method.name} is for lognormal markets: give it smile="atm" or smile="moneyness"')
        else:
            notes.append(f"{method.name} applies to: {method.applies_to}")
    if (status == FAILED).any():
        notes.append(f"{method.name} failed: {method.failure}")
    if missing := [name for name, values in greeks.items() if np.isnan(values[status == OK]).any()]:
        notes.append(f"{method.name} gives no {' or '.join(missing)} in some cells: {NO_GREEK}")
    return "; ".join(notes)


@np.errstate(all="ignore")  # a market that overflows has the status `failed`
def _missed_tolerance(method: Method, settings: dict[str, Any], batch: Batch, quotes: Quotes) -> str:
    if method.tolerances is None or quotes.error_estimate is None:
        return ""
    errors, tolerances = quotes.error_estimate, method.tolerances(batch, settings)
    missed = errors > (1 + 1e-9) * tolerances[:, None]
    if not missed.any():
        return ""
    market, strike = np.unravel_index(np.where(missed, errors, 0.0).argmax(), errors.shape)
    where = f" in {missed.sum()} of {missed.size} prices" if missed.size > 1 else ""
    return (
        f"{method.name} missed its tolerance{where}: the error estimate reaches "
        f"{errors[market, strike]:.2g}, against {tolerances[market]:.2g}. "
        "pricing.reference can take more paths"
    )


def _plain(values: Any) -> Numbers:
    return values if values.ndim else float(values)
