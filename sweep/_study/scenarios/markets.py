"""From parameters to a batch of markets.

Here a list is one value per asset, and a NumPy array has one entry per market: a number, or else a whole
per-asset or per-pair value.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pricing import Futures, InputError, Option
from pricing._for_sweep import (
    Array,
    Batch,
    Calendar,
    Mask,
    Model,
    SmileRows,
    count_contracts,
    fixing_times,
    require,
)
from sweep._study.book.book import OWN_NAMES
from sweep._study.parameters.correlations import repaired, shaped
from sweep._study.parameters.declared import FX_KEYS, LEG_SCALARS, MODELS, elements, rivals
from sweep._study.parameters.legs import calendar_of, has_own_strikes, in_years
from sweep._study.study import count_assets, count_fixings

SCENARIO_VERSION = 1
"""Goes up whenever a study's parameters come to mean other markets."""


class _Arrays:
    """Parameters as arrays with a row per market, with the single elements that other keys set."""

    def __init__(self, values: Mapping[str, Any], size: int, n_assets: int) -> None:
        self.values, self.elements, self.shape = values, elements(values), (size, n_assets)

    def __contains__(self, key: str) -> bool:
        return key in self.values or key in self.elements

    def column(self, key: str) -> Array:
        return np.broadcast_to(np.asarray(self.values.get(key, 0.0), dtype=float), self.shape[:1])

    def rows(self, key: str) -> Array:
        if key == "level" and key not in self.values:
            return self.with_elements(key, self.rows("spot"))
        value = self.values.get(key, 0.0)
        whole = value if isinstance(value, list) or np.ndim(value) == 2 else self.column(key)[:, None]
        return self.with_elements(key, np.broadcast_to(whole, self.shape))

    def pairs(self, key: str, diagonal: float) -> Array:
        value = self.values.get(key, 0.0)
        if isinstance(value, list) or np.ndim(value) == 3:
            return self.with_elements(key, np.asarray(value), rank=2)
        whole = np.where(np.eye(self.shape[1], dtype=bool), diagonal, self.column(key)[:, None, None])
        return self.with_elements(key, whole, rank=2)

    def with_elements(self, key: str, whole: Array, rank: int = 1) -> Array:
        """Elements beyond the size of the basket are passed over, since that size may vary."""
        size, n = self.shape
        if key in self.elements:
            whole = np.array(np.broadcast_to(whole, (size, *[n] * rank)), dtype=float, order="C")
            for place, value in self.elements[key].items():
                if place[-1] < n:
                    whole.T[place] = whole.T[place[::-1]] = value
        return whole

    def prices(self) -> Array:
        """Today's prices, in whichever way they are given."""
        if "forward_curve" in self:
            return np.broadcast_to(np.asarray(self.values["forward_curve"]["values"])[..., 0], self.shape)
        return self.rows("forward" if "forward" in self else "spot")


def build_markets(values: Mapping[str, Any], size: int, seed: int) -> tuple[Batch, Array]:
    """`size` markets of one type with a placeholder strike, and how far each correlation was repaired.

    Raises an `InputError`, which tells the markets, if some cannot exist.
    """
    arrays = _Arrays(values, size, count_assets(values))
    option, names = _option(arrays), None
    if option.legs is None:
        weights = option.weights
    else:
        weights, names = np.zeros(arrays.shape), values["asset_names"]
        for leg in option.legs:
            weights += np.reshape(leg.weight, (-1, 1)) * (np.array(names) == leg.asset)
    model, distance = build_model(values, weights >= 0, seed, names)
    return Batch.of(option, model, seed), distance


def _option(arrays: _Arrays) -> Option:
    values, terms = arrays.values, calendar_of(arrays.values)
    if "legs" in values:
        terms["legs"] = _legs(arrays)
    else:
        weights = arrays.rows("weights") if "weights" in values else _weights(arrays)
        terms["weights"] = weights / arrays.rows("initial") if "initial" in arrays else weights
        terms["fixing_times"] = values.get("fixing_times") or _stepped(arrays)
    if "maturity" in values:
        terms["maturity"] = (
            values["maturity"] if isinstance(values["maturity"], str) else arrays.column("maturity")
        )
    strike: Any = np.zeros((arrays.shape[0], 1))
    if has_own_strikes(values):
        strike = strike + arrays.column("strike")[:, None] if "strike" in values else None
    return Option(strike=strike, strip=values.get("strip"), **terms)


def count_priced_assets(values: Mapping[str, Any], maturities: Any = None) -> int:
    """For how many assets a market has Greeks: with futures, its most contracts over the `maturities`."""
    if "futures" not in values:
        return count_assets(values)
    most = min(count_assets(values) * count_fixings(values), len(values["futures"]))
    if "legs" not in values:
        return most
    calendar, legs = Calendar.of(**calendar_of(values)), []
    for leg in values["legs"]:  # only its days count, since axes may change its numbers
        days = {
            key: value
            for key, value in leg.items()
            if key not in (*LEG_SCALARS, "fixing_weights", "past_fixings")
        }
        times = fixing_times(days, calendar)
        if times is not None or maturities is None:
            legs.append(
                days | {"weight": 1, "past_average": 1 if np.any(times is not None and times < 0) else None}
            )
    moving = len(values["legs"]) - len(legs)  # each may be on a contract of its own
    maturity = values.get("maturity") if maturities is None else float(maturities.max())
    strike = None if has_own_strikes(values) else 0
    try:
        option = Option(
            legs=legs, strike=strike, maturity=maturity, strip=values.get("strip"), **calendar_of(values)
        )
        return count_contracts(option, values["futures"]) + moving
    except InputError:
        return most


