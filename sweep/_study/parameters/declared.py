"""The parameters of a scenario, and what each may be."""

import dataclasses
import functools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing import Futures, InputError
from pricing._for_sweep import (
    FX_MODES,
    KINDS,
    MODELS,
    SPECS,
    FuturesTable,
    Model,
    Spec,
    choose,
    day_count_of,
    has_dates,
    suggest,
    without_percent,
)
from sweep._study import limits
from sweep._study.parameters import legs
from sweep._study.parameters.smiles import checked_smiles

SHAPES = ("constant", "decaying", "alternating", "legs", "random")


@dataclass(frozen=True)
class Parameter:
    """A number in the range and of the rank of `spec`, one of `choices`, or else a flag.

    `read` checks any other kind of value. Beside a `spec`, it takes over if the value holds a date.
    """

    spec: Spec | None = None
    default: Any = None
    choices: tuple[str, ...] = ()
    whole: bool = False
    list_only: bool = False
    read: Callable[[str, Any], Any] | None = None
    instead: str = ""  # what a user who gives a list may be after
    meaning: str = ""  # for the manual; a model's parameters have theirs in its docstring

    def check(self, key: str, value: Any) -> Any:
        """The value in plain Python types. A matrix is left to be checked as a whole scenario's."""
        if self.choices:
            return choose(key, value, self.choices)
        several = isinstance(value, list) and self.spec is not None and not self.spec.rank
        if self.read and not several and (self.spec is None or has_dates(value)):
            return self.read(key, value)
        if self.spec is None:
            if not isinstance(value, bool):
                raise InputError(key, f"must be true or false, not {value!r}")
            return value
        value = without_percent(key, value)
        rank = 1 if several and self.read else _rank(key, value)
        if rank not in (0, self.spec.rank) or (self.list_only and not rank):
            shapes = ("one number", "one number or a list of numbers", "one number, a matrix or a CSV file")
            shape = "a list of numbers" if self.list_only else shapes[self.spec.rank]
            mend = f"; to sweep it, move it under [grid]{self.instead}" if rank == 1 else ""
            raise InputError(key, f"must be {shape}{mend}")
        checked = np.asarray((Spec(1) if rank == 2 else self.spec).check(key, value))
        if self.whole and (checked != np.round(checked)).any():
            raise InputError(key, f"must be a whole number, not {value}")
        return int(checked) if self.whole else checked.tolist()

    def check_axis(self, key: str, values: Any) -> Any:
        """A numeric axis as an array of the parameter's type."""
        if self.spec is None or self.list_only:
            raise InputError(key, "cannot take a range of numbers")
        array = dataclasses.replace(self.spec, rank=0).check(key, values)
        if self.whole and (array != np.round(array)).any():
            raise InputError(key, f"must be whole numbers, not {array[array != np.round(array)][0]:g}")
        return array.astype(np.int64) if self.whole else array + 0.0


def _rank(key: str, value: Any) -> int:
    if isinstance(value, list):
        return 1 + max((_rank(key, item) for item in value), default=0)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(key, f"must be a number, not {value!r}")
    return 0


def _of_models() -> dict[str, Parameter]:
    return {
        field.name: Parameter(
            model.specs()[field.name], None if field.default is dataclasses.MISSING else field.default
        )
        for model in MODELS.values()
        for field in dataclasses.fields(model)
        if field.name in model.specs()
    }


CURVES = tuple(dict.fromkeys(key for model in MODELS.values() for key in model.curves()))
OF_FUTURES = ("volatility_decay", "far_volatility_ratio", "far_correlation", "correlation_decay")

