"""Legs, dates, curves and single elements in study files."""

import datetime
import json
from pathlib import Path

import numpy as np
import pytest

import pricing
from sweep import StudyError
from sweep._study.scenarios.batches import Group, Invalid, Points, scenarios
from sweep._study.study_file.load import load
from tests.studies import generated, save, small

CASES = json.loads((Path(__file__).parents[2] / "data/contracts.json").read_text())
LEGS = [{"asset": "a", "weight": 1, "fixing_times": [0.5, 1]}, {"asset": "b", "weight": -1}]
CURVE = {"times": [0.5, 1.0], "values": [[0.4, 0.3], [0.2, 0.25]]}


def legged(base=None, grid=None, **top):
    return small(
        {"weights": None, "spot": [100, 80], "names": ["a", "b"], "legs": LEGS} | (base or {}), grid, **top
    )


def groups(study):
    loaded = load(study)
    return list(scenarios(loaded, Points.of(loaded.market_axes, {}), Points.of(loaded.column_axes, {})))


def batch_of(study):
    (group,) = groups(study)
    return group.batch


def test_a_run_gives_the_true_prices_and_stores_the_contracts_own_strikes(run):
    cases = [{"name": case["name"], "strike": case["strike"]} | case["parameters"] for case in CASES]
    results = run({"methods": ["bachelier"], "cases": cases, "reference": {"tolerance": 1e-4}})
    for case in CASES:
        found = results.sel(case=case["name"]).isel(strike_index=slice(len(case["strike"])))
        assert found.effective_strike.values.tolist() == case["strike"]
        allowed = 4 * np.hypot(found.reference_stderr.values, case["true_uncertainty"])
        assert (abs(found.reference.values - case["true_price"]) <= allowed).all(), case["name"]
        assert (found.status == 1).all()
    assert abs(results.error.sel(case="normal")).max() < 1e-12
    assert results.forward.sel(case="shifted").values == pytest.approx(-25)


def test_dates_of_toml_are_read_and_kept_as_text(tmp_path):
    day = datetime.date(2026, 5, 12)
    legs = [{"asset": "a", "weight": 1, "start": day, "end": day.replace(day=15)}]
    base = {"valuation_date": day, "maturity": day.replace(month=6), "holidays": [day.replace(day=14)]}
    study = save(legged(base | {"legs": legs, "day_count": "ACT/360"}), tmp_path / "study.toml")
    assert batch_of(study).underlying.times[0] * 360 == pytest.approx([0, 1, 3])
    assert load(json.loads(json.dumps(load(study).resolved))).resolved == load(study).resolved


def test_a_legs_weight_and_fixed_share_can_be_swept():
    grid = {
        "correlation": [0.5],
        "weight_2": [-1, -2],
        "fixed_share_1": [0, 0.25, 1],
        "moneyness": [0],
        "strike": None,
    }
    batch = batch_of(legged({"past_average_1": 90, "rate": 0}, grid))
    assert batch.known.tolist() == [0, 22.5, 90] * 2
    assert batch.forwards.tolist() == [[f, f, short] for short in (-80, -160) for f in (50, 37.5, 0)]
    assert batch.contract_strikes[:, 0].tolist() == [20, 17.5, 10, -60, -62.5, -70]


def test_an_element_overrides_its_parameter_before_any_stress():
    base = {"weights_3": -2, "volatility_scale": 2, "volatility_scale_1": 1, "correlation_1_3": 0.1}
    base |= {"correlation_shift": 0.1, "correlation_shift_2_3": -0.1, "dividend_2": "5%"}
    batch = batch_of(small(base, {"correlation": [0.5], "volatility_2": [0.1, 0.2]}))
    assert batch.term_weights.tolist() == [[1, -1, -2]] * 2
    assert batch.model.volatility.tolist() == [[0.3, 0.2, 0.6], [0.3, 0.4, 0.6]]
    assert batch.model.dividend[0].tolist() == [0, 0.05, 0]
    assert batch.model.correlation[1] == pytest.approx(
        np.array([[1, 0.6, 0.2], [0.6, 1, 0.4], [0.2, 0.4, 1]])
    )


