"""The commands around a run."""

import re
import subprocess
import sys

import numpy as np
import pytest

import pricing
from sweep._study.study_file.load import load
from sweep._study.study_file.sources import ready_made
from tests.studies import command, generated, save, small


def test_help_imports_nothing_heavy():
    script = "import sys, sweep._commands.cli\n"
    script += "print({'numpy', 'xarray', 'dask', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_run_prints_the_summary_and_keeps_logs_apart(client, capsys, tmp_path):
    study = save(small(), tmp_path / "study.toml")
    arguments = ("run", study, "--out", tmp_path / "out.zarr", "--scheduler", client.scheduler.address)
    first, again = command(capsys, *arguments), command(capsys, *arguments)
    assert (first.code, again.code) == (0, 0)
    assert first.out == again.out == command(capsys, "summary", tmp_path / "out.zarr").out
    assert "Computed 8 prices" in first.err
    assert "Nothing to do" in again.err


@pytest.mark.parametrize("name", ["status", "summary", "show"])
def test_a_missing_store_is_bad_input(capsys, tmp_path, name):
    answer = command(capsys, name, tmp_path / "nothing")
    assert (answer.code, answer.out) == (2, "")
    assert "missing or empty" in answer.err


def test_methods_lists_every_method(capsys):
    listed = re.findall(r"^(\w+): ", command(capsys, "methods").out, re.MULTILINE)
    assert listed == list(pricing.METHODS)


@pytest.mark.parametrize("name", ready_made())
def test_init_copies_all_that_a_study_needs_and_overwrites_nothing(capsys, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert command(capsys, "init", name).code == 0
    assert load(f"{name}.toml").resolved == load(name).resolved
    assert command(capsys, "init", name).code == 2


def test_plan_counts_cells_and_invalid_points_and_writes_nothing(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = save(
        generated(grid={"correlation": [-0.5, 0, 0.5], "n_assets": [2, 4, 10]}), tmp_path / "study.toml"
    )
    answer = command(capsys, "plan", study)
    assert answer.code == 0
    for pattern in (r"cells +36 ", r"invalid +4 scenarios", "not positive semi-definite", "core-hours"):
        assert re.search(pattern, answer.out)
    assert list(tmp_path.iterdir()) == [study]


def test_show_writes_a_study_that_reproduces_its_scenario(run, capsys, tmp_path):
    cases = [{"name": "plain"}, {"name": "random", "correlation_shape": "random"}]
    study = generated(
        {"n_assets": 4, "draw": 7}, {"correlation": {"start": 0, "stop": 0.9, "num": 4}}, cases=cases
    )
    results = run(study, tmp_path / "out.zarr")
    vague = command(capsys, "show", tmp_path / "out.zarr", "--where", "case=plain")
    assert vague.code == 2
    assert "--where correlation=VALUE" in vague.err
    for case in ("plain", "random"):
        where = [
            part
            for condition in (f"case={case}", "correlation=0.3", "strike=30")
            for part in ("--where", condition)
        ]
        answer = command(capsys, "show", tmp_path / "out.zarr", *where, "--out", tmp_path / f"{case}.toml")
        cell, again = results.sel(case=case, correlation=0.3, strike=30), run(tmp_path / f"{case}.toml")
        assert all(f"{price:.8f}" in answer.out for price in cell.price.values)
        assert np.array_equal(again.price, cell.price)
        assert again.reference == cell.reference


def test_plan_counts_the_scenarios_of_a_search(capsys, monkeypatch):
    monkeypatch.setattr("sweep._engine.planning.forecast.SECONDS", 0)
    assert "most of it is the search of 120,000 scenarios" in command(capsys, "plan", "worst-case").out
