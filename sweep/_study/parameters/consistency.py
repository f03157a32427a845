"""Mistakes that show only when a scenario's parameters are seen together."""

import contextlib
import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pricing import InputError
from pricing._for_sweep import PSD_TOLERANCE, Model, common_size, unit_warnings
from sweep._study import limits
from sweep._study.parameters.declared import (
    CURVES,
    DEFAULTS,
    FX_KEYS,
    INDEXED,
    LEG_SCALARS,
    MATRICES,
    MODELS,
    OF_FUTURES,
    element,
    elements,
    rivals,
)
from sweep._study.parameters.legs import count_to_come, has_own_strikes
from sweep._study.scenarios.markets import build_markets
from sweep._study.study import Study, asset_counts, count_assets, count_fixings
from sweep._tables.notes import warn

FIXING_KEYS = {"maturity", "n_fixings", "fixing_step", "fixing_times", "valuation_date", "day_count"}
PRICE_KEYS = {"spot", "forward", "forward_curve", "shift"}
MODEL_KEYS = {key for model in MODELS.values() for key in model.accepts()} - Model.accepts()
LAW_KEYS = MODEL_KEYS - PRICE_KEYS - {"volatility_curve", *MATRICES}


def check_study(study: Study) -> None:
    """Raise an `InputError` at the first mistake. A grid point that cannot exist is not one."""
    on_axes = [key for axis in study.axes for key in axis.sets]
    for key, count in Counter(on_axes).items():
        if count > 1 or any(key in case for case in study.cases):
            scale = "; volatility_scale stresses given volatilities" if key == "volatility" else ""
            raise InputError(key, f"is on an axis, and is also given elsewhere: remove one of them{scale}")
    used: set[str] = set()
    idle: dict[str, str] = {}
    seen: set[tuple[Any, ...]] = set()
    faults: dict[int, list[InputError | None]] = {}
    numbers = {key: values for key, values in study.varied.items() if values.dtype.kind == "f"}
    for stratum in study.strata():
        given, values = study.given(stratum), study.largest(stratum)
        with _in_case(study, stratum.get("case")):
            check_keys(given, values)
            _check_sizes(study, values)
            # Sizes are left out, so that the dear checks run once for each type of market.
            variant = tuple(index for name, index in stratum.items() if name not in ("n_assets", "n_fixings"))
            if variant not in seen:
                seen.add(variant)
                _check_prices(values | numbers)
                _check_matrices(values)
                _check_existence(study, DEFAULTS | given)
                faults.setdefault(stratum.get("case", 0), []).append(_fault_in_dates(study, values, numbers))
                for message in unit_warnings_of(values | numbers):
                    warn(message)
        ignored = dict(unused(values))
        idle |= {key: need for key, need in ignored.items() if key in given}
        used |= given.keys() - ignored.keys()
    for case, found in faults.items():
        # On an axis of dates, a schedule may hold on some days and not on others.
        first = next(filter(None, found), None)
        if first and (all(found) or not study.varied.keys() & {"valuation_date", "maturity"}):
            with _in_case(study, case if study.resolved["cases"] else None):
                raise first
    if without_effect := idle.keys() - used:
        key = min(without_effect)
        raise InputError(key, f"would have no effect: it needs {idle[key]}")


def unit_warnings_of(values: Mapping[str, Any]) -> list[str]:
    """A message for each parameter that looks like percent or days. Values may be arrays of any shape."""
    ignored, normal = dict(unused(DEFAULTS | dict(values))), values.get("model") == "normal"
    found = unit_warnings({key: value for key, value in values.items() if key not in ignored}, normal)
    for whole, places in elements(values).items():
        found += unit_warnings({whole: np.hstack(list(places.values()))}, normal)
    return found


