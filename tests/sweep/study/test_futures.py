"""Futures and strips in studies and books mean what they mean in Python."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pricing
import sweep
from pricing import Futures, Leg, Option
from sweep import StudyError
from sweep._engine.direct import price_here
from sweep._engine.pricers.resolve import resolve
from sweep._study.study_file.load import load
from testbed.futures import TODAY, curve
from tests.studies import command

CASES = json.loads((Path(__file__).parents[2] / "data/futures.json").read_text())["cases"]
OIL = curve("wti") + curve("brent", price=75, lead=2, day=28)
SHAPE = {
    "rate": 0.04,
    "correlation": 0.9,
    "correlation_decay": 0.1,
    "volatility_decay": {"brent": 0.5, "wti": 0.8},
}
BASE = {"valuation_date": TODAY, "futures": OIL} | SHAPE
QUIET = {"methods": ["leg_kirk"], "reference": {"engine": "none"}}
AVERAGE = {
    "legs": [{"asset": "wti", "weight": 1, "period": "Jan-27"}],
    "strike": 70,
    "maturity": "2027-01-31",
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def priced(content, greeks=()):
    study = load(QUIET | content)
    pricers = resolve(study)
    return study, price_here(study, pricers, [greeks] * len(pricers))[0]


def prices(content):
    return [scenario.prices[0].price for scenario in priced(content)[1]]


def book(text, base=None, **keys):
    Path("trades.csv").write_text(text)
    merged = {key: value for key, value in (BASE | (base or {})).items() if value is not None}
    return {"book": {"trades": "trades.csv"} | keys, "base": merged}


def direct(legs, strike, maturity=None, kind="call", strip=None, today=TODAY, **shape):
    option = Option(legs=legs, strike=strike, maturity=maturity, kind=kind, strip=strip, valuation_date=today)
    return pricing.price(option, Futures(futures=OIL, **SHAPE | shape), "leg_kirk").price


def test_cases_with_their_own_curves_are_stored_with_greeks_by_contract(client):
    cases = [{"name": case["name"], "strike": case["strike"]} | case["parameters"] for case in CASES]
    study = {"methods": ["auto"], "greeks": ["delta"], "cases": cases, "reference": {"tolerance": 1e-5}}
    results = sweep.run(study, "futures.zarr", client=client)
    truth = np.array([case["true_price"] for case in CASES])
    assert results["reference"].values == pytest.approx(truth, abs=4e-5)
    assert results["delta_reference"].isel(strike_index=0).notnull().sum("asset").values.tolist() == [2, 2, 4]


def test_the_curve_parameters_can_be_axes():
    grid = {"correlation_decay": [0.0, 0.5], "far_volatility_ratio": [0.2, 0.9], "volatility_scale": [1.1]}
    base = {key: value for key, value in BASE.items() if key not in grid}
    legs = [Leg("wti", 1, period="Jan-27")]
    expected = [
        direct(
            legs, 70, "2027-01-31", correlation_decay=beta, far_volatility_ratio=ratio, volatility_scale=1.1
        )
        for beta in grid["correlation_decay"]
        for ratio in grid["far_volatility_ratio"]
    ]
    assert prices({"base": base | AVERAGE, "grid": grid}) == pytest.approx(expected, rel=1e-13)


def test_each_maturity_has_its_own_prompt_contract():
    content = {
        "base": BASE | {"weights": {"wti": 1, "brent": 0}, "strike": 70},
        "grid": {"maturity": [0.1, 0.5]},
    }
    assert [each.assets[0] for each in priced(content)[1]] == ["wti 2026-11", "wti 2027-04"]


@pytest.mark.parametrize(
    "text",
    [
        "Month,Last,Settle,Volume,Last Trade,Implied Vol (%)\n"
        "FEB 27,1,{0},9,01/20/2027,{1}\nMAR 27,1,{2},9,02/19/2027,{3}\n"
        "APR 27,-,-,0,03/19/2027,-\nTotal,,,18,,\n",
        "Product;Contract;Expiry;Price;Volatility\nwti;CLG7;2027-01-20;{0};{1}%\nwti;CLH7;2027-02-19;{2};{3}%\n",
        "contract,expiry,settle,vol\nMar-27,2027-02-19,{2},{3}%\nFeb-27,2027-01-20,{0},{1}%\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*ignoring the columns")
def test_settlement_files(text):
    Path("wti.csv").write_text(text.format(70.5, 30, 70.1, 29))
    rows = [OIL[4] | {"price": 70.5, "volatility": 0.3}, OIL[5] | {"price": 70.1, "volatility": 0.29}]
    base = {"valuation_date": TODAY, "correlation_decay": 0.1} | AVERAGE
    assert prices({"base": base | {"futures": "wti.csv"}}) == pytest.approx(
        prices({"base": base | {"futures": rows}}), rel=1e-14
    )


def test_a_volatility_of_zero_in_a_file_is_a_missing_one():
    pd.DataFrame(OIL).assign(volatility=0.0).to_csv("oil.csv", index=False)
    with pytest.raises(StudyError, match="wti 2027-02 has no volatility"):
        prices({"base": BASE | AVERAGE | {"futures": "oil.csv"}})


@pytest.mark.parametrize(
    ("shape", "warned"),
    [
        ({}, True),
        ({"far_volatility_ratio": 0.5}, True),
        ({"far_volatility_ratio": 0.5, "far_correlation": 0.5}, False),
        ({"correlation_decay": 0}, False),
        ({"volatility_decay": 0}, False),
    ],
)
def test_one_factor_by_default_is_warned_of(shape, warned):
    shape = {"volatility_decay": 0.8} | shape
    study = load(QUIET | {"base": {"valuation_date": TODAY, "futures": OIL} | AVERAGE | shape})
    for warnings in (study.notes.get("warnings", []), Futures(futures=OIL, **shape).unit_warnings):
        assert any("perfectly correlated" in text for text in warnings) == warned


def test_files_by_commodity():
    for name in ("wti", "brent"):
        pd.DataFrame(OIL).query(f"commodity == '{name}'").drop(columns="commodity").to_csv(
            f"{name}_settle.csv", index=False
        )
    files = {name: f"{name}_settle.csv" for name in ("wti", "brent")}
    assert prices({"base": BASE | AVERAGE | {"futures": files}}) == prices({"base": BASE | AVERAGE})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"correlation_decay": None, "volatility_decay": None}, "perfectly correlated"),
        ({"volatility_decay": None, "far_volatility_ratio": 0.5}, "needs volatility_decay"),
        ({"futures": OIL[:5] + OIL[24:]}, "too short"),
        ({"valuation_date": None}, "valuation_date"),
        ({"spot": 70}, "cannot be given together"),
        ({"volatility": 0.3}, "also a column of futures"),
        ({"model": "merton"}, 'must be "gbm"'),
        ({"futures": None, "names": ["wti", "brent"], "volatility": 0.3}, "needs futures"),
        (
            {"correlation": None, "legs": [{"asset": "wti", "weight": 1}, {"asset": "brent", "weight": -1}]},
            "correlation: is missing",
        ),
    ],
)
def test_refusals(change, message):
    base = {key: value for key, value in (BASE | AVERAGE | change).items() if value is not None}
    with pytest.raises(StudyError, match=message):
        load(QUIET | {"base": base})


def test_a_book():
    text = """\
