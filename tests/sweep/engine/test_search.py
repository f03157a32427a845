"""The search for worst cases, on methods whose worst error is known."""

import json

import numpy as np
import pandas as pd
import pytest

import pricing
import store
import sweep
from sweep._engine.search import climb, find
from sweep._study.study_file.load import load
from tests.studies import assert_same_results, command

EACH = {"start": 0.1, "stop": 0.6, "each": True}
BASE = {"weights": [1, -1], "spot": [100, 80], "maturity": 1.0, "correlation": 0.5, "strike": 20}


def searching(*methods, base=None, top=None, **search):
    search = {"evaluations": 600, "keep": 2, "volatility": EACH} | search
    return {"methods": list(methods), "base": BASE | (base or {}), "search": search} | (top or {})


def two_peaks(option, model):
    """Exact, but for an error of 1 at the volatilities 0.2 and 0.5, and of 0.7 at 0.5 and 0.2."""
    peaks = (np.exp(-((model.volatility - at) ** 2).sum(axis=1) / 0.01) for at in ([0.2, 0.5], [0.5, 0.2]))
    return pricing.price(option, model, "icub").price + (next(peaks) + 0.7 * next(peaks))[:, None]


def fragile(option, model):
    """Off by its first volatility, and no price where that is over 0.5."""
    first = model.volatility[:, :1]
    return np.where(first > 0.5, np.nan, pricing.price(option, model, "icub").price + first), 0.1 + 0 * first


two_peaks.batched = fragile.batched = True


def record(results, label):
    return json.loads(results.attrs["search"])["methods"][label]


def test_it_finds_distinct_peaks_and_each_becomes_a_study(run, tmp_path, capsys):
    results = run(searching(two_peaks, "ebs", evaluations=3000), tmp_path / "out.zarr")
    assert results.worst_of.values.tolist() == ["two_peaks"] * 2 + ["ebs"] * 2
    found = results.sel(pricer="two_peaks", sample=[0, 1])
    np.testing.assert_allclose(found.error, [1, 0.7], atol=0.03)
    np.testing.assert_allclose([found.volatility_1, found.volatility_2], [[0.2, 0.5], [0.5, 0.2]], atol=0.03)
    assert not record(results, "two_peaks")["growing"]
    assert 2800 <= record(results, "ebs")["evaluations"] <= 3000

    shown = command(capsys, "show", tmp_path / "out.zarr", "--where", "sample=2", "-o", tmp_path / "one.toml")
    assert shown.code == 0
    text = (tmp_path / "one.toml").read_text().replace(f"{two_peaks.__module__}:two_peaks", "icub")
    (tmp_path / "one.toml").write_text(text)
    assert run(tmp_path / "one.toml").error.sel(pricer="ebs") == results.error.sel(pricer="ebs", sample=2)


def test_it_reaches_a_known_bad_market_of_the_second_order_boundary(run):
    """A separate differential evolution, of 10,000 points, found 5.7 in this box."""
    ranges = {
        "correlation": {"start": 0, "stop": 0.9, "each": True},
        "strike": [0, 40],
        "min_eigenvalue": 0.05,
    }
    study = searching("sob_weighted", evaluations=20_000, **ranges)
    results = run(study | {"base": {"weights": [1, -0.5, -0.3], "rate": 0.05, "maturity": 1.0}})
    assert abs(results.error).max() > 0.95 * 5.7


def test_failures_are_counted_and_one_is_kept(run):
    results = run(searching(fragile, keep=1)).sel(pricer="fragile")
    assert results.status.values.tolist() == [1, 3]
    assert results.error[0] == pytest.approx(0.5, abs=0.01)
    assert 0 < record(results, "fragile")["failed"] < 600


@pytest.mark.parametrize(("error", "worst"), [("bp", 0.5), ("estimate", 0.5), ("relative", None)])
def test_the_measure_of_error_decides_where_the_worst_is(error, worst, run):
    found = run(searching(fragile, keep=1, error=error)).sel(pricer="fragile", sample=0)
    if worst:
        assert found.volatility_1 == pytest.approx(worst, abs=0.01)
        return
    grid = np.stack(np.meshgrid(np.linspace(0.1, 0.5, 41), np.linspace(0.1, 0.6, 51)), axis=-1).reshape(-1, 2)
    market = pricing.GBM(spot=[100, 80], volatility=grid, correlation=0.5)
    on_a_grid = (grid[:, 0] / pricing.price(pricing.Option([1, -1], 20, 1.0), market, "icub").price).max()
    assert found.rel_error == pytest.approx(on_a_grid, rel=0.02)


def test_it_keeps_to_conditions_and_can_search_a_greek_against_the_reference(run):
    options = {"quantity": "delta", "where": "total_volatility <= 0.3", "yardstick": "reference"}
    results = run(searching("sln", top={"greeks": ["delta"]}, evaluations=150, **options))
    assert (results.total_volatility <= 0.3 + 1e-9).all()
    assert record(results, "sln")["outside"] > 0
    grid = {"volatility_1": [0.1, 0.2, 0.3], "volatility_2": [0.1, 0.2, 0.3]}
    seen = run({"methods": ["sln"], "greeks": ["delta"], "base": BASE, "grid": grid})
    assert abs(results.delta_error).max() > 0.8 * abs(seen.delta_error).max() > 0


