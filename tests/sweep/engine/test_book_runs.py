"""A book from its files to a store, and back."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import store
import sweep
from pricing import Status
from sweep._study.study_file.sources import ready_made
from tests.studies import NO_REFERENCE, assert_same_results, command

PLANTED, UNQUOTED = ["T-0042", "T-0137", "T-0251"], ["T-0088", "T-0203"]


def study(trades=None, **top):
    """A book of 300 lognormal trades, with one method."""
    path = Path(__file__).parents[2] / "data" / "release-2" / "studies" / "book.toml"
    found = tomllib.loads(path.read_text()) | {"methods": ["ext_kirk"], "reference": NO_REFERENCE} | top
    found["base"] |= {key: path.parent / found["base"][key] for key in ("assets", "correlation")}
    found["book"]["trades"] = path.parent / found["book"]["trades"] if trades is None else trades
    return found


def first_trades():
    """Trades T-0001 to T-0004, which have 3, 3, 3 and 2 legs."""
    return pd.read_csv(study()["book"]["trades"], nrows=11)


def test_quotes_hold_on_the_unstressed_market(run):
    results = run(study(grid={"volatility_scale": [1.0, 1.5]}))
    assert (results.status.sel(pricer="vendor", volatility_scale=1.5) == Status.NOT_APPLICABLE).all()
    today = results.sel(volatility_scale=1.0)
    vendor, kirk = (today.sel(pricer=name) for name in ("vendor", "ext_kirk"))
    assert today.trade[abs(vendor.price - kirk.price) > 0.51e-4].values.tolist() == PLANTED
    assert today.trade[vendor.status == Status.NO_QUOTE].values.tolist() == UNQUOTED
    assert vendor.seconds.isnull().all()
    first = today.sel(trade="T-0001")
    assert [first[key].item() for key in ("quantity", "kind", "desk")] == [-10_000, "call", "crude"]
    record = json.loads(results.attrs["pricers"])[-1]
    assert (record["rounding"], record["unstressed"]) == (1e-4, {"volatility_scale": 1.0})


def test_one_trade_is_written_as_a_study_of_its_own(run, capsys, tmp_path):
    whole = run(study(first_trades(), reference={"tolerance": 1e-3}), tmp_path / "book.zarr")
    shown = command(
        capsys, "show", tmp_path / "book.zarr", "--where", "trade=T-0004", "--out", tmp_path / "a.toml"
    )
    assert shown.code == 0, shown.err
    alone, within = run(tmp_path / "a.toml"), whole.sel(trade="T-0004", pricer="ext_kirk")
    assert (alone.price.item(), alone.reference.item()) == (within.price.item(), within.reference.item())


def test_a_changed_table_is_a_changed_study(run, tmp_path):
    trades, out, reference = first_trades(), tmp_path / "book.zarr", {"tolerance": 1e-3}
    old = run(study(trades, reference=reference), out)
    trades.loc[0, "vendor"], trades.loc[3, "strike"] = 5.0, 80.0
    changed = study(pd.concat([trades[3:], trades[:3]]), reference=reference)
    with pytest.raises(store.StoreError, match="different study"):
        run(changed, out)
    new = run(changed, reuse=out)
    assert_same_results(new, run(changed))
    assert new.price.sel(pricer="vendor", trade="T-0001") == 5
    kept = (new.reference_seconds == old.reference_seconds).sortby("trade")
    np.testing.assert_array_equal(kept, [True, False, True, True])


def test_a_store_runs_again_without_the_files_and_keeps_its_notes(run, tmp_path):
    trades = first_trades()
    trades.loc[4, "asset"] = "gold"
    given = study(trades)
    given["book"]["skip_invalid"] = True
    first = run(given, tmp_path / "first.zarr")
    again = run(tmp_path / "first.zarr")
    assert_same_results(first, again)
    assert [each["trade"] for each in json.loads(again.attrs["skipped"])] == ["T-0002"]
    assert again.attrs["inputs"] == first.attrs["inputs"]


def test_check_finds_the_planted_errors(run, capsys, tmp_path):
    run(study(reference={"tolerance": 1e-3}), out := tmp_path / "book.zarr")
    answer = command(capsys, "check", out, "--pricer", "vendor", "--tolerance", 20, "--unit", "bp")
    assert answer.code == 1
    assert sorted(re.findall(r"^T-\d+", answer.out, re.MULTILINE)) == sorted(PLANTED + UNQUOTED)


def test_the_ready_made_quotes_are_as_its_study_says(run):
    """If a change to the smiles' fit moves them, `python -m testbed.example_book` writes them again."""
    frame = sweep.explain(run(ready_made()["book"]), "vendor", 5, unit="bp", progress=False).set_index(
        "trade"
    )
    planted = frame.loc[["T-03", "T-07", "T-13", "T-18"]]
    assert planted["cause"].tolist() == ["unknown", "kind", "contract", "unknown"]
    others = frame.drop(planted.index)
    assert others["matches"].all() and others["method"].str.startswith("leg_kirk").all()
    cracks = others[others["desk"] == "products"]
    assert set(cracks["cause"]) == {"correlation"}
    np.testing.assert_allclose(cracks["implied_correlation"], 0.8, atol=1e-3)