trade,asset,weight,period,contract,nearby,roll_days,frequency,strip,strike,kind,expiry
average,WTI,1,Jan-27,,,,,,70,call,2027-01-29
twin,wti,2,Jan-27,,,,,,130,put,2027-01-29
second,wti,1,Q1-27,,2,,weekly,,70,call,2027-03-31
spread,brent,1,Mar-27,,,1,,,4,call,2027-03-31
spread,wti,-1,,Jun-27,,,,,,,
code,WTIM7,1,,,,,,,70,put,2027-05-17
strip,brent,1,Cal-27,,,1,,monthly,75,put,
"""
    expected = [
        direct([Leg("wti", 1, period="Jan-27")], 70, "2027-01-29"),
        direct([Leg("wti", 2, period="Jan-27")], 130, "2027-01-29", "put"),
        direct([Leg("wti", 1, period="Q1-27", nearby=2, frequency="weekly")], 70, "2027-03-31"),
        direct(
            [Leg("brent", 1, period="Mar-27", roll_days=1), Leg("wti", -1, contract="2027-06")],
            4,
            "2027-03-31",
        ),
        direct([Leg("wti", 1, contract="2027-06")], 70, "2027-05-17", "put"),
        direct([Leg("brent", 1, period="Cal-27", roll_days=1)], 75, kind="put", strip="monthly"),
    ]
    study, found = priced(book(text), ("delta",))
    assert [each.prices[0].price for each in found] == pytest.approx(expected, rel=1e-13)
    assert study.book["n_assets"].tolist() == [len(each.assets) for each in found] == [2, 2, 4, 3, 1, 13]
    assert found[4].assets == ["wti 2027-06"]


ROWS = """\
trade,asset,weight,period,strip,strike,kind,expiry,quantity,side,past_average,vendor
S,brent,1,Jan-27,monthly,3,call,2027-02-05,1000,sell,,1.5
S,wti,-1,Jan-27,monthly,3,call,2027-02-05,1000,sell,,
S,brent,1,Mar-27,monthly,5,call,2027-04-07,3000,sell,,
S,wti,-1,Mar-27,monthly,5,call,2027-04-07,3000,sell,,
S,brent,1,Feb-27,monthly,4,call,2027-03-05,2000,sell,75,
S,wti,-1,Feb-27,monthly,4,call,2027-03-05,2000,sell,70,
"""


def test_a_strip_with_a_row_for_each_month_leaves_out_those_that_have_paid():
    today = "2027-02-10"
    study, (found,) = priced(book(ROWS, {"valuation_date": today}, quotes=["vendor"]))
    february = [
        Leg("brent", 1, period="Feb-27", past_average=75),
        Leg("wti", -1, period="Feb-27", past_average=70),
    ]
    march = [Leg("brent", 1, period="Mar-27"), Leg("wti", -1, period="Mar-27")]
    total = 2000 * direct(february, 4, "2027-03-05", today=today) + 3000 * direct(
        march, 5, "2027-04-07", today=today
    )
    assert study.book["quantity"].tolist() == [-5000]
    assert [each.price for each in found.prices] == pytest.approx([total / 5000, 1.5], rel=1e-13)
    assert found.strike == pytest.approx(4.6)


def test_rows_on_a_plain_asset_make_a_strip_too():
    rows = "".join(
        f"1,CL,{month},monthly,75,call,2027-03-31,25000\n" for month in ("Jan-27", "Feb-27", "Mar-27")
    )
    base = dict.fromkeys(BASE) | {
        "valuation_date": TODAY,
        "rate": 0.04,
        "forward": {"CL": 72},
        "volatility": 0.35,
    }
    heading = "trade,asset,period,strip,strike,kind,expiry,quantity\n"
    study, (found, whole) = priced(book(f"{heading}{rows}2,CL,Q1-27,monthly,75,call,,75000\n", base))
    assert found.prices[0].price == pytest.approx(whole.prices[0].price, rel=1e-14)
    assert study.book["quantity"].tolist() == [75000, 75000]


def test_a_strip_of_listed_options():
    text = "trade,asset,strip,strike,kind,expiry\n"
    text += "S,WTIG7,monthly,70,call,2027-01-15\nS,WTIH7,monthly,71,call,2027-02-16\n"
    parts = [
        direct([Leg("wti", 1, contract=code)], strike, day)
        for code, strike, day in (("G27", 70, "2027-01-15"), ("H27", 71, "2027-02-16"))
    ]
    assert prices(book(text)) == pytest.approx([np.mean(parts)], rel=1e-13)


def test_quoted_deltas_go_to_their_contracts():
    text = "trade,contract,weight,strike,kind,expiry,vendor,delta\n"
    text += "S,WTIN7,-1,0,call,2027-05-17,1,-0.4\nS,WTIM7,1,,,,,0.6\n"
    _, (found,) = priced(book(text, quotes=["vendor"]) | {"greeks": ["delta"]}, ("delta",))
    assert dict(zip(found.assets, found.prices[1].greeks["delta"], strict=True)) == {
        "wti 2027-06": 0.6,
        "wti 2027-07": -0.4,
    }


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "T7,wti,1,Jan-27,Feb-27,,70,2027-01-31,1",
            r"trade T7.*fixing on 2027-01-21 comes after wti 2027-02",
        ),
        ("T7,wti,1,Cal-29,,monthly,70,,1", r"trade T7.*too short: the fixing on 2029-01-01"),
        ("T7,wti,1,Jan-27,,,70,,1", "the maturity is empty"),
        ("T7,wti,1,Winter,,,70,1,1", "is no month"),
        ("T7,wti,1,Jan-27,,,70,1,1\nT7,wti,1,Feb-27,,,70,1,1", "successive periods"),
        ("T7,wti,1,Q1-27,,monthly,70,,1\nT7,wti,1,Q2-27,,monthly,70,,1", "longer than a part"),
        ("T7,wti,1,Jan-27,,monthly,70,,1\nT7,wti,1,Feb-27,,monthly,70,,", "quantity is empty for some parts"),
        ("T7,wti,1,Jan-27,,monthly,70,,1\nT7,wti,1,Feb-27,,monthly,70,,-2", "bought and parts that are sold"),
        (
            "T7,wti,1,Jan-27,,monthly,1,,1\nT7,wti,1,Feb-27,,,,,1\nT7,brent,-1,Feb-27,,,,,1",
            "different numbers of rows",
        ),
    ],
)
def test_a_faulty_trade_is_named(rows, message):
    text = f"trade,asset,weight,period,contract,strip,strike,expiry,quantity\n{rows}\n"
    with pytest.raises(StudyError, match=message):
        load(QUIET | book(text, {"kind": "call"}))


def test_show_lists_the_months_of_a_strip(run, tmp_path, capsys):
    content = book(
        ROWS, {"valuation_date": "2027-02-10"}, quotes=["vendor"], trades=str(tmp_path / "trades.csv")
    )
    results = run(content | {"methods": ["leg_kirk"], "greeks": ["delta"]}, tmp_path / "strip.zarr")
    text = command(capsys, "show", str(tmp_path / "strip.zarr")).out
    rows = [line.split() for line in text.splitlines() if line.startswith("2027-")]
    assert [row[:2] for row in rows] == [["2027-02", "40.0%"], ["2027-03", "60.0%"]]
    assert 0.4 * float(rows[0][5]) + 0.6 * float(rows[1][5]) == pytest.approx(
        results["reference"].item(), abs=5e-4
    )
    assert "brent 2027-04" in text and "all wti" in text
    delta = results["delta_reference"]
    assert delta.where(results["asset_name"].str.startswith("wti ")).count() == 3


def test_a_function_sees_decaying_volatilities_only_if_it_says_so():
    def theirs(option, model):
        return pricing.price(option, model, "leg_kirk").price

    theirs.legs = True
    base = {key: value for key, value in BASE.items() if key != "volatility_decay"} | AVERAGE
    content = {"base": base, "grid": {"volatility_decay": [0.0, 1.0]}}
    assert prices(content | {"methods": [theirs]}) == pytest.approx([prices(content)[0], np.nan], nan_ok=True)
    theirs.futures = True
    assert prices(content | {"methods": [theirs]}) == pytest.approx(prices(content))


def test_the_store_has_room_for_the_contracts_at_every_point_of_the_grid(run):
    legs = [{"asset": "brent", "weight": 1}, {"asset": "wti", "period": "Q4-26", "past_average": 70}]
    base = BASE | {"valuation_date": "2026-10-05", "legs": legs, "strike": 3}
    grid = {"fixed_share_2": [1.0, 0.1], "weight_2": [-1.0], "maturity": [0.3, 0.8]}
    results = run(QUIET | {"base": base, "grid": grid, "greeks": ["delta"]})
    assert results["delta"].notnull().sum("asset").values.ravel().tolist() == [5, 5, 5, 5]
    assert results["asset_name"].isel(maturity=0, asset=slice(4)).str.startswith("wti").all()


def test_the_study_of_a_stored_strip_gives_its_price_again(run, tmp_path, capsys):
    content = book(
        ROWS, {"valuation_date": "2027-02-10"}, quotes=["vendor"], trades=str(tmp_path / "trades.csv")
    )
    results = run(QUIET | content, tmp_path / "strip.zarr")
    assert command(capsys, "show", tmp_path / "strip.zarr", "--out", "again.toml").code == 0
    study = load("again.toml")
    (found,), _ = price_here(study, resolve(study), [()])
    assert found.prices[0].price == pytest.approx(results["price"].sel(pricer="leg_kirk").item(), rel=1e-14)
