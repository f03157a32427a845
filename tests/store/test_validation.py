import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

import store
from store._format.layout import FAILED, NO_QUOTE, NOT_APPLICABLE, OK
from store._queries.scanning import selection as region
from store._queries.scanning.where import holds
from store._queries.validating.limits import _widest, upper_bound
from store._queries.validating.matches import matches
from store._queries.validating.rounding import rounding_steps
from testbed.synthetic import make_store

NAN = np.nan
QUOTED = {"vendor": {"quoted": True, "rounding": 0.01, "unstressed": {}}}


def trades(count):
    return {"trade": [f"T{n}" for n in range(count)]}


@pytest.mark.parametrize("slab", [1, 100])
def test_verdicts_allow_for_the_references_noise(tmp_path, monkeypatch, slab):
    monkeypatch.setattr(region, "SLAB", slab)
    error = np.array([0.06, 0.08, 0.12, 0.14, -0.5, 0.0, NAN])
    status = np.array([OK] * 6 + [FAILED])
    stderr = np.array([0.01] * 5 + [NAN, 0.01])
    given = {
        "status": status,
        "reference_stderr": stderr,
        "reference_status": np.where(stderr > 0, OK, FAILED),
    }
    found = store.check(make_store(tmp_path, trades(7), {"a": error}, chunks={"trade": 2}, **given), "a", 0.1)
    assert found.attrs["verdicts"] == {"pass": 1, "fail": 2, "undecided": 3, "no_price": 1}
    assert found["trade"].tolist() == ["T4", "T3", "T2", "T1", "T5", "T6"] and not found.attrs["passed"]
    assert found.attrs["largest"] == pytest.approx(0.5) and found["status"].iloc[-1] == "failed"


@pytest.mark.parametrize(
    ("unit", "tolerance", "failing"),
    [("bp", 1.5, ["T0", "T2"]), ("money", 5, ["T1"]), ("relative", 0.005, ["T2"])],
)
def test_every_scenario_is_judged_in_every_unit(tmp_path, unit, tolerance, failing):
    """Also T2, whose notional and reference are zero: `summary` has no such error for it."""
    coords = {"quantity": ("trade", np.array([1.0, -1000.0, 1.0]))}
    given = {"notional": [50, 100, 0], "reference": np.array([10, 10, 0])}
    found = store.check(
        make_store(tmp_path, trades(3), {"a": 0.01}, coords=coords, **given), "a", tolerance, unit=unit
    )
    assert found["trade"].tolist() == failing and set(found["verdict"]) == {"fail"}


def test_nothing_unseen_passes(tmp_path):
    status = np.array([[OK, NOT_APPLICABLE], [NO_QUOTE, NOT_APPLICABLE]])
    about = {"vendor": QUOTED["vendor"] | {"unstressed": {"volatility_scale": 1.0}}}
    axes = trades(2) | {"volatility_scale": [1.0, 2.0]}
    book = make_store(tmp_path / "a", axes, {"vendor": 0}, status=status, about=about, seconds=NAN)
    found = store.check(book, "vendor", 1)
    assert found[["trade", "status"]].to_numpy().tolist() == [["T1", "no_quote"]]
    assert not found.attrs["passed"] and store.check(book, "vendor", 1, allow_missing=True).attrs["passed"]
    assert store.check(book, "vendor", 1, where="trade=T0").attrs["passed"]
    with pytest.raises(store.StoreError, match="needs volatility_scale=1.0"):
        store.check(book, "vendor", 1, where="volatility_scale=2")
    with pytest.raises(store.StoreError, match="did you mean 'vendor'"):
        store.check(book, "vendr", 1)
    partial = make_store(tmp_path / "b", trades(2), {"a": 0}, chunks={"trade": 1}, skip=[1])
    assert not store.check(partial, "a", 1, allow_missing=True).attrs["passed"]
    skipped = {"skipped": [{"trade": "T9", "lines": [2], "reason": "bad"}]}
    assert not store.check(make_store(tmp_path / "c", trades(2), {"a": 0}, notes=skipped), "a", 1).attrs[
        "passed"
    ]
    timing = make_store(tmp_path / "d", trades(2), {"a": 0}, reference_status=NOT_APPLICABLE)
    with pytest.raises(store.StoreError, match="no reference"):
        store.check(timing, "a", 1)


