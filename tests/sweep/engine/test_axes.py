"""Every declared parameter of one value can be an axis, and gives the markets that it would if fixed."""

import dataclasses
import itertools

import numpy as np
import pytest

import store
import sweep
from pricing._models.registry import MODELS
from sweep._study.parameters.declared import INDEXED, PARAMETERS, parameter, rivals
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.study_file.load import load
from tests.studies import NO_REFERENCE, small

AT_ONCE = 6  # axes of one study

KEYS = [key for key, known in PARAMETERS.items() if not known.list_only]
KEYS += [key + "_1_2"[: 2 * count] for key, count in INDEXED.items()]
VALUES = {
    "model": ["gbm", "merton"],
    "valuation_date": ["2025-02-10", "2025-02-11"],
    "strip": ["monthly", "quarterly"],
    "day_count": ["act/365", "act/360"],
}
PLAIN = {"weights": [1, -1], "volatility": 0.3, "correlation": 0.3, "maturity": 1.0, "strike": 1.0}
GENERATED = {key: value for key, value in PLAIN.items() if key != "weights"} | {"n_assets": 4}
LEGS = [
    {"asset": "a", "weight": 1, "fixing_times": [0.5, 1.0], "past_average": 90, "fixed_share": 0.1},
    {"asset": "b", "weight": -1},
]
CURVE = [
    {
        "commodity": name,
        "contract": f"2025-{month}",
        "expiry": f"2025-{month}-01",
        "price": 70,
        "volatility": 0.3,
    }
    for name in "ab"
    for month in (11, 12)
]
FUTURES = {"valuation_date": "2025-02-10", "futures": CURVE, "correlation": 0.9, "strike": 1.0}
FUTURES["legs"] = [
    {"asset": name, "weight": 1, "period": "Q3-25", "contract": "2025-11", "frequency": "monthly"}
    for name in "ab"
]


def required(model):
    """Some value for each parameter without a default."""
    fields = dataclasses.fields(model)
    return {f.name: 0.2 for f in fields if f.default is dataclasses.MISSING and f.name not in PLAIN}


BASES = [
    PLAIN,
    GENERATED,
    PLAIN | {"forward": 90.0},
    PLAIN | {"fx": "quanto", "n_fixings": 2},
    GENERATED | {"correlation_shape": "legs", "cross_correlation": 0.1},
    GENERATED | {"correlation_shape": "random"},
    PLAIN | {"valuation_date": "2025-02-10", "maturity": "2026-02-10"},
    {key: PLAIN[key] for key in PLAIN.keys() - {"weights"}} | {"names": ["a", "b"], "legs": LEGS},
    PLAIN | {"initial": 100.0},
    PLAIN | {"smile_skew": 0.1, "smile_convexity": 1.0},
    FUTURES | {"maturity": "2025-09-30", "volatility_decay": 0.5, "far_volatility_ratio": 0.5},
    FUTURES | {"strip": "monthly"},
    *(PLAIN | {"model": name} | required(model) for name, model in MODELS.items()),
]
"""A new parameter that has an effect in none of these needs one more."""


def values_of(key):
    known = parameter(key)
    if key in VALUES or known.choices:
        return VALUES.get(key) or list(known.choices[:2])
    if known.spec is None:
        return [False, True]
    return [2, 3] if known.whole else [0.25, 0.5]


def study(base, keys, place=None):
    """With `keys` as axes; or fixed at the values with these indices."""
    base = {name: value for name, value in base.items() if not any(name in (k, *rivals(k)) for k in keys)}
    grid = {key: values_of(key) for key in keys}
    if place is not None:
        base, grid = base | {key: grid[key][at] for key, at in zip(keys, place, strict=True)}, {}
    return {"base": base, "grid": grid, "methods": ["levy"], "reference": NO_REFERENCE}


def last_market(base, keys):
    """Built without any axis. None if the keys do not go with the base, or with each other."""
    try:
        load(study(base, keys))
        fixed = load(study(base, keys, [1] * len(keys)))
    except sweep.StudyError:
        return None
    (group,) = scenarios(fixed, Points.of(fixed.market_axes, {}), Points.of(fixed.column_axes, {}))
    return group if isinstance(group, Group) else None


@pytest.mark.filterwarnings("ignore::pricing.InputWarning")
def test_every_parameter_as_an_axis(tmp_path):
    left, names = list(KEYS), itertools.count()
    for base in BASES:
        while True:
            keys = []
            for key in left:
                if len(keys) < AT_ONCE and last_market(base, [*keys, key]):
                    keys.append(key)
            if not keys:
                break
            left = [key for key in left if key not in keys]
            results = sweep.run(study(base, keys), tmp_path / f"{next(names)}.zarr", progress=False)
            cell, group = results.isel(dict.fromkeys(keys, 1)), last_market(base, keys)
            mean = "underlying_forward" if "forward" in keys else "forward"
            found = [cell[name].values.item() for name in (mean, "stdev", "effective_strike")]
            expected = [group.facts["forward"], group.facts["stdev"], group.batch.contract_strikes[0]]
            np.testing.assert_allclose(found, np.ravel(expected), 1e-12, err_msg=str(keys))
    assert not left


@pytest.mark.parametrize(
    "table", [{"grid": {"forward": [90, 110]}}, {"sample": {"n": 2, "forward": [90, 110]}}]
)
def test_queries_tell_the_assets_forward_from_that_of_their_sum(run, table):
    fixed = small(
        {"spot": None, "weights": [2, -0.5], "correlation": 0.3}, {"correlation": None, "strike": None}
    )
    grid = {"moneyness": [0.0], "kind": ["call", "put"]} | table.get("grid", {})
    results = run(fixed | table | {"grid": grid})
    np.testing.assert_allclose(results.underlying_forward, 1.5 * results.forward)
    assert not store.violations(results)["largest"].any()
    assert store.summary(results, where=[f"forward={results.forward[0].item()}"])["cells"].tolist() == [2, 2]
    without_the_axis = results.isel(moneyness=0, drop=True)
    np.testing.assert_allclose(store.worst(without_the_axis)["moneyness"], 0, atol=1e-12)
