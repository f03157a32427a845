"""What a store holds."""

import json

import pytest
import xarray as xr

import store
from pricing import Status
from store._format.layout import STATUSES
from testbed.synthetic import make_store


def test_pricing_and_store_agree_on_the_status_codes():
    assert {status.value: status.name.lower() for status in Status} == dict(enumerate(STATUSES))


def test_a_long_study_is_kept_out_of_the_root(tmp_path):
    cases = [{"name": f"trade {number}", "maturity": 1.0} for number in range(10_000)]
    results = make_store(tmp_path, {"strike": [1, 2]}, {"a": 0.0}, study={"cases": cases})
    assert json.loads(results.attrs["study"])["cases"] == cases
    assert (tmp_path / "zarr.json").stat().st_size < 50_000
    assert xr.open_zarr(tmp_path).price.shape == (1, 2)
    next(tmp_path.glob("ledger/inputs/*")).write_bytes(b"")
    with pytest.raises(store.StoreError, match="has lost its study"):
        store.open(tmp_path)