PARAMETERS: dict[str, Parameter] = _of_models() | {
    # Whether a price may be negative depends on the model and the shift.
    "spot": Parameter(Spec(1), 100.0),
    "forward": Parameter(Spec(1)),
    **dict.fromkeys(CURVES, Parameter(list_only=True, read=legs.checked_curve)),
    "smile": Parameter(
        list_only=True,
        read=checked_smiles,
        meaning="A table of quotes or SVI parameters. `volatility` then serves the assets that it lacks.",
    ),
    "futures": Parameter(
        list_only=True,
        read=lambda key, value: FuturesTable.of(value),
        meaning="A table of contracts with prices and volatilities; or several files, or one by commodity.",
    ),
    **{key: Parameter(Futures.specs()[key], getattr(Futures, key)) for key in OF_FUTURES},
    "fx_spot": Parameter(Model.specs()["fx_spot"], 1.0, instead="; for several currencies, use legs"),
    "correlation": Parameter(Model.specs()["correlation"]),
    "model": Parameter(default="gbm", choices=tuple(MODELS), meaning="The model of the assets' prices."),
    "fx": Parameter(default="none", choices=FX_MODES),
    "strike": Parameter(Spec(1), meaning="The strike. In a case, a list of strikes."),
    "moneyness": Parameter(
        Spec(0), meaning="Sets the strike at the forward plus so many standard deviations."
    ),
    "kind": Parameter(default="call", choices=KINDS, meaning="Of the option."),
    "maturity": Parameter(
        Spec(0, low=0),
        read=legs.checked_date,
        instead="; for one per asset, use legs",
        meaning="Years to payment, or its date.",
    ),
    "valuation_date": Parameter(
        read=legs.checked_date, meaning="Today's date. With it, any time may be a date."
    ),
    "day_count": Parameter(
        read=lambda key, value: day_count_of(value), meaning="`actual/365` or `actual/360`."
    ),
    "holidays": Parameter(list_only=True, read=legs.checked_dates, meaning="Weekdays without a fixing."),
    "legs": Parameter(
        list_only=True, read=legs.checked_legs, meaning="Each with its asset, weight and schedule: see `Leg`."
    ),
    "strip": Parameter(
        read=legs.checked_strip,
        meaning="`monthly` or `quarterly`: one option for each such part of the legs' period. See `Option`.",
    ),
    "weights": Parameter(Spec(1), list_only=True, meaning="One signed weight for each asset."),
    "initial": Parameter(
        Spec(1, positive=True),
        meaning='Initial fixings: weights apply to price / initial, and a strike may be `"100%"`.',
    ),
    "n_fixings": Parameter(
        Spec(0, 1, limits.FIXINGS), 1, whole=True, meaning="Equally weighted fixings that end at maturity."
    ),
    "fixing_step": Parameter(Spec(0, low=0), 1 / 365, meaning="Years between those fixings."),
    "fixing_times": Parameter(
        Spec(1),
        list_only=True,
        read=legs.checked_times,
        meaning="Years or dates of equally weighted fixings.",
    ),
    "n_assets": Parameter(Spec(0, 1, limits.ASSETS), whole=True, meaning="The size of a generated basket."),
    "n_long": Parameter(Spec(0, 0, limits.ASSETS), whole=True, meaning="How many of its assets are long."),
    "long_share": Parameter(
        Spec(0, 0, 1), 0.5, meaning="The share that is long, rounded up to at least one."
    ),
    "long_value": Parameter(Spec(0, low=0), 100.0, meaning="Today's value of its long assets."),
    "short_value": Parameter(Spec(0, low=0), 80.0, meaning="Today's value of its short assets."),
    "weight_decay": Parameter(
        Spec(0, positive=True), 1.0, meaning="The ratio of a weight to the last on its side."
    ),
    "volatility_spread": Parameter(
        Spec(0, -1, 1),
        0.0,
        meaning="Scales the volatilities, first asset to last, from 1 - spread to 1 + spread.",
    ),
    "volatility_scale": Parameter(Spec(0, low=0), 1.0, meaning="Multiplies every volatility."),
    "correlation_shape": Parameter(
        default="constant", choices=SHAPES, meaning="How one `correlation` fills the matrix."
    ),
    "cross_correlation": Parameter(
        Spec(0, -1, 1), meaning="Between long and short assets, in the shape `legs`."
    ),
    "correlation_shift": Parameter(Spec(0, -2, 2), 0.0, meaning="Is added to every correlation."),
    "correlation_repair": Parameter(
        default=False,
        meaning="Take the nearest valid matrix in the Frobenius norm, and store `repair_distance`.",
    ),
    "draw": Parameter(Spec(0, 0, 2**31), 0, whole=True, meaning="Which matrix of the shape `random`."),
}
DEFAULTS = {key: parameter.default for key, parameter in PARAMETERS.items() if parameter.default is not None}

TABLE_KEYS = {
    "assets": "A table with a row for each asset, which gives the parameters that it has columns for.",
    "names": "The assets' names, in the order of every list. Legs need them.",
    "history": "Past prices, from which any spots, volatilities and correlations not given are estimated.",
    "columns": "The headings that are not recognised, by column.",
    "day_first": "Whether `03/04/2027` is in April, if no date in a table tells.",
}
"""What may stand among the fixed parameters, and is turned into such before a run."""