def test_quotes_are_traced_to_a_method_for_each_kind_of_contract(tmp_path):
    rng, spread = np.random.default_rng(0), np.arange(60) < 30
    errors = {"kirk": rng.normal(size=60), "levy": rng.normal(size=60)}
    errors["vendor"] = np.where(spread, errors["kirk"], errors["levy"]).round(2) + (np.arange(60) == 0)
    given = {"n_short": spread * 1, "seconds": np.array([[1.0], [1.0], [NAN]])}
    dataset = make_store(tmp_path, trades(60), errors, about=QUOTED, **given)
    found = matches(dataset, "vendor")[["contract", "pricer", "matched"]]
    assert found.to_numpy().tolist() == [["wider_spread", "kirk", 29], ["basket", "levy", 30]]
    assert store.cheapest(dataset, 100)["pricer"].item() == "kirk"


@pytest.mark.parametrize(
    "exported",
    [
        lambda prices, units: (prices * units).round(2) / units,
        lambda prices, units: (prices * units).round(0) / units,
        lambda prices, units: ((prices * units).round(2) / units).round(9),
        lambda prices, _: prices + 4e-7,
        lambda prices, _: prices.astype(np.float32).astype(float),
        lambda prices, _: np.array([float(f"{price:.5g}") for price in prices]),
        lambda prices, _: (prices * 200).round() / 200,
        lambda prices, _: np.where(np.arange(60) % 2, prices.round(2), prices.round(6)),
    ],
)
def test_quotes_are_traced_however_they_were_rounded(tmp_path, exported):
    rng = np.random.default_rng(0)
    prices, units = rng.lognormal(1, 1.5, 60), rng.choice([-25_000.0, 700, 3_000, 13_000], 60)
    errors = {"kirk": 0.0, "other": 0.02, "vendor": exported(prices, units) - prices}
    given = {"price": np.array([prices, prices + 0.02, exported(prices, units)]), "reference": prices}
    given |= {"seconds": np.array([[1.0], [1.0], [NAN]]), "coords": {"quantity": ("trade", units)}}
    dataset = make_store(tmp_path, trades(60), errors, about={"vendor": {"quoted": True}}, **given)
    assert matches(dataset, "vendor")[["pricer", "matched"]].to_numpy().tolist() == [["kirk", 60]]


@given(st.integers(0, 2**32), st.integers(1, 8), st.sampled_from([20, 300, 5000]))
def test_chance_zeros_are_not_taken_for_a_coarser_rounding(seed, decimals, count):
    rng = np.random.default_rng(seed)
    quotes = rng.lognormal(1, 1, count).round(decimals)
    steps = rounding_steps(quotes, rng.choice([1_000.0, -25_000.0], count))
    assert steps == pytest.approx(10.0**-decimals)


def test_a_method_that_explains_nearly_all_of_the_error_is_near(tmp_path):
    error = np.random.default_rng(0).normal(size=4)
    errors = {"kirk": error, "levy": 0.9 * error, "vendor": 1.002 * error}
    dataset = make_store(tmp_path, trades(4), errors, about=QUOTED, seconds=np.array([[1.0], [1.0], [NAN]]))
    assert matches(dataset, "vendor")[["pricer", "matched", "near"]].to_numpy().tolist() == [["kirk", 0, 4]]


def book(path, size, bad):
    rng = np.random.default_rng(1)
    features = {name: rng.random(size) for name in ("total_volatility", "hedge", "maturity")}
    return make_store(path, trades(size), {"a": np.where(bad(rng, **features), 1.0, 0.0)}, **features)


