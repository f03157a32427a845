"""Every argument of an option or a model that a file may state."""

import dataclasses

from pricing._contracts.leg import SPECS
from pricing._contracts.option import KINDS
from pricing._fields import Spec
from pricing._input.dates import day_count_of
from pricing._models.base import FX_MODES, Model
from pricing._models.futures.model import Futures
from pricing._models.futures.table import FuturesTable
from pricing._models.lognormal import GBM
from pricing._models.registry import MODELS
from pricing._stated import values
from pricing._stated.parameter import Parameter
from pricing._stated.smiles import SmileRows


def _of_models() -> dict[str, Parameter]:
    return {
        field.name: Parameter(
            model.specs()[field.name], None if field.default is dataclasses.MISSING else field.default
        )
        for model in MODELS.values()
        for field in dataclasses.fields(model)
        if field.name in model.specs()
    }


_OF_FUTURES = {
    "volatility_decay": "Of futures, per year: how fast volatility falls with the time to expiry.",
    "far_volatility_ratio": "Of futures: the far end's volatility over the near end's.",
    "far_correlation": "Of futures: between the factors that move the near end and the far end.",
    "correlation_decay": "Of futures, per year between delivery months: how fast their correlation falls.",
}

ARGUMENTS: dict[str, Parameter] = _of_models() | {
    # Whether a price may be negative depends on the model and the shift.
    "spot": Parameter(Spec(1), 100.0),
    "forward": Parameter(Spec(1)),
    **dict.fromkeys(GBM.curves(), Parameter(list_only=True, read=values.checked_curve)),
    "smile": Parameter(
        list_only=True,
        read=lambda key, value: SmileRows.of(value),
        meaning="A table of quotes or SVI parameters. `volatility` then serves the assets that it lacks.",
    ),
    "futures": Parameter(
        list_only=True,
        read=lambda key, value: FuturesTable.of(value),
        meaning="A table of contracts with prices and volatilities; or several files, or one by commodity.",
    ),
    **{
        key: Parameter(Futures.specs()[key], getattr(Futures, key), meaning=meaning)
        for key, meaning in _OF_FUTURES.items()
    },
    "fx_spot": Parameter(Model.specs()["fx_spot"], 1.0, instead="; for several currencies, use legs"),
    "correlation": Parameter(Model.specs()["correlation"]),
    "model": Parameter(default="gbm", choices=tuple(MODELS), meaning="The model of the assets' prices."),
    "fx": Parameter(default="none", choices=FX_MODES),
    "strike": Parameter(Spec(1), meaning="The strike. In a case, a list of strikes."),
    "kind": Parameter(default="call", choices=KINDS, meaning="Of the option."),
    "maturity": Parameter(
        Spec(0, low=0),
        read=values.checked_date,
        instead="; for one per asset, use legs",
        meaning="Years to payment, or its date.",
    ),
    "valuation_date": Parameter(
        read=values.checked_date, meaning="Today's date. With it, any time may be a date."
    ),
    "day_count": Parameter(
        read=lambda key, value: day_count_of(value), meaning="`actual/365` or `actual/360`."
    ),
    "holidays": Parameter(list_only=True, read=values.checked_dates, meaning="Weekdays without a fixing."),
    "legs": Parameter(
        list_only=True,
        read=values.checked_legs,
        meaning="Each with its asset, weight and schedule: see `Leg`.",
    ),
    "strip": Parameter(
        read=values.checked_strip,
        meaning="`monthly` or `quarterly`: one option for each such part of the legs' period. See `Option`.",
    ),
    "weights": Parameter(Spec(1), list_only=True, meaning="One signed weight for each asset."),
    "fixing_times": Parameter(
        Spec(1),
        list_only=True,
        read=values.checked_times,
        meaning="Years or dates of equally weighted fixings.",
    ),
}

OF_LEG = {key: Parameter(spec) for key, spec in SPECS.items() if not spec.rank}
"""The keys of a leg that are one number."""