def test_each_case_has_a_search_of_its_own(run):
    cases = [{"name": "calm", "volatility": [0.1, 0.25]}, {"name": "wild", "volatility": [0.4, 0.15]}]
    study = searching(two_peaks, top={"cases": cases}, keep=1)
    study["search"]["volatility_scale"] = study["search"].pop("volatility") | {"start": 0.9, "stop": 2.5}
    found = run(study).sel(pricer="two_peaks", sample=0)
    np.testing.assert_allclose(found.error, [1, 0.7], atol=0.02)
    np.testing.assert_allclose(found.volatility_scale_1, [2, 1.25], rtol=0.06)


def test_an_interrupted_search_resumes_to_the_same_result(run, tmp_path, monkeypatch):
    study, out = searching("ebs", "sln", evaluations=2000), tmp_path / "out.zarr"
    whole, stretches, advance = run(study), [], climb.Climb.advance

    def counted(self, objective):
        if len(stretches) == limit:
            raise sweep.RunError("stopped")
        stretches.append(self.key)
        advance(self, objective)

    monkeypatch.setattr(climb.Climb, "advance", counted)
    monkeypatch.setattr(find, "TASK_SECONDS", 0.0)  # a stretch a task, as on a slow machine
    limit = None
    assert_same_results(run(study), whole)
    needed, limit = len(stretches), len(stretches) + 5
    with pytest.raises(sweep.RunError, match="stopped"):
        run(study, out)
    limit = None
    assert_same_results(run(study, out), whole)
    assert len(stretches) - needed < needed + 5
    stretches.clear()
    assert run(study, out).attrs["search"] == whole.attrs["search"]
    assert not stretches
    with pytest.raises(store.StoreError, match="search.evaluations differs"):
        run(searching("ebs", "sln"), out)
    assert_same_results(run(searching("ebs", "sln"), out, update=True), run(searching("ebs", "sln")))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"evaluatons": 500}, "did you mean 'evaluations'"),
        ({"rate": 0.1}, "move it under .base."),
        ({"quantity": "delta"}, "add greeks"),
        ({"error": "relativ"}, "did you mean 'relative'"),
        ({"top": {"reference": {"engine": "none"}}}, "need a reference"),
        ({"top": {"sample": {"n": 2, "rate": [0, 0.1]}}}, "cannot go with .sample."),
        ({"strike": [0, 10]}, "also given elsewhere"),
    ],
)
def test_a_bad_search_is_refused(changes, message):
    with pytest.raises(sweep.StudyError, match=message):
        load(searching("ebs", **changes))


@pytest.mark.parametrize(
    ("method", "changes", "message"),
    [
        ("ebs", {"where": "hedg < 1"}, "search.where.*hedge"),
        ("ebs", {"where": "total_volatility > 5"}, "no scenario in these ranges"),
        ("levy", {}, "no method applies"),
        ("ebs", {"error": "estimate"}, "no method estimates its error"),
    ],
)
def test_a_search_that_can_find_nothing_says_why(method, changes, message, run):
    with pytest.raises(sweep.StudyError, match=message):
        run(searching(method, evaluations=100, **changes))


def test_each_trade_of_a_book_is_searched_around_its_own_market(run, tmp_path):
    trades = pd.DataFrame(
        {
            "trade": ["wide"] * 3 + ["narrow"] * 2,
            "asset": ["a", "b", "c", "c", "a"],
            "weight": [2, -1, -0.5, 1, -0.5],
            "strike": [30] * 3 + [10] * 2,
            "maturity": 1.0,
            "kind": "call",
            "vendor": [31.0] * 3 + [7.0] * 2,
        }
    )
    market = {
        "names": ["a", "b", "c"],
        "spot": [80, 90, 60],
        "volatility": [0.3, 0.4, 0.2],
        "correlation": 0.5,
    }
    study = {"methods": ["sln"], "base": market, "book": {"trades": trades, "quotes": ["vendor"]}}
    ranges = {
        "volatility_scale": {"start": 0.8, "stop": 1.25, "each": True},
        "correlation_shift": [-0.1, 0.1],
    }
    found = run(study | {"search": ranges | {"evaluations": 600, "keep": 1}})
    assert found.error.sizes == {"pricer": 1, "trade": 2, "sample": 1}
    drawn = run(study | {"sample": ranges | {"n": 64}})
    assert (abs(found.error).max("sample") > abs(drawn.error).max("sample")).all()

    case = found.sel(trade="narrow", sample=0, pricer="sln")
    volatility = [0.2 * case.volatility_scale_1.item(), 0.3 * case.volatility_scale_2.item()]
    model = pricing.GBM(spot=[60, 80], volatility=volatility, correlation=0.5 + case.correlation_shift.item())
    option = pricing.Option([1, -0.5], 10, 1.0)
    error = pricing.price(option, model, "sln").price - pricing.price(option, model, "icub").price
    assert case.error == pytest.approx(error, abs=4e-4)
    with pytest.raises(sweep.StudyError, match="search.volatility: cannot replace"):
        load(study | {"search": {"volatility": EACH}})