MATRICES = tuple(key for key, p in PARAMETERS.items() if p.spec and p.spec.rank == 2)
PER_ASSET = tuple(
    key for key, p in PARAMETERS.items() if p.spec and p.spec.rank and key not in ("strike", "fixing_times")
)
GENERATOR = ("n_assets", "n_long", "long_share", "long_value", "short_value", "weight_decay")
FX_KEYS = ("fx_spot", "fx_volatility", "fx_correlation", "foreign_rate")
SIZES = ("n_assets", "n_fixings")

RIVALS = (
    (("strike",), ("moneyness",)),
    (("weights",), GENERATOR),
    (("n_long",), ("long_share",)),
    (("fixing_times",), ("n_fixings", "fixing_step")),
    (("weights",), ("legs",)),
    (("spot",), ("forward", "forward_curve")),
    (("forward",), ("forward_curve",)),
    (("futures",), ("spot", "forward", "forward_curve", "volatility_curve")),
    (("volatility",), ("volatility_curve",)),
    (("rate",), ("rate_curve",)),
)
"""Pairs of ways to say the same thing. A scenario takes one side of each."""


COVERS = {
    "legs": (*GENERATOR, "fixing_times", "n_fixings", "fixing_step"),
    "futures": ("dividend", "initial"),
    "forward": ("dividend",),
    "forward_curve": ("dividend",),
}
"""Keys that also stand in place of others, which could not in turn stand in theirs."""

LEG_SCALARS = tuple(key for key, spec in SPECS.items() if not spec.rank)
INDEXED = (
    {key: 2 if key in MATRICES else 1 for key in PER_ASSET}
    | {"volatility_scale": 1, "correlation_shift": 2}
    | dict.fromkeys(LEG_SCALARS, 1)
)
"""The keys that take the number of an asset, a pair or a leg, as in ``volatility_2``, and how many."""


@functools.lru_cache(maxsize=1 << 16)
def element(key: str) -> tuple[str, tuple[int, ...]]:
    """The whole parameter that a key sets, and where, counted from 0; nowhere if it sets all of it."""
    found = re.fullmatch(r"(\D+?)((?:_\d{1,6})+)", key)
    if not found or found[1] not in INDEXED:
        return key, ()
    whole, numbers = found[1], [int(number) for number in found[2].split("_")[1:]]
    usual = "_".join(map(str, [whole, *sorted(set(numbers))]))
    if len(numbers) != INDEXED[whole] or 0 in numbers or key != usual:
        example = f"{whole}_1_2, the lower first" if INDEXED[whole] == 2 else f"{whole}_1"
        raise InputError(key, f"is numbered wrongly: count from 1, as in {example}")
    return whole, tuple(number - 1 for number in numbers)


def elements(values: Mapping[str, Any]) -> dict[str, dict[tuple[int, ...], Any]]:
    """The values that set single elements, by their whole parameter and their place."""
    found: dict[str, dict[tuple[int, ...], Any]] = {}
    for key in values.keys() - PARAMETERS.keys():
        whole, place = element(key)
        if place:
            found.setdefault(whole, {})[place] = values[key]
    return found


def parameter(key: str) -> Parameter:
    whole, place = element(str(key))
    if place:
        spec = SPECS[whole] if whole in LEG_SCALARS else PARAMETERS[whole].spec
        assert spec is not None
        return Parameter(dataclasses.replace(spec, rank=0))
    if key in LEG_SCALARS and key != "weight":
        raise InputError(
            key, f"belongs to a leg: give it in the leg, or with the leg's number, as in {key}_1"
        )
    if key not in PARAMETERS:
        stem = next((name for name in INDEXED if str(key).startswith(f"{name}_")), None)
        near = suggest(key, [*PARAMETERS, *TABLE_KEYS])
        one = (
            f" One element of {stem} is set by its number, from 1: {stem}{'_1_2'[: 2 * INDEXED[stem]]}"
            if stem
            else ""
        )
        raise InputError(key, f"is not a parameter; {near}{one if near.endswith('?') else ''}")
    return PARAMETERS[key]


def rivals(key: str) -> tuple[str, ...]:
    """The keys that this one stands in place of, and that cannot be given beside it."""
    others = (other for pair in RIVALS for side in (0, 1) if key in pair[side] for other in pair[1 - side])
    return (*others, *COVERS.get(key, ()))