def test_limits_find_a_planted_rule_that_where_takes(tmp_path):
    dataset = book(
        tmp_path, 4000, lambda _, total_volatility, hedge, **__: (total_volatility > 0.42) | (hedge > 0.8)
    )
    found = store.limits(dataset, "a", 0.1)
    bounds = {
        name: float(x) for name, x in (part.split(" <= ") for part in found.attrs["rule"].split(" and "))
    }
    assert bounds == {
        "total_volatility": pytest.approx(0.4, abs=0.021),
        "hedge": pytest.approx(0.78, abs=0.021),
    }
    verdicts = store.check(dataset, "a", 0.1, where=found.attrs["rule"]).attrs["verdicts"]
    assert (verdicts["pass"], verdicts["fail"]) == (found["covered"].sum(), 0)
    assert found.attrs["bound"] == pytest.approx(1 - 0.05 ** (1 / found.loc["test", "covered"]))


def test_limits_say_when_there_is_no_rule(tmp_path):
    stray = book(tmp_path / "a", 400, lambda rng, **_: rng.random(400) < 0.8)
    assert "no rule" in store.limits(stray, "a", 0.1).attrs["reason"]
    assert store.limits(stray, "a", 2).attrs["rule"] == ""
    assert (
        "too little data: 39"
        in store.limits(book(tmp_path / "b", 39, lambda *_, **__: False), "a", 1).attrs["reason"]
    )


def test_a_rule_fitted_to_chance_is_exposed_on_the_other_half(tmp_path):
    dataset = book(tmp_path, 2000, lambda rng, **_: rng.random(2000) < 0.03)
    found = store.limits(dataset, "a", 0.1)
    assert found.loc["fit", "breaches"] == 0 < found.loc["test", "breaches"] and found.attrs["bound"] > 0.03
    assert store.limits(dataset, "a", 0.1, breach_share=0.05).attrs["rule"] == ""


@pytest.mark.parametrize("sample", [200_000, 100])
def test_no_limit_is_needed_only_without_a_breach(tmp_path, monkeypatch, sample):
    """Wherever the breach falls: in the half that is fitted, in the other, or outside the sample."""
    monkeypatch.setattr("store._queries.validating.check.SAMPLE", sample)
    reasons = []
    for at in range(6):
        found = store.limits(
            book(tmp_path / str(at), 400, lambda *_, at=at, **__: np.arange(400) == at), "a", 0.1
        )
        assert found.attrs["rule"] != "" and found.attrs["breaches"] == 1
        reasons.append(found.attrs["reason"])
    assert any("not within that in 1 of 400 trades" in reason for reason in reasons)


def test_the_strikes_of_a_market_are_one_draw(tmp_path):
    dataset = make_store(tmp_path, {"sample": np.arange(50), "strike": np.arange(10.0)}, {"a": 0})
    found = store.limits(dataset, "a", 1)
    assert found.loc["test", ["scenarios", "markets"]].tolist() == [250, 25]
    assert found.attrs["bound"] == pytest.approx(1 - 0.05 ** (1 / 25))


@given(st.integers(0, 2**32))
def test_a_rule_holds_no_breach_where_it_was_fitted(seed):
    rng = np.random.default_rng(seed)
    values = dict.fromkeys(("total_volatility", "maturity", "n_assets", "n_terms"), np.full(60, 2.0))
    values |= {"hedge": rng.choice([0.123456, 0.7071, NAN], 60), "moneyness": rng.normal(size=60)}
    values["n_short"] = rng.integers(0, 2, 60).astype(float)
    breach = rng.random(60) < 0.1 + 0.5 * (values["moneyness"] > 1)
    rule = _widest(values, breach, 0.0)
    assert rule is None or (len(rule) <= 3 and not (holds(rule, values) & breach).any())


@given(st.integers(0, 20), st.integers(21, 5000))
def test_the_bound_is_where_so_few_breaches_have_a_chance_of_5_percent(hits, trials):
    assert binom.cdf(hits, trials, upper_bound(hits, trials)) == pytest.approx(0.05)