def build_model(
    values: Mapping[str, Any], long: Mask, seed: int, names: list[str] | None = None
) -> tuple[Model, Array]:
    """The stressed model of markets with the `long` assets ``(M, n)``, and the distance of any repair."""
    arrays, n = _Arrays(values, *long.shape), long.shape[1]
    model = Futures if "futures" in values else MODELS[values["model"]]
    stated = [key for key in ("forward", *model.curves()) if key in arrays]
    unwanted = {"correlation", *(rival for key in stated for rival in rivals(key)), *model.refuses}
    unwanted |= set(FX_KEYS if values["fx"] == "none" else ())
    fields = {key: values[key] for key in model.curves() if key in values}
    for key, spec in model.specs().items():
        if key in arrays and key not in unwanted:
            if spec.rank == 2 and (key in arrays.elements or isinstance(values[key], np.ndarray)):
                fields[key] = arrays.pairs(key, 1.0)
            else:
                fields[key] = arrays.rows(key) if spec.rank == 1 else values[key]
    ramp = np.linspace(-1, 1, n) if n > 1 else np.zeros(1)
    stress = arrays.rows("volatility_scale") * (1 + arrays.column("volatility_spread")[:, None] * ramp)
    if "futures" in values:
        smiles = values["smile"].smiles if "smile" in values else None
        fields |= {"futures": values["futures"], "smile": smiles, "volatility_scale": stress}
        names = values["asset_names"]
    else:
        _stress_volatilities(fields, arrays, model, stress)
    matrix, distance = _correlation(arrays, long, seed)
    return model(**fields, correlation=matrix, fx=values["fx"], names=names), distance


def _stress_volatilities(fields: dict[str, Any], arrays: _Arrays, model: type[Model], stress: Array) -> None:
    values = arrays.values
    if "smile" in model.accepts() and ("smile" in values or "smile_convexity" in arrays):
        own_names = values.get(OWN_NAMES, values.get("asset_names"))
        others = 1.0 if "volatility_curve" in fields else fields.setdefault("volatility", 0.0)
        fields["smile"] = values.get("smile", SmileRows()).of_assets(own_names, stress, others)
    if curve := fields.get("volatility_curve"):
        fields["volatility_curve"] = {**curve, "values": np.asarray(curve["values"]) * stress[:, :, None]}
    else:
        fields["volatility"] = fields["volatility"] * stress


def _correlation(arrays: _Arrays, long: Mask, seed: int) -> tuple[Array, Array]:
    values, (size, n) = arrays.values, long.shape
    if isinstance(given := values.get("correlation", 0.0), list) or np.ndim(given) == 3:
        matrix = arrays.pairs("correlation", 1.0)
    else:
        level, cross, draw = map(arrays.column, ("correlation", "cross_correlation", "draw"))
        matrix = shaped(values["correlation_shape"], level, long, cross, draw, seed)
        matrix = arrays.with_elements("correlation", matrix, rank=2)
    if "correlation_shift" in arrays.elements or arrays.column("correlation_shift").any():
        matrix = matrix + arrays.pairs("correlation_shift", 0.0)
    if values["correlation_repair"]:
        return repaired(np.broadcast_to(matrix, (size, n, n)))
    return matrix, np.zeros(size)


def _legs(arrays: _Arrays) -> list[dict[str, Any]]:
    legs = [dict(leg) for leg in arrays.values["legs"]]
    for key in LEG_SCALARS:
        for (index,), value in arrays.elements.get(key, {}).items():
            if index < len(legs):
                legs[index][key] = value
                if key == "past_average":
                    legs[index].pop("past_fixings", None)
    if "initial" in arrays:
        initials = dict(zip(arrays.values["asset_names"], arrays.rows("initial").T, strict=True))
        legs = [leg | {"weight": leg["weight"] / initials.get(leg["asset"], 1.0)} for leg in legs]
    return legs


def _stepped(arrays: _Arrays) -> Array:
    """Fixings at equal steps that end at maturity."""
    end = np.reshape(in_years("maturity", arrays.values), (-1, 1))
    times = end - arrays.column("fixing_step")[:, None] * np.arange(count_fixings(arrays.values))[::-1]
    past = "the first fixing would be in the past; for past fixings and their prices, use legs"
    require("n_fixings", (times > -1e-12) | (end < 0), 1, past)
    return np.maximum(times, 0.0)


def _weights(arrays: _Arrays) -> Array:
    """Long assets, then short ones, scaled to each leg's value."""
    values, column, spot, n = arrays.values, arrays.column, arrays.prices(), arrays.shape[1]
    if "n_long" in values:
        n_long = column("n_long")[:, None]
        require("n_long", n_long <= n, 1, f"is more than the {n} assets")
    else:
        n_long = np.maximum(np.ceil(column("long_share") * n - 1e-9), 1)[:, None]
    require("weights", spot > 0, 1, "cannot be generated where a price is not positive: give them")
    index, decay = np.arange(n), column("weight_decay")[:, None]
    weights = np.zeros(spot.shape)
    legs = (
        (index < n_long, 0, n_long - 1, column("long_value")),
        (index >= n_long, n_long, n - 1, -column("short_value")),
    )
    for leg, first, last, value in legs:
        # Counted from the leg's largest weight, so that no power overflows.
        sizes = leg * decay ** np.where(leg, index - np.where(decay > 1, last, first), 0)
        worth = (sizes * spot).sum(axis=1)
        weights += sizes * (value / np.where(worth > 0, worth, 1.0))[:, None]
    return arrays.with_elements("weights", weights)
