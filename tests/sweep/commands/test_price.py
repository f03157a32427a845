"""``sweep price``."""

import csv
import io
import json
import math
import subprocess
import sys

import pytest

import pricing
from sweep._present.tables.overview import print_summary
from tests.studies import command, save, small

MARKET = {"forward": [90, 80], "volatility": 0.3, "correlation": 0.8, "rate": 0.04}
ONE = {"base": MARKET | {"names": ["brent", "wti"], "weights": [1, -1], "strike": 8, "maturity": 1}}


def test_one_contract_needs_no_methods_and_leaves_no_file(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    answer = command(capsys, "price", save(ONE, tmp_path / "one.toml"))
    rows = [line.split() for line in answer.out.splitlines()]
    assert answer.code == 0
    assert ["8", "reference", "7.242665"] in [row[:3] for row in rows]
    assert ["8", "auto", "7.242665"] in [row[:3] for row in rows]
    assert any(row[:3] == ["8", "auto", "wti"] for row in rows) and "-7.2426" in answer.out
    assert [path.name for path in tmp_path.iterdir()] == ["one.toml"]


def test_the_data_are_those_of_python(capsys, tmp_path):
    study = save(ONE | {"methods": ["sln"], "greeks": ["delta", "rho"]}, tmp_path / "one.toml")
    answer = command(capsys, "price", study, "-m", "kirk", "-m", "levy", "--format", "json")
    kirk, levy, reference = json.loads(answer.out)
    expected = pricing.price(
        pricing.Option([1, -1], 8, 1), pricing.GBM(**MARKET), "ext_kirk", greeks=["delta"]
    )
    assert (kirk["pricer"], kirk["price"], kirk["asset_2"]) == ("kirk", expected.price, "wti")
    assert [kirk["delta_1"], kirk["delta_2"]] == expected.greeks["delta"].tolist()
    assert kirk["error"] == kirk["price"] - reference["price"]
    assert (levy["price"], levy["status"]) == (None, "not_applicable")
    assert reference["rho"] == pytest.approx(-7.2427, abs=5e-5)


def test_scenarios_that_cannot_exist_are_listed_with_the_reason(capsys, tmp_path):
    cases = [{"name": "one", "strike": [10]}, {"name": "two", "strike": [10, 20]}]
    study = save(small(grid={"correlation": [-0.9, 0.5], "strike": None}, cases=cases), tmp_path / "s.toml")
    answer = command(capsys, "price", study, "-m", "sln", "--no-reference", "--no-greeks", "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(answer.out)))
    assert [row["status"] == "ok" for row in rows] == [False, False, True, False, False, False, True, True]
    assert [float(row["strike"]) for row in rows if row["status"] == "ok"] == [10, 10, 20]
    assert "semi-definite" in answer.err and "fewer strikes" in answer.err
    assert "delta_1" not in rows[0]


def test_a_large_study_is_sent_to_run(capsys):
    answer = command(capsys, "price", "cluster")
    assert answer.code == 2 and "use `sweep run`" in answer.err


def test_neither_dask_nor_xarray_is_loaded(tmp_path):
    script = (
        "import sys; from sweep._commands.cli import app; app(sys.argv[1:], standalone_mode=False);"
        "assert not {'distributed', 'xarray'} & set(sys.modules)"
    )
    study = save(ONE, tmp_path / "one.toml")
    subprocess.run(
        [sys.executable, "-c", script, "price", study, "-m", "ebs"], check=True, capture_output=True
    )


def test_a_run_of_one_scenario_shows_its_prices(run, capsys):
    print_summary(run(ONE | {"methods": ["icub", "levy"]}))
    rows = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert ["icub", "7.24266500"] in rows and ["reference", "7.24266500"] in rows


def test_the_references_greeks_come_with_their_standard_errors(capsys, tmp_path):
    stated = {"greeks": ["vega", "theta"], "reference": {"engine": "plain", "paths": 4096}}
    study = save(ONE | stated, tmp_path / "one.toml")
    exact, reference = json.loads(command(capsys, "price", study, "-m", "icub", "--format", "json").out)
    for name in ("vega_1", "vega_2", "theta"):
        assert 0 < abs(reference[name] - exact[name]) < 4 * reference[f"{name}_stderr"] < abs(exact[name]) * 5
        assert exact[f"{name}_stderr"] is None
    lines = [line.split() for line in command(capsys, "price", study, "-m", "icub").out.splitlines()]
    assert ["8", "its", "standard", "error", "wti", f"{reference['vega_2_stderr']:.1e}"] in lines


def test_a_book_shows_its_positions_and_their_total(capsys, tmp_path):
    rows = "Deal,Underlying,Strike,C/P,Expiry,Qty,Buy/Sell\nA,wti,80,C,1,2500,Buy\nB,wti,80,P,1,1000,Sell"
    (tmp_path / "trades.csv").write_text(rows)
    base = {"names": ["wti"], "forward": [80], "volatility": 0.3}
    study = save(
        {"book": {"trades": "trades.csv"}, "base": base, "methods": ["levy"]}, tmp_path / "book.toml"
    )
    black = 80 * math.erf(0.15 / 2**0.5)
    answer = command(capsys, "price", study, "--no-reference", "--format", "json")
    positions = [(row["quantity"], row["value"]) for row in json.loads(answer.out)]
    assert positions == [(2500, pytest.approx(2500 * black)), (-1000, pytest.approx(-1000 * black))]
    assert "1 like B: sold put on wti, strike 80" in answer.err
    lines = [line.split() for line in command(capsys, "price", study, "--no-reference").out.splitlines()]
    assert ["levy", f"{1500 * black:,.2f}", "2", "of", "2"] in lines
