"""What a method declares, and how it is run on a batch."""

import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from pricing._greeks.gaussian import gaussian_prices
from pricing._models.law import Offer
from pricing._models.matched import can_match, matched
from pricing._numerics.compiled import kernel
from pricing._terms.batch import Batch
from pricing._terms.smiles import CONVENTIONS, by_convention
from pricing._terms.strip import mean_of, parts_of, stderr_of
from pricing._types import FAILED, NOT_APPLICABLE, OK, Array, Codes, InputError, Mask, suggest


@dataclass(slots=True)
class Quotes:
    """Prices, statuses and error estimates, all ``(M, K)``. It unpacks into the first two.

    `error_estimate` is the method's own estimate of each price's absolute error, in the price's units:
    None if the method gives none, and NaN in a cell without one.
    """

    values: Array
    status: Codes
    error_estimate: Array | None = None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.values, self.status))

    def errors(self) -> Array:
        """`error_estimate` as an array, even from a method that gives none."""
        return np.full(self.values.shape, np.nan) if self.error_estimate is None else self.error_estimate


@dataclass(frozen=True)
class Setting:
    """One setting of a method; its default gives its type. None is a number that the method chooses."""

    default: bool | int | float | str | None
    meaning: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()

    def check(self, key: str, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        if isinstance(self.default, bool):
            if not isinstance(value, bool):
                raise InputError(key, f"must be true or false, not {value!r}")
            return value
        if isinstance(self.default, str):
            if value not in self.choices:
                raise InputError(key, f"{value!r} is unknown; {suggest(value, self.choices)}")
            return value
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(key, f"must be a finite number, not {value!r}")
        number = float(value)
        if not self.low <= number <= self.high:
            raise InputError(key, f"must lie between {self.low:g} and {self.high:g}, not {number:g}")
        if isinstance(self.default, int) and not number.is_integer():
            raise InputError(key, f"must be a whole number, not {number:g}")
        return int(number) if isinstance(self.default, int) else number


MATCHED = Setting(False, "price on the lognormal market that has the same forwards and second moments")
"""The setting ``matched``, which every built-in method has. It is among a method's settings only if true."""

SMILE = Setting("atm", "under a smile, price on the lognormal market of this convention", choices=CONVENTIONS)
"""The setting ``smile``, which every method has. It is among a method's settings only if it is given."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """A pricing method.

    Attributes
    ----------
    formula
        ``formula(batch, **settings)`` gives new arrays of *undiscounted calls* and of statuses, and may
        add a third with estimates of the calls' absolute errors.
        A cell's value must not depend, in any bit, on the other markets and strikes of the batch.
    failure
        What the status ``failed`` means for this method.
    needs
        What the model must offer; any one of several will do. Other markets are ``not_applicable`` and never
        reach `formula`. Nor does a closed form, which is then the price, or a contract that has fully fixed.
        None is for a user's function, which sees every market and decides for itself.
    matchable
        Whether the method takes the setting `MATCHED`.
    takes_convention
        Whether a setting named ``smile`` is `SMILE`. A user's function may have its own.
    final
        If true, `formula` gives discounted prices of the kinds asked for, and no parity is applied.
    sampled
        If true, the price is an average over random paths, and Greeks are differenced with wider steps.
    bound
        Whether the price is a proven bound on the true one.
    version
        Goes up whenever a change moves the prices, so that stored ones are not reused.
    analytic
        ``analytic(batch, names, **settings)`` gives those of the named Greeks that it has in closed form:
        discounted, of the kinds asked for, and NaN in the cells that it leaves to differencing.
    tolerances
        ``tolerances(batch, settings)``, ``(M,)``: the errors to stay within, in price units.
    """

    name: str
    summary: str
    source: str
    applies_to: str
    complexity: str
    formula: Callable[..., tuple[Array, Codes] | tuple[Array, Codes, Array]]
    failure: str = "the formula gave no finite value"
    settings: Mapping[str, Setting] = field(default_factory=dict)
    needs: Offer | None = Offer.LOGNORMAL
    matchable: bool = True
    takes_convention: bool = True
    final: bool = False
    sampled: bool = False
    bound: Literal["lower", "upper"] | None = None
    version: int | str = 1
    analytic: Callable[..., dict[str, Array]] | None = None
    tolerances: Callable[[Batch, Mapping[str, Any]], Array] | None = None

    def configure(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every setting, checked, with the defaults filled in."""
        if not given and not self.settings:
            return {}
        if "smile" in given:
            own = self.configure({key: value for key, value in given.items() if key != "smile"})
            return own if given["smile"] is None else own | {"smile": SMILE.check("smile", given["smile"])}
        if self.matchable and "matched" in given:
            own = self.configure({key: value for key, value in given.items() if key != "matched"})
            return own | {"matched": True} if MATCHED.check("matched", given["matched"]) else own
        for key in given:
            if key not in self.settings:
                raise InputError(key, f"is not a setting of {self.name}; {suggest(key, self.settings)}")
        return {
            key: setting.check(key, given[key]) if key in given else setting.default
            for key, setting in self.settings.items()
        }

    @np.errstate(all="ignore")  # an overflow becomes the status `failed`
    def quote(self, batch: Batch, settings: Mapping[str, Any]) -> Quotes:
        """Discounted prices of the batch's calls and puts; NaN exactly where the status is not ``ok``."""
        if batch.strip is not None:
            return self._quote_strip(batch, settings)
        if self.takes_convention and "smile" in settings:
            own = {key: value for key, value in settings.items() if key != "smile"}
            return self._quote_by_convention(batch, settings["smile"], own)
        if self.matchable and "matched" in settings:
            return self._quote_matched(batch, {key: settings[key] for key in self.settings})
        if self.needs is not None:
            if batch.closed_form:
                exact = Offer.CLOSED_FORM in self.needs
                return _exact(batch) if exact else Quotes(*unpriced(batch, NOT_APPLICABLE))
            if (fixed := batch.fixed) is not None:
                return self._fill(_exact(batch), ~fixed, batch, settings)
            if not batch.model.all_lognormal and not (offered := batch.model.offering(self.needs)).all():
                return self._fill(Quotes(*unpriced(batch, NOT_APPLICABLE)), offered, batch, settings)
        values, status, *errors = self.formula(batch, **settings)
        if not values.shape == status.shape == batch.strikes.shape:
            raise ValueError(f"{self.name} gave {values.shape} prices for {batch.strikes.shape} cells")
        if self.final:
            status[(status == OK) & ~np.isfinite(values)] = FAILED
            values[status != OK] = np.nan
        else:
            values, status = np.ascontiguousarray(values), np.ascontiguousarray(status)
            _settle(values, status, batch.forwards, batch.strikes, batch.put, batch.discount)
        if not errors:
            return Quotes(values, status)
        error = errors[0] if self.final else errors[0] * batch.discount[:, None]
        return Quotes(values, status, np.where(status == OK, error, np.nan))

    def _quote_by_convention(self, batch: Batch, convention: str, settings: Mapping[str, Any]) -> Quotes:
        """Prices that have no error estimate under a smile, since it would miss the convention's share."""
        if not batch.has_smiles:
            return self.quote(batch, settings)
        quotes, plain = Quotes(*unpriced(batch, NOT_APPLICABLE)), batch.model.lognormal()
        values, status = self.quote(by_convention(batch.take(~plain), convention), settings)
        shape = (-1, batch.strikes.shape[1])
        quotes.values[~plain], quotes.status[~plain] = values.reshape(shape), status.reshape(shape)
        return self._fill(quotes, plain, batch, settings)

    def _quote_strip(self, batch: Batch, settings: Mapping[str, Any]) -> Quotes:
        parts = [self.quote(part.batch, settings) for part in parts_of(batch)]
        quotes = Quotes(
            mean_of(batch, (each.values for each in parts)), np.max([each.status for each in parts], axis=0)
        )
        if any(each.error_estimate is not None for each in parts):
            errors = [each.errors() for each in parts]
            quotes.error_estimate = stderr_of(batch, errors) if self.sampled else mean_of(batch, errors)
        return quotes

    def _quote_matched(self, batch: Batch, settings: Mapping[str, Any]) -> Quotes:
        """Prices on the matched market. They have no error estimate, which would miss the model's share."""
        if not batch.model.has_jumps:
            return Quotes(*self.quote(batch, settings))
        held = batch.to_grid(np.abs(batch.forwards)[:, None])[:, 0] > 0
        possible = can_match(batch.model, batch.times, held) | batch.model.lognormal()
        origin = None if batch.origin is None else batch.origin.replace(model=matched(batch.origin.model))
        twin = batch.replace(model=matched(batch.model), origin=origin)
        return Quotes(*self._fill(Quotes(*unpriced(batch, NOT_APPLICABLE)), possible, twin, settings))

    def _fill(self, quotes: Quotes, markets: Mask, batch: Batch, settings: Mapping[str, Any]) -> Quotes:
        """`quotes`, with the method's own in some markets."""
        if markets.any():
            part = self.quote(batch.take(markets), settings)
            quotes.values[markets], quotes.status[markets] = part
            if part.error_estimate is not None or quotes.error_estimate is not None:
                quotes.error_estimate = quotes.errors()
                quotes.error_estimate[markets] = part.errors()
        return quotes


def _exact(batch: Batch) -> Quotes:
    """The prices of an underlying that is Gaussian, or certain."""
    values = gaussian_prices(batch)
    finite = np.isfinite(values)
    status = np.where(finite, OK, FAILED).astype(np.int8)
    return Quotes(np.where(finite, values, np.nan), status, np.where(finite, 0.0, np.nan))


@kernel
def _settle(
    values: Array, status: Codes, forwards: Array, strikes: Array, put: Mask, discount: Array
) -> None:
    """Turn undiscounted calls into the discounted prices asked for, in place."""
    for m in range(values.shape[0]):
        total = 0.0
        for i in range(forwards.shape[1]):
            total += forwards[m, i]
        for k in range(values.shape[1]):
            value = (values[m, k] - (total - strikes[m, k]) if put[m, k] else values[m, k]) * discount[m]
            if status[m, k] == OK and not abs(value) < math.inf:
                status[m, k] = FAILED
            values[m, k] = value if status[m, k] == OK else math.nan


def unpriced(batch: Batch, status: int) -> tuple[Array, Codes]:
    """No price, for one reason, in every cell."""
    return np.full(batch.strikes.shape, np.nan), np.full(batch.strikes.shape, status, dtype=np.int8)