def test_all_the_elements_do_without_the_whole_and_those_beyond_a_basket_are_passed_over():
    base = {"volatility": None, "volatility_1": 0.1, "volatility_2": 0.2, "volatility_3": 0.3}
    base |= {"correlation_1_2": 0.1, "correlation_1_3": 0.2, "correlation_2_3": 0.3}
    two, three = (
        group.batch.model for group in groups(generated(base, {"correlation": None, "n_assets": [2, 3]}))
    )
    assert (two.volatility.tolist(), two.correlation[0, 0].tolist()) == ([[0.1, 0.2]], [1, 0.1])
    assert (three.volatility.tolist(), three.correlation[0, 2].tolist()) == ([[0.1, 0.2, 0.3]], [0.2, 0.3, 1])


def test_sampled_elements_are_drawn_apart():
    sample = {"n": 8, "volatility_1": [0.1, 0.2], "spot_3": [20, 40]}
    (group,) = groups(small(grid={"correlation": [0.5]}, sample=sample))
    assert group.batch.model.volatility[:, 0].tolist() == group.values["volatility_1"].tolist()
    assert group.batch.model.spot[:, 2].tolist() == group.values["spot_3"].tolist()
    assert (group.batch.model.volatility[:, 1:] == 0.3).all()


def test_volatility_scale_stresses_a_curve():
    grid = {"correlation": [0.5], "volatility_scale": [1, 2]}
    batch = batch_of(legged({"volatility": None, "volatility_curve": CURVE}, grid))
    assert np.diagonal(batch.covariance[0]) == pytest.approx([0.08, 0.09, 0.0625])
    assert batch.covariance[1] == pytest.approx(4 * batch.covariance[0])


def test_a_case_may_say_a_thing_the_other_way():
    other = {"name": "legs", "legs": LEGS, "names": ["a", "b", "c"], "forward": [9, 8, 7]}
    first, second = groups(small({"dividend": 0.01, "n_fixings": 3}, cases=[{"name": "base"}, other]))
    assert (first.batch.n_terms, second.batch.forwards[0].tolist()) == (9, [4.5, 4.5, -8])


def test_a_schedule_that_holds_on_only_some_of_an_axis_makes_the_rest_invalid():
    dated = {"valuation_date": "2026-01-01"}
    for base, maturities in (({}, [0.75, 1.0]), (dated, ["2026-10-01", "2027-01-01"])):
        early, late = groups(legged(base, {"correlation": [0.5], "maturity": maturities}))
        assert isinstance(early, Invalid) and "after maturity" in early.reason
        assert isinstance(late, Group) and late.batch.maturity.tolist() == [1]


def test_percentages_and_capitals_are_read():
    written = small({"volatility": ["30%", 0.3, "30%"], "rate": "5%", "kind": "Put", "model": "GBM"})
    assert load(written).cases == load(small({"volatility": [0.3] * 3, "kind": "put", "model": "gbm"})).cases


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (small({"volatility": [30, 35, 20]}), "volatility: 35 means 3,500% a year"),
        (small(grid={"rate": [0.04, 4]}), "rate: 4 means 400%"),
        (small(cases=[{"name": "a"}, {"name": "b", "maturity": 90}]), "maturity: 90 means 90 years"),
        (small(sample={"n": 4, "volatility_2": [20, 20.0000001]}), "volatility: 20 means"),
        (small({"model": "normal", "volatility": "30%"}), "volatility: 0.3 is in price units"),
    ],
)
def test_what_looks_like_percent_or_days_is_warned_of(study, message):
    (warning,) = load(study).notes["warnings"]
    assert warning.startswith(message)