@contextlib.contextmanager
def _in_case(study: Study, case: int | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        where = "" if case is None else f" (in case {study.axes[0].labels[case]!s})"
        raise InputError(error.key, error.reason + where) from None


def check_keys(given: Mapping[str, Any], values: Mapping[str, Any]) -> None:
    """Refuse keys that are missing or contradict each other. `values` are the `given` with the defaults."""
    model, parts, n_assets = MODELS[values["model"]], elements(given), count_assets(values)
    for key in given:
        for rival in rivals(key):
            if rival in given:
                raise InputError(rival, f"cannot be given together with {key}: remove one of them")
            if rival in parts and rival != "weights":
                raise InputError(rival, f"an element of it cannot be set, since {key} is given in its place")
    for key in ("forward", "forward_curve", "volatility_curve"):
        if (key in given or key in parts) and key not in model.accepts():
            raise InputError(key, f'has no meaning under model = "{values["model"]}": give {rivals(key)[0]}')
    if "forward" in parts and {*given, *parts} & {"spot", "dividend"}:
        raise InputError("forward", "cannot be given together with spot or dividend: remove one of them")
    if "legs" in given and not n_assets:
        raise InputError("names", "is missing: legs refer to assets by name, so give names or an asset table")
    if not n_assets:
        raise InputError("weights", "is missing: give weights, legs, assets or n_assets")
    for number, leg in enumerate(given.get("legs", ()), start=1):
        if "weight" not in leg and f"weight_{number}" not in given:
            raise InputError("legs", f"leg {number} ({leg['asset']}): weight: is missing")
    if "futures" in given and values["model"] != "gbm":
        raise InputError("model", 'must be "gbm" beside futures, whose curves are lognormal')
    if "futures" in given and not given.keys() & {"legs", "weights"}:
        raise InputError("legs", "is missing: give a leg for each commodity or contract")
    if "strip" in given and "legs" not in given:
        raise InputError("strip", "needs legs that average over a period")
    if has_own_strikes(given) and "moneyness" in given:
        raise InputError("moneyness", "cannot be given when each part of the strip has a strike: remove it")
    if "strike" not in given and "moneyness" not in given and not has_own_strikes(given):
        raise InputError("strike", "is missing: give strike or moneyness")
    needed = [] if "strip" in given else ["maturity"]
    if not given.keys() & {"volatility_curve", "futures"} and not (
        "smile" in given and "smile" in model.accepts()
    ):
        needed.append("volatility")
    if _count_correlated(values) > 1:
        needed.append("correlation")
    needed += [key for key in ("forward", "initial") if key in parts]
    if values["correlation_shape"] == "legs":
        needed.append("cross_correlation")
    needed += [field.name for field in dataclasses.fields(model) if field.default is dataclasses.MISSING]
    for key in needed:
        inside = sum(place[-1] < n_assets for place in parts.get(key, ()))
        if key not in given and not (inside and inside == math.comb(n_assets, INDEXED[key])):
            raise InputError(key, "is missing: give it under [base] or [grid]")
    if isinstance(values.get("correlation"), list) and values["correlation_shape"] != "constant":
        raise InputError("correlation_shape", "needs one number as the correlation, not a matrix")


def _count_correlated(values: Mapping[str, Any]) -> int:
    """The assets that need a correlation. Of a table of futures, those are the commodities in use."""
    if "futures" not in values or "legs" not in values:
        return count_assets(values)
    return len({values["futures"].commodity_of(leg["asset"]) or leg["asset"] for leg in values["legs"]})


def _check_sizes(study: Study, values: Mapping[str, Any]) -> None:
    n_assets, lengths = count_assets(values), asset_counts(values)
    if "asset_names" in values:
        named = {"names": len(values["asset_names"])}
        lengths = lengths | named if "weights" in lengths else named | lengths
    if "n_assets" in values:
        if lengths and "n_assets" in study.resolved.get("sample", ()):
            raise InputError(next(iter(lengths)), "must be one number, since n_assets is sampled")
        lengths = {"n_assets": n_assets} | lengths
    common_size(lengths, "assets")
    limits.within("weights", n_assets, limits.ASSETS, "assets")
    n_fixings = count_fixings(values)
    if "legs" in values:
        limits.within("legs", count_to_come(values), limits.TERMS, "fixings to come")
        return
    limits.within("fixing_times", n_fixings, limits.FIXINGS, "fixings")
    limits.within("n_fixings", n_assets * n_fixings, limits.TERMS, "terms (assets x fixings)")


def _check_prices(values: Mapping[str, Any]) -> None:
    parts = elements(values)
    if values["model"] != "normal" and "shift" not in values and "shift" not in parts:
        for key in ("spot", "forward"):
            for given in (values.get(key, 1.0), *parts.get(key, {}).values()):
                Model.specs()["spot"].check(key, np.ravel(given))


def _check_matrices(values: Mapping[str, Any]) -> None:
    for key in MATRICES:
        if not isinstance(values.get(key), list):
            continue
        matrix = np.array(values[key])
        square = matrix.shape[0] == matrix.shape[1]
        if square and (gap := np.abs(matrix - matrix.T)).max() > PSD_TOLERANCE:
            i, j = np.unravel_index(gap.argmax(), gap.shape)
            where = f"row {i + 1}, column {j + 1} holds {matrix[i, j]:g}, and its mirror {matrix[j, i]:g}"
            raise InputError(key, f"the matrix is not symmetric: {where}")
        try:
            Model.specs()["correlation"].check(key, matrix)
        except InputError as error:
            if "semi-definite" not in error.reason:
                raise
            if key != "correlation" or not (values["correlation_repair"] or key in elements(values)):
                mend = (
                    "; correlation_repair = true takes the nearest valid one" if key == "correlation" else ""
                )
                smallest = np.linalg.eigvalsh(matrix)[0]
                raise InputError(key, f"{error.reason} (an eigenvalue is {smallest:.3g}){mend}") from None


def _check_existence(study: Study, values: Mapping[str, Any]) -> None:
    """Refuse fixed parameters that contradict each other, wherever the axes may stand."""
    try:
        build_markets(values, 1, study.seed)
    except InputError as error:
        varied = {element(key)[0] for key in study.varied}
        scaled = (
            {"volatility", "volatility_scale", "volatility_spread"}
            if error.key == "clock_variance"
            else set()
        )
        for keys in (FIXING_KEYS, LAW_KEYS | scaled, PRICE_KEYS | {"weights"}, {"n_long", "n_assets"}):
            if error.key in keys and not keys & varied:
                raise
        if error.key in ("names", "fx"):
            raise


def _fault_in_dates(study: Study, values: Mapping[str, Any], numbers: Mapping[str, Any]) -> InputError | None:
    """What is wrong with the legs, curves or dates even where the axes are kindest to them."""
    if not values.keys() & {"legs", "futures", "valuation_date", *CURVES} and not isinstance(
        values.get("maturity"), str
    ):
        return None
    whole = {key: element(key)[0] for key in values}
    kindest = {
        key: x for key, x in values.items() if "correlation" not in whole[key] or whole[key] in OF_FUTURES
    }
    kindest |= {key: numbers[key].max() for key in numbers if element(key)[0] in ("maturity", "fixed_share")}
    try:
        build_markets(DEFAULTS | kindest, 1, study.seed)
    except InputError as error:
        if error.key in ("legs", "maturity", "fixing_times", "strip", *CURVES):
            return error
        if "futures" in values and error.key in ("valuation_date", "volatility", "correlation_decay"):
            return error
        if error.key in ("futures", "strike") and "shift" not in study.varied:
            return error
    return None


def unused(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The keys that this type of market ignores, each with what would give it an effect."""
    needs = {
        key: " or ".join(f'model = "{name}"' for name, model in MODELS.items() if key in model.accepts())
        for key in MODEL_KEYS - MODELS[values["model"]].accepts()
    }
    if values["fx"] == "none":
        needs |= dict.fromkeys(FX_KEYS, 'fx = "quanto", "composite" or "flexo"')
    for key, shape in (("cross_correlation", "legs"), ("draw", "random")):
        if values["correlation_shape"] != shape:
            needs[key] = f'correlation_shape = "{shape}"'
    if "futures" not in values:
        needs |= dict.fromkeys(OF_FUTURES, "futures")
    elif not any(element(key)[0] == "volatility_decay" for key in values):
        needs |= dict.fromkeys(("far_volatility_ratio", "far_correlation"), "volatility_decay")
    if "legs" not in values:
        needs["holidays"] = "legs with a start and an end"
    if "valuation_date" not in values:
        needs["day_count"] = "valuation_date"
    yield from needs.items()
    n_assets, n_legs = count_assets(values), len(values.get("legs", ()))
    for key in values:
        whole, place = element(key)
        if not place:
            continue
        if whole in needs:
            yield key, needs[whole]
        elif whole == "weights" and n_legs:
            yield key, f"weights; the weight of a leg is weight_{place[0] + 1}"
        elif whole in LEG_SCALARS and not n_legs:
            yield key, f"legs; that of an asset is weights_{place[0] + 1}" if whole == "weight" else "legs"
        elif place[-1] >= (n_legs if whole in LEG_SCALARS else n_assets):
            yield key, f"at least {place[-1] + 1} {'legs' if whole in LEG_SCALARS else 'assets'}"
