from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import store
import sweep
from store._queries.scanning.features import MARKET_FEATURES
from sweep._study.scenarios.batches import Points, scenarios
from sweep._study.scenarios.features import meets
from sweep._study.study_file.load import load
from tests.studies import NO_REFERENCE, command, small

RELEASED = Path(__file__).parents[2] / "data" / "format-1.zarr"


def group_of(study):
    study = load(study)
    (group,) = scenarios(study, Points.of(study.market_axes, {}), Points.of(study.column_axes, {}))
    return group


def test_the_features_of_a_spread():
    base = {
        "weights": [1, -2, 0],
        "spot": [100, 60, 1],
        "volatility": [0.3, 0.2, 0.9],
        "rate": 0,
        "maturity": 4,
    }
    group = group_of(small(base, {"correlation": [0.5], "strike": [-20, 60]}))
    own = np.array([100, 120]) * np.sqrt(np.expm1([0.36, 0.16]))
    stdev = np.sqrt((own**2).sum() - 2 * 100 * 120 * np.expm1(0.5 * 0.6 * 0.4))
    expected = [3, 2, 1, 4, 0.6, 1 - stdev / own.sum(), 120]
    assert [group.facts[name].item() for name in MARKET_FEATURES] == pytest.approx(expected)
    rule = ["contract=two_asset_spread and moneyness<=0", "kind=call"]
    assert meets(rule, group.batch, group.facts).tolist() == [[True, False]]
    with pytest.raises(store.StoreError, match="did you mean 'hedge'"):
        meets(["hege<1"], group.batch, group.facts)


def test_jumps_count_in_the_total_volatility():
    base = {"model": "merton", "jump_rate": 2.0, "jump_mean": -0.1, "jump_volatility": 0.2}
    facts = group_of(small(base, methods=["mc"])).facts
    np.testing.assert_allclose(facts["total_volatility"], np.sqrt(0.09 + 2 * (0.01 + 0.04)), rtol=1e-6)


def test_whatever_cases_vary_can_be_grouped_selected_and_exported(run, tmp_path):
    cases = [
        {"name": "a", "maturity": 0.5, "strike": 10, "dividend": 0.02},
        {"name": "b", "maturity": 2.0, "strike": 30, "kind": "put"},
        {"name": "c", "maturity": 2.0, "strike": 30},
    ]
    dataset = run(small({"maturity": None}, {"strike": None}, cases=cases, reference=NO_REFERENCE))
    expected = {"maturity": {0.5: 2, 2: 4}, "strike": {10: 2, 30: 4}, "dividend": {0: 4, 0.02: 2}}
    for name, cells in (expected | {"kind": {"call": 4, "put": 2}}).items():
        assert store.summary(dataset, name)["cells"].xs("ebs", level="pricer").to_dict() == cells
    store.export(dataset, tmp_path / "x.csv", where="dividend=0 and kind=call")
    rows = pd.read_csv(tmp_path / "x.csv")
    assert rows[["case", "maturity", "strike", "contract"]].drop_duplicates().to_numpy().tolist() == [
        ["c", 2, 30, "wider_spread"]
    ]


def test_a_released_store_gets_the_features_of_a_new_one(run, capsys):
    old = sweep.open(RELEASED)
    study = load(RELEASED).resolved | {"reference": NO_REFERENCE, "greeks": [], "timing": {}}
    names = list(MARKET_FEATURES)
    xr.testing.assert_allclose(old[names].load(), run(study)[names])
    answer = command(capsys, "summary", RELEASED, "--by", "n_assets", "--where", "hedge>0.1", "--unit", "bp")
    assert answer.code == 0 and "error in bp" in answer.out
