"""Mistakes in a study are refused with the key and the mend; what is merely unusual is accepted."""

import json

import numpy as np
import pytest

from sweep import StudyError
from sweep._engine.pricers.resolve import resolve
from sweep._study.study_file.load import build, load
from sweep._study.study_file.sources import ready_made
from tests.studies import command, generated, save, small

INDEFINITE = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]


def with_matrix(matrix, **more):
    return small({"correlation": matrix, **more}, {"correlation": None})


MISTAKES = [
    (small({"volatilty": 0.2}), r"base.volatilty.*did you mean 'volatility'"),
    (small(grid={"strikes": [1]}), r"grid.strikes.*did you mean 'strike'"),
    (small(sede=1), r"sede.*did you mean 'seed'"),
    (small(rate=1), r"rate.*under \[base\]"),
    (small(reference={"tolerence": 1e-3}), r"reference.tolerence.*did you mean 'tolerance'"),
    (small(reference={"engine": "plane"}), r"reference.engine.*did you mean 'plain'"),
    (small(reference={"tolerance": -1.0}), r"reference.tolerance"),
    (small(reference={"paths": 1000, "tolerance": 1e-3}), r"reference.*paths"),
    (small(reference={"timeout": 3}), r"reference.timeout.*top of the file"),
    (small(methods=["sobb"]), r"methods.*did you mean 'sob'"),
    (small(methods=["sob", "sob"]), r"methods.*appears twice"),
    (small(methods=[]), r"methods: is empty"),
    (small(methods=[{"name": "choi", "lamb": 3}]), r"methods: choi: lamb.*did you mean 'lam'"),
    (small(methods=["no_such_module:f"]), r"methods.*cannot be imported"),
    (small(methods=["math:pi"]), r"methods.*cannot be called"),
    (small(methods=["quantlib:KirkEngin"]), r"did you mean 'KirkEngine'"),
    (small(greeks=["detla"]), r"greeks.*did you mean 'delta'"),
    (small(seed=-1), r"seed"),
    (small({"spot": [100, 50]}), r"spot: is for 2 assets, but weights is for 3"),
    (small({"volatility": [0.2, -0.1, 0.3]}), r"volatility: must not be negative"),
    (small(grid={"volatility": [0.2, -0.1]}), r"grid.volatility: must not be negative"),
    (small({"rate": float("nan")}), r"rate: must be finite"),
    (small(grid={"strike": [1, float("inf")]}), r"strike: must be finite"),
    (small({"rate": "5 percent"}), r"rate: must be a number"),
    (small({"rate": True}), r"rate: must be a number"),
    (small({"rate": [0.01, 0.02]}), r"rate.*under \[grid\]"),
    (small({"maturity": None}), r"maturity: is missing"),
    (small({"kind": "cal"}), r"kind.*did you mean 'call'"),
    (small({"strike": [1, 2]}, {"strike": None}), r"base.strike.*under \[grid\]"),
    (small({"moneyness": 0}), r"cannot be given together"),
    (small({"n_assets": 3}), r"n_assets: cannot be given together with weights"),
    (small({"strike": 3}), r"strike: is on an axis, and is also given"),
    (small({"jump_rate": 1}), r'jump_rate: would have no effect.*"huang_kou"'),
    (small({"fx_spot": 1.1}), r"fx_spot: would have no effect"),
    (small(grid={"draw": [0, 1]}), r"draw: would have no effect"),
    (small({"correlation_shape": "legs"}), r"cross_correlation: is missing"),
    (small({"n_fixings": 400}), r"n_fixings: the first fixing would be in the past"),
    (small({"fixing_times": [0.5, 2.0]}), r"fixing_times: must not come after maturity"),
    (small({"model": "huang_kou", "jump_rate": 1, "jump_mean": 1.5}), r"jump_mean.*forward"),
    (small(grid={"strike": []}), r"grid.strike: the axis is empty"),
    (small(grid={"strike": [1, 2, 1.0]}), r"grid.strike.*1.0 more than once"),
    (small(grid={"strike": 5}), r"grid.strike: an axis is a list"),
    (small(grid={"strike": {"start": 0, "stop": 1}}), r"grid.strike.num: is missing"),
    (small(grid={"strike": {"start": 0, "stop": 1, "num": 3, "log": True}}), r"strike.*positive"),
    (small(grid={"strike": {"start": 0, "stop": 1, "num": 1e12}}), r"strike.num.*limit"),
    (small(grid={"correlation": [0.5, 1.5]}), r"correlation: must lie between -1 and 1"),
    (
        small(grid=dict.fromkeys(["strike", "rate", "maturity"], {"start": 1, "stop": 2, "num": 5000})),
        "limit",
    ),
    (generated({"n_assets": 1_000_000}), r"n_assets: must lie between 1 and 2000"),
    (generated({"n_assets": 2.5}), r"n_assets: must be a whole number"),
    (generated({"n_assets": 1000, "n_fixings": 100}), r"terms.*limit"),
    (generated({"spot": [1, 2]}, {"n_assets": [2, 3]}), r"spot: is for 2 assets, but n_assets is for 3"),
    (generated(), r"weights: is missing"),
    (with_matrix([[1, 0.2, 0], [0.3, 1, 0], [0, 0, 1]]), r"correlation.*not symmetric: row 1, column 2"),
    (with_matrix(INDEFINITE), r"correlation.*not positive semi-definite.*correlation_repair"),
    (with_matrix([[1, 0], [0, 1]]), r"correlation: is for 2 assets"),
    (with_matrix([[1, 0, 0], [0, 1], [0, 0, 1]]), r"correlation.*rows of one length"),
    (with_matrix(np.diag([1, 0.5, 1])), r"correlation.*diagonal"),
    (with_matrix("nowhere.csv"), r"correlation: there is no file"),
    (small(cases=[{"rate": 0}]), r"cases.name"),
    (small(cases=[{"name": "a"}, {"name": "a"}]), r"cases.name.*twice"),
    (small(cases=[{"name": "a"}, {"name": "b", "spot": [1, 2]}]), r"spot.*in case b"),
    (small(sample={"rate": [0, 1]}), r"sample.n: must give the number of draws"),
    (small({"rate": None}, sample={"n": 4, "rate": [1, 0]}), r"sample.rate.*low to high"),
    (small(sample={"n": 4, "strike": [0, 1]}), r"strike: is on an axis"),
]


