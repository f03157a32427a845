import io

import numpy as np
import pandas as pd
import pytest

import store
from testbed.synthetic import along, make_store
from tests.studies import command

AXES = {"volatility": [0.2, 0.4], "strike": [0.0, 10.0, 20.0]}
STRIKE = along(AXES, "strike")
ERRORS = {"high": 0.01 * STRIKE, "exact": 1e-7, "some": np.where(STRIKE > 0, -0.5, np.nan), "none": np.nan}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("paper") / "store"
    about = {"high": {"summary": "always too high"}}
    make_store(path, AXES, ERRORS, chunks={"strike": 2}, reference=10 + STRIKE, about=about)
    return path


def test_scenarios_run_down_in_the_order_of_the_grid(path):
    frame = store.table(store.open(path), unit="bp")
    assert frame.index.tolist() == [(v, k) for v in AXES["volatility"] for k in AXES["strike"]]
    np.testing.assert_allclose(frame["value", "high"], [10, 20.1, 30.2] * 2)
    np.testing.assert_allclose(frame["error", "some"], [np.nan, -50, -50] * 2)
    np.testing.assert_allclose(frame["reference", "stderr"], 1e-4)


def test_the_standard_error_is_in_the_unit_of_the_errors_beside_it(path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    printed = command(capsys, "table", path, "--where", "volatility=0.4", "--errors", "--unit", "bp").out
    rows = [line.split() for line in printed.splitlines()]
    assert ["10", "20.0000", "0.00010", "+10.0", "+1.00e-05", "-50.0"] in rows
    assert "standard error in bp of notional" in printed


def test_the_last_row_is_the_rms_and_says_what_it_leaves_out(path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    printed = command(capsys, "table", path, "--where", "volatility=0.4", "--digits", 2).out
    rows = [line.split() for line in printed.splitlines()]
    assert "price by method, at volatility 0.4" in printed
    assert ["0", "10.00", "1.0e-06", "10.00", "10.00", "-"] in rows
    assert ["RMS", "error", "1.0e-06", f"{np.sqrt(0.05 / 3):.2e}", "(1.00e-07)", "5.00e-01*"] in rows
    assert "No price here from none." in printed and "high: always too high" in printed


def test_csv_has_every_digit(path, capsys):
    frame = pd.read_csv(io.StringIO(command(capsys, "table", path, "--format", "csv").out))
    np.testing.assert_allclose(frame["high_value"] - frame["reference"], frame["high_error"], atol=1e-14)


@pytest.mark.parametrize("name", ["table", "summary"])
def test_latex_has_labels_and_no_commands(path, capsys, name):
    latex = command(capsys, name, path, "--format", "latex").out
    assert latex.count(r"\label{tab:") == latex.count(r"\begin{table}") > 0
    assert "sweep" not in latex


def test_a_ladder_of_strikes_is_shown_by_its_strikes(tmp_path):
    dataset = make_store(tmp_path / "s", {"strike_index": [0, 1]}, {"a": 0.1}, effective_strike=[95.0, 105.0])
    assert store.table(dataset).index.get_level_values("strike").tolist() == [95, 105]