def second(**leg):
    return {"legs": [LEGS[0], LEGS[1] | leg]}


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (legged(second(asset="c")), r"legs: leg 2 \(c\): asset: 'c' is unknown"),
        (legged(second(asset="c"), {"valuation_date": ["2026-01-01", "2026-02-01"]}), "'c' is unknown"),
        (legged(second(asset=1)), "base.legs: leg 2: asset: must be one of the names"),
        (legged(second(weight=[1, 2])), "weight: must be one number"),
        (legged({"legs": [{"asset": "a"}]}), r"leg 1 \(a\): weight: is missing"),
        (legged(second(fixing_times=[-0.1, 1])), "leg 2 .*past_fixings: is missing"),
        (legged(second(past_fixings=[80])), "leg 2 .*a fixing today or later has none"),
        (legged(second(fixing_times=["2026-05-12"])), "leg 2 .*needs valuation_date"),
        (legged(second(fixing_times=[3]), {"maturity": [1, 2]}), "leg 2 .*after maturity"),
        (
            legged(second(start="2026-05-16", end="2026-05-17") | {"valuation_date": "2026-05-12"}),
            "nothing fixes",
        ),
        (
            legged(second(currency="a") | {"model": "mean_reverting", "reversion": 1}),
            "currency: is not defined",
        ),
        (legged(grid={"fixed_share_1": [0, 0.5]}), "leg 1 .*past_average: is missing"),
        (legged(grid={"fixed_share": [0, 0.5]}), "as in fixed_share_1"),
        (legged({"weight_3": 1}), "weight_3: would have no effect: it needs at least 3 legs"),
        (legged({"weights_1": 1}), "the weight of a leg is weight_1"),
        (legged({"weights": [1, -1]}), "cannot be given together with"),
        (legged({"n_fixings": 2}), "n_fixings: cannot be given together with legs"),
        (legged({"names": None}), "names: is missing"),
        (legged({"names": ["a", "b", "c"]}), "spot: is for 2 assets, but names is for 3"),
        (legged(grid={"legs": [LEGS]}), "cannot be an axis"),
        (legged({"volatility": None, "volatility_curve": CURVE | {"values": [0.5, 0.3]}}), "total variance"),
        (legged({"volatility": None, "volatility_curve": CURVE, "volatility_1": 0.2}), "in its place"),
        (legged({"volatility": None, "volatility_curve": CURVE, "model": "nig"}), "has no meaning under"),
        (legged({"volatility": None, "volatility_curve": {"times": [1]}}), "must be a file, or"),
        (small({"maturity": [0.5, 1, 1]}), "base.maturity: .*use legs"),
        (small({"maturity": ["2026-05-12"] * 3}), "base.maturity: .*use legs"),
        (small({"fx": "quanto", "fx_spot": [1, 2, 3]}), "base.fx_spot: .*use legs"),
        (small({"n_fixings": 500}), "n_fixings: .*use legs"),
        (small({"fixing_times": [-0.1, 1]}), "fixing_times: .*use legs"),
        (small({"maturity": "2026-05-12"}), "maturity: .*needs valuation_date"),
        (small({"maturity": "2026-05-12", "valuation_date": "2026-06-01"}), "has expired"),
        (small({"holidays": ["2026-05-12"]}), "holidays: would have no effect"),
        (small({"forward": 5}), "cannot be given together with"),
        (small({"forward_1": 5}), "forward: an element of it cannot be set"),
        (
            small({"spot": None, "forward": 5}, {"model": ["gbm", "mean_reverting"]}),
            "forward: has no meaning",
        ),
        (small({"spot": [100, -5, 30]}), "spot: must be positive; .*shift"),
        (small(grid={"spot_2": [5, -5]}), "spot: must be positive"),
        (small({"spot": [100, -5, 30], "shift": 4}), r"spot \+ shift must be positive"),
        (small({"model": "nig"}), "clock_variance: is missing"),
        (small({"strike": "100%"}, {"strike": None}), "needs initial fixings"),
        (small({"volatility_4": 0.2}), "it needs at least 4 assets"),
        (small({"volatility_0": 0.2}), "count from 1"),
        (small({"correlation_2_1": 0.2}), "the lower first"),
        (small({"volatility_crude": 0.2}), "set by its number"),
        (small({"volatility": None, "volatility_1": 0.2}), "volatility: is missing"),
        (small({"weight_1": 2}), "that of an asset is weights_1"),
    ],
)
def test_a_mistake_is_refused_with_its_mend(study, message):
    with pytest.raises(StudyError, match=message):
        load(study)


def test_the_ready_made_calendar_spread_is_the_contract_that_python_builds():
    base = dict(load("calendar-spread").cases[0])
    terms = {key: base.pop(key) for key in ("legs", "maturity", "valuation_date", "holidays")}
    model = pricing.GBM(names=base.pop("asset_names"), correlation=0.9, **base)
    batch = batch_of("calendar-spread").take(slice(1))
    option = pricing.Option(strike=batch.contract_strikes[0], **terms)
    assert batch.n_terms == 13 + 21
    assert batch.same_markets(type(batch).of(option, model)).all()
