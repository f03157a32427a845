"""A store of format 2, updated from format 1. It must open in every later release: never write it again."""

from pathlib import Path

import numpy as np
import xarray as xr

import store
from testbed.published import TABLES
from tests.studies import command

FIXTURE = Path(__file__).parent.parent / "data" / "format-2.zarr"
TABLE = TABLES["deelstra-2"]


def test_it_opens_with_every_variable_and_the_papers_prices():
    results = store.open(FIXTURE).load()
    assert (results.attrs["format_version"], results.attrs["partial"]) == (2, 0)
    assert results.sizes == {"pricer": 3, "case": 2, "correlation": 2, "strike": 3, "kind": 2, "asset": 3}
    assert results.equals(xr.open_zarr(FIXTURE))
    table = results.sel(case="deelstra-2", correlation=0.12, kind="call")
    np.testing.assert_allclose(table.reference, TABLE["true_price"][:3], 0, 5e-5)  # five standard errors
    for method in ("sln", "li"):
        expected = TABLE["methods"][method]["recomputed"][:3]
        np.testing.assert_allclose(table.price.sel(pricer=method), expected, 0, 2e-6)
    assert table.error_estimate.notnull().all("strike").values.tolist() == [False, False, True]
    assert table.total_volatility == 0.4


def test_the_commands_take_it(capsys, tmp_path):
    for name, *options in (
        ("status", "--verify"),
        ("summary", "--quantity", "delta"),
        ("export", "--out", tmp_path / "cells.csv"),
        ("diff", FIXTURE),
    ):
        assert command(capsys, name, FIXTURE, *options).code == 0, name