@pytest.mark.parametrize(("study", "message"), MISTAKES, ids=[message[:40] for _, message in MISTAKES])
def test_a_mistake_is_named(study, message):
    with pytest.raises(StudyError, match=message):
        resolve(load(study))


def test_a_mistake_exits_2_with_one_line_and_no_store(capsys, tmp_path):
    study = save(small({"volatilty": 0.2}), tmp_path / "study.toml")
    answer = command(capsys, "run", study, "--out", tmp_path / "out.zarr")
    assert (answer.code, answer.out, answer.err.count("\n")) == (2, "", 1)
    assert "base.volatilty" in answer.err
    assert not (tmp_path / "out.zarr").exists()


def test_a_key_given_twice_is_shown(tmp_path):
    (tmp_path / "study.toml").write_text('methods = "all"\n[grid]\nstrike = [1]\nstrike = [2]\n')
    with pytest.raises(StudyError, match=r"line 4 gives a key a second time: strike = \[2\]"):
        load(tmp_path / "study.toml")


def test_an_unknown_study_suggests_a_ready_made_one():
    with pytest.raises(StudyError, match="did you mean 'quickstart'"):
        load("quikstart")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_the_same_study(tmp_path, encoding):
    path = save(small(name="Zürich"), tmp_path / "study.toml")
    clean = load(path).resolved
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load(path).resolved == clean


def test_ranges_hold_the_values_that_a_user_would_type():
    grid = {
        "correlation": {"start": -0.3, "stop": 0.9, "num": 5},
        "strike": {"start": 1e-3, "stop": 10, "num": 5, "log": True},
    }
    correlation, strike = load(small(grid=grid)).axes
    assert correlation.labels.tolist() == [-0.3, 0.0, 0.3, 0.6, 0.9]
    assert strike.labels.tolist() == [0.001, 0.01, 0.1, 1.0, 10.0]


def test_a_sample_fills_its_ranges_and_keeps_its_draws_when_it_grows():
    def draws(n):
        ranges = {"n": n, "rate": [0.0, 0.1], "n_assets": [2, 5]}
        return load(generated({"rate": None}, sample=ranges)).axes[-1].sets

    few, many = draws(10), draws(64)
    assert np.array_equal(few["rate"], many["rate"][:10])
    assert np.bincount(many["n_assets"]).tolist() == [0, 0, 16, 16, 16, 16]
    assert np.histogram(many["rate"], 8, (0, 0.1))[0].tolist() == [8] * 8


@pytest.mark.parametrize("name", ready_made())
def test_a_ready_made_study_loads_and_needs_no_file_once_resolved(name):
    study = load(name)
    assert resolve(study)
    assert study.resolved["name"] == name
    stored = json.loads(json.dumps(study.resolved))
    assert build(stored, attachments=study.attachments).resolved == study.resolved
