"""A store written by release 1.0. It must open, whole, in every later release: never write it again."""

from pathlib import Path

import numpy as np
import xarray as xr

import store
from sweep._study.study_file.load import load
from testbed.published import TABLES
from tests.studies import command

FIXTURE = Path(__file__).parent.parent / "data" / "format-1.zarr"
TABLE = TABLES["deelstra-2"]


def test_it_opens_with_every_variable_and_the_papers_prices():
    results = store.open(FIXTURE).load()
    assert (results.attrs["format_version"], results.attrs["partial"]) == (1, 0)
    assert results.sizes == {"pricer": 3, "case": 2, "correlation": 2, "strike": 3, "kind": 2, "asset": 3}
    assert len(results.data_vars) == 23
    assert results.equals(xr.open_zarr(FIXTURE))
    table = results.sel(case="deelstra-2", correlation=0.12, kind="call")
    np.testing.assert_allclose(table.reference, TABLE["true_price"][:3], 0, 2e-7)
    for method in ("sln", "li"):
        np.testing.assert_allclose(
            table.price.sel(pricer=method), TABLE["methods"][method]["recomputed"][:3], 0, 2e-6
        )
    assert results.status.sel(case="three", strike=45, kind="put").values.tolist() == [[4, 1], [4, 2], [4, 2]]


def test_it_is_summarised():
    where = {"case": "deelstra-2", "correlation": 0.12, "kind": "call"}
    summary = store.summary(store.open(FIXTURE), where=where)
    errors = np.subtract(TABLE["methods"]["sln"]["recomputed"], TABLE["true_price"])[:3]
    assert summary.index[:2].tolist() == ["li", "sln"]
    np.testing.assert_allclose(summary.loc["sln", "rms"], np.sqrt(np.mean(errors**2)), 0, 2e-6)


def test_the_commands_take_it(capsys, tmp_path):
    for name, *options in (
        ("status", "--verify"),
        ("summary", "--quantity", "delta"),
        ("report", "--out", tmp_path / "report.html"),
        ("export", "--out", tmp_path / "cells.csv"),
        ("diff", FIXTURE),
    ):
        assert command(capsys, name, FIXTURE, *options).code == 0, name
    assert load(FIXTURE).n_scenarios == 24
