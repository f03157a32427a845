"""The parameters of a scenario, and what each may be."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import Any

from pricing import InputError
from pricing._for_sweep import ARGUMENTS, MODELS, OF_LEG, Parameter, Spec, suggest
from sweep._study import limits

SHAPES = ("constant", "decaying", "alternating", "legs", "random")


CURVES = tuple(dict.fromkeys(key for model in MODELS.values() for key in model.curves()))
OF_FUTURES = ("volatility_decay", "far_volatility_ratio", "far_correlation", "correlation_decay")

PARAMETERS: dict[str, Parameter] = ARGUMENTS | {
    "moneyness": Parameter(
        Spec(0), meaning="Sets the strike at the forward plus so many standard deviations."
    ),
    "initial": Parameter(
        Spec(1, positive=True),
        meaning='Initial fixings: weights apply to price / initial, and a strike may be `"100%"`.',
    ),
    "n_fixings": Parameter(
        Spec(0, 1, limits.FIXINGS), 1, whole=True, meaning="Equally weighted fixings that end at maturity."
    ),
    "fixing_step": Parameter(Spec(0, low=0), 1 / 365, meaning="Years between those fixings."),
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

LEG_SCALARS = tuple(OF_LEG)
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
        spec = (OF_LEG if whole in OF_LEG else PARAMETERS)[whole].spec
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
