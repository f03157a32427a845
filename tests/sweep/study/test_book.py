"""A trade table gives the contracts that it means, and names every row that it cannot read."""

import io
import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pricing
from sweep import StudyError
from sweep._engine.direct import price_here
from sweep._engine.pricers.resolve import resolve
from sweep._study.study_file.load import build, load
from tests.studies import NO_REFERENCE

NAMES = ["gasoline", "heat", "crude", "EUR"]
ASSETS = pd.DataFrame({"spot": [100, 110, 85, 1.1], "volatility": [0.3, 0.25, 0.35, 0.1]}, NAMES)
MATRIX = pd.DataFrame(
    [[1, 0.6, 0.9, 0], [0.6, 1, 0.7, 0.1], [0.9, 0.7, 1, 0.2], [0, 0.1, 0.2, 1]], NAMES, NAMES
)
TODAY = "2026-05-12"

LONG = """\
trade,asset,weight,strike,kind,expiry,quantity,vendor
007,gasoline,1,15.5,call,2027-03-15,2500,14.25
007,crude,-1,15.5,call,2027-03-15,2500,14.25
B,heat,0.5,100,put,2026-11-04,-10,
"""
STATED = [
    ([("gasoline", 1), ("crude", -1)], 15.5, "call", "2027-03-15", 2500),
    ([("heat", 0.5)], 100, "put", "2026-11-04", -10),
]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study(trades, base=None, book=None, **top):
    if isinstance(trades, str) and "\n" in trades:
        with open("trades.csv", "w") as file:
            file.write(trades)
        book, trades = {"quotes": ["vendor"] * ("vendor" in trades.lower())} | (book or {}), "trades.csv"
    market = {"valuation_date": TODAY, "assets": ASSETS, "correlation": MATRIX, "rate": 0.03} | (base or {})
    market = {key: value for key, value in market.items() if value is not None}
    tables = {"book": {"trades": trades} | (book or {}), "base": market}
    return {"methods": ["sob"], "reference": NO_REFERENCE} | tables | top


def contracts(loaded):
    stated = map(loaded.book.stated, range(len(loaded.book)))
    return [
        ([(leg["asset"], leg["weight"]) for leg in x["legs"]], x["strike"], x["kind"], x["maturity"], size)
        for x, size in zip(stated, loaded.book["quantity"], strict=True)
    ]


def prices(given):
    """By trade, or by trade and stress: each pricer's result."""
    loaded = load(given)
    pricers = resolve(loaded)
    found, _ = price_here(loaded, pricers, [loaded.greeks] * len(pricers))
    return [{each.pricer: each for each in scenario.prices} for scenario in found]


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        LONG + "Total,,,,,,2490",
        "Book of 12 May\n\nDeal No;Underlying;Ratio;Strike Price;C/P;Expiry Date;Qty;Vendor\n"
        "007;Gasoline;1;15,5;C;15.03.2027;2.500;14,25\n;crude;-1\nB;heat;50%;100;P;04.11.2026;(10);#N/A",
        "trade,asset,weight,strike,kind,maturity,quantity,vendor\n007,gasoline,1,15.5,Call,3/15/27,2500,14.25\n"
        "B,heat,0.5,100,PUT,11/4/27,-10,n/a\n007,crude,-1".replace("4/27", "4/26"),
        "id,asset_1,weight_1,asset_2,weight_2,strike,type,expiry,quantity,Buy/Sell,vendor\n"
        '007,gasoline,1,crude,-1,15.5,call,15-Mar-27,"2,500",Buy,14.25\nB,heat,0.5,,0,100,put,46330,10,Sell,-',
        "Trade,Leg 1 Asset,Leg 1 Weight,Leg 2 Asset,Leg 2 Weight,K,Right,Maturity,Units,vendor\n"
        "007,gasoline,1,crude,-1,15.5,c,20270315,2500,14.25\nB,heat,.5,,,100,p,20261104,-10,",
        "trade,asset,weight,side,strike,kind,expiry,quantity,vendor\n007,gasoline,1,long,15.5,call,2027-03-15,"
        "2500,14.25\n007,crude,1,short\nB,heat,0.5,long,100,put,2026-11-04,-10",
    ],
)
def test_trades_as_people_save_them(text):
    loaded = load(study(text))
    assert (loaded.book.names, contracts(loaded)) == (["007", "B"], STATED)
    np.testing.assert_array_equal(loaded.book["price of vendor"], [14.25, math.nan])


@pytest.mark.parametrize("form", ["frame", "xlsx", "parquet"])
def test_typed_formats(form):
    trades = pd.read_csv(io.StringIO(LONG), dtype={"trade": str}, parse_dates=["expiry"])
    if form != "frame":
        (trades.to_excel if form == "xlsx" else trades.to_parquet)(trades := f"trades.{form}", index=False)
    loaded = load(study(trades, book={"quotes": ["vendor"]}))
    assert (loaded.book.names, contracts(loaded)) == (["007", "B"], STATED)


def test_the_study_names_other_headings_and_gives_what_all_trades_share():
    text = "Nr,Basiswert,Anteil,Preis,strike\nA,heat,1,3.5,100"
    columns = {"trade": "Nr", "asset": "Basiswert", "weight": "Anteil", "theirs": "Preis"}
    loaded = load(study(text, {"kind": "put", "maturity": 0.5}, {"columns": columns, "quotes": "theirs"}))
    assert contracts(loaded) == [([("heat", 1)], 100, "put", 0.5, 1)]
    assert resolve(loaded)[-1].record()["rounding"] == 0.1


def test_day_and_month_are_decided_for_the_whole_column():
    text = "trade,asset,weight,strike,kind,expiry\nA,heat,1,100,call,03/04/2027\n"
    with pytest.raises(StudyError, match="'03/04/2027' may have the day or the month first.*day_first"):
        load(study(text))
    assert load(study(text, book={"day_first": True})).book.expiries == ["2027-04-03"]
    assert load(study(text + "B,heat,1,9,put,03/25/2027")).book.expiries == ["2027-03-04", "2027-03-25"]
    with pytest.raises(StudyError, match="write all dates in one order"):
        load(study(text + "B,heat,1,9,put,03/25/2027\nC,heat,1,9,put,25/03/2027"))


FAULTY = """\
trade,asset,weight,strike,kind,expiry,quantity,start,end
good,heat,1,100,call,2027-03-15,1
a,haet,1,100,call,2027-03-15,1
b,heat,one,100,cal,2027-03-15,1
c,heat,1,100,call,2026-03-15,1
d,heat,1,100,call,2027-03-15,1
d,crude,-1,101,call,2027-03-15,1
e,heat,1,100,call,2027-02-30,1
f,heat,1,100,call,2026-06-01,1,2026-05-01,2026-05-31
g,heat,1,100,call,2027-03-15,
h,heat,1,100,call,2027-03-15,1
h,heat,1,100,call,2027-03-15,1
i,heat,1,105%,call,2027-03-15,1
"""
FAULTS = {
    3: "'haet' is not in the market; did you mean 'heat'",
    4: "the weight 'one' is not a number",
    5: "expired",
    7: "the strike is '101' here, and 100",
    8: "no day of the calendar",
    9: "7 fixings are past",
    10: "the quantity is empty",
    12: "this leg is also on line 11",
    13: "in percent",
}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("", "line 1: no trades follow the header"),
        (",heat,1,crude,-1,20,call,1", "\n  line 2: the trade has no identifier$"),
        ("a,heat,1,heat,1,20,call,1", r"line 2 \(trade a\): this leg is twice in the row"),
    ],
)
def test_a_bad_wide_table_names_the_cause(row, message):
    with pytest.raises(StudyError, match=message):
        load(study(f"Deal No,Leg 1 Asset,Leg 1 Weight,Leg 2 Asset,Leg 2 Weight,strike,kind,expiry\n{row}\n"))


def test_every_bad_row_is_reported_at_once():
    with pytest.raises(StudyError, match="9 of 10 trades cannot be priced.*skip_invalid") as refusal:
        load(study(FAULTY))
    lines = str(refusal.value).splitlines()
    for number, reason in [*FAULTS.items(), (4, "'cal' is neither call nor put")]:
        assert any(line.startswith(f"  line {number} ") and reason in line for line in lines), reason


def test_skipped_trades_are_listed():
    loaded = load(study(FAULTY, book={"skip_invalid": True}))
    assert loaded.book.names == ["good"]
    skipped = loaded.notes["skipped"]
    assert [(each["trade"], each["lines"]) for each in skipped] == [
        (name, [line]) for name, line in zip("abcdefghi", FAULTS, strict=True)
    ]


def test_a_row_without_its_identifier_spoils_both_neighbours():
    rows = [f"{name},{asset},1,100,call,1" for name in "ABCD" for asset in NAMES[:3]]
    rows[6] = rows[6][1:]
    loaded = load(
        study("\n".join(["trade,asset,weight,strike,kind,expiry", *rows]), book={"skip_invalid": True})
    )
    assert loaded.book.names == ["A", "D"]


def test_only_the_market_of_each_trade_must_be_whole_and_valid():
    pairs = [("gasoline", "heat", 0.9), ("gasoline", "crude", 0.9), ("heat", "crude", -0.9)]
    text = "trade,asset_1,weight_1,asset_2,weight_2,asset_3,weight_3,strike,kind,expiry\n"
    text += "A,heat,1,crude,-1,,,5,call,1\nB,heat,1,EUR,1,,,5,call,1\nC,heat,1,crude,1,gasoline,1,5,call,1"
    loaded = load(study(text, {"correlation": pd.DataFrame(pairs, columns=[*"abc"])}, {"skip_invalid": True}))
    assert loaded.book.stated(0)["correlation"] == [[1, -0.9], [-0.9, 1]]
    lacking, indefinite = (each["reason"] for each in loaded.notes["skipped"])
    assert lacking == "there is no correlation of heat and EUR"
    assert "not positive semi-definite" in indefinite


@pytest.mark.parametrize(
    ("title", "cells", "message"),
    [
        ("Notional", "5 6", "may hold the quantity"),
        ("Quantiy", "5 6", "did you mean 'quantity'"),
        ("Held", "bought sold", "what is long and what is short"),
        ("Implied vol", "0.2 0.3", "holds market data"),
        ("Averaging days", "20 20", "may describe an average"),
        ("Barrier", "120 130", "a payoff that cannot be priced"),
        ("Maturity", "2 2", "'Maturity' and 'expiry' may each give the maturity"),
        ("Style", "European American", "line 3.*'American' is neither"),
        ("weight_2", "1 1", "one row per leg"),
    ],
)
def test_a_column_that_could_change_the_result_is_refused(title, cells, message):
    rows = ["trade,asset,weight,strike,kind,expiry", "A,heat,1,100,call,1", "B,heat,1,90,call,1"]
    text = "\n".join(map(",".join, zip(rows, [title, *cells.split()], strict=True)))
    with pytest.raises(StudyError, match=message):
        load(study(text))
    assert len(load(study(text, book={"columns": {"ignore": [title]}})).book) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"base": {"weights": [1, 1, 1, 1]}}, "base.weights: cannot be used with a book"),
        ({"base": {"strike": 5}}, "the strike is a column here, and is also given"),
        ({"base": {"correlation": None}}, "correlation: is missing"),
        ({"base": {"assets": ASSETS[["volatility"]]}}, "spot: is missing"),
        ({"base": {"valuation_date": None}}, "needs valuation_date"),
        ({"grid": {"volatility_2": [0.1]}}, "position"),
        ({"grid": {"volatility": [0.1]}}, "cannot replace a book's values per asset"),
        ({"grid": {"volatility_scale": [0.5, 2]}}, "only for the unstressed market: add 1.0"),
        ({"cases": [{"name": "a"}]}, "cases: cannot be used with a book"),
        ({"book": {"quotes": ["vendr"]}}, "no column 'vendr'; did you mean 'vendor'"),
        ({"book": {"skip_invalide": True}}, "did you mean 'skip_invalid'"),
        ({"methods": [{"name": "sob", "label": "vendor"}]}, "the name of another pricer"),
    ],
)
def test_a_mistake_beside_a_book_is_named(changes, message):
    with pytest.raises(StudyError, match=message):
        load(study(LONG, **changes))


def test_too_many_trades_are_refused(monkeypatch):
    monkeypatch.setattr("sweep._study.book.trades.MOST_TRADES", 1)
    with pytest.raises(StudyError, match="2 trades are more than the limit of 1"):
        load(study(LONG))


LEGS = st.fixed_dictionaries(
    {"asset": st.sampled_from(["gasoline", "crude"]), "weight": st.sampled_from([1.0, -0.5, 2.0])}
).flatmap(
    lambda leg: st.sampled_from(
        [
            leg,
            leg,
            leg | {"asset": "heat", "currency": "EUR"},
            leg | {"asset": "heat", "currency": "EUR", "quanto": True},
            leg | {"start": "2026-05-06", "end": "2026-05-14", "past_average": 99.0},
            leg | {"asset": "heat", "start": "2026-06-01", "end": "2026-06-03"},
            leg
            | {
                "fixing_times": ["2026-05-01", "2026-07-01"],
                "past_fixings": [90.0],
                "fixing_weights": [0.2, 0.8],
            },
        ]
    )
)
TRADES = st.tuples(
    st.lists(LEGS, min_size=1, max_size=3, unique_by=lambda leg: str(sorted(leg.items()))).filter(
        lambda legs: len({"currency" in leg for leg in legs if leg["asset"] == "heat"}) < 2
    ),
    st.sampled_from([-20.0, 50.0, 120.0]),
    st.sampled_from(["call", "put"]),
    st.sampled_from(["2026-08-03", "2027-01-15"]),
)


@given(st.lists(TRADES, min_size=1, max_size=8))
def test_each_trade_is_priced_as_it_is_alone(trades):
    rows = [
        {"trade": f"T{number}", "strike": strike, "kind": kind, "expiry": expiry} | leg
        for number, (legs, strike, kind, expiry) in enumerate(trades)
        for leg in legs
    ]
    model = pricing.GBM(spot=ASSETS.spot, volatility=ASSETS.volatility, correlation=MATRIX, rate=0.03)
    found = prices(study(pd.DataFrame(rows), methods=["bachelier"]))
    for priced, (legs, strike, kind, expiry) in zip(found, trades, strict=True):
        option = pricing.Option(legs=legs, strike=strike, kind=kind, maturity=expiry, valuation_date=TODAY)
        assert priced["bachelier"].price == pytest.approx(
            pricing.price(option, model, "bachelier").price, 1e-12
        )


def test_a_later_payment_only_discounts():
    text = "trade,asset,weight,strike,kind,expiry,payment\nA,heat,1,100,call,1,\nB,heat,1,100,call,1,1.5"
    at_once, later = (each["sob"].price for each in prices(study(text)))
    assert later == pytest.approx(at_once * math.exp(-0.03 * 0.5), 1e-12)


def test_curves_and_a_history_serve_a_book():
    days = pd.bdate_range(end="2026-06-30", periods=200)
    history = pd.DataFrame(np.random.default_rng(0).uniform(90, 91, (200, 3)), days, NAMES[:3]).assign(
        other=-1
    )
    curve = pd.DataFrame({"expiry": ["2026-11-04", "2027-06-01"], "heat": [0.2, 0.3], "crude": [0.4, 0.4]})
    base = {
        "assets": None,
        "correlation": None,
        "names": NAMES[:3],
        "history": history,
        "volatility_curve": curve,
    }
    loaded = study(LONG, base, {"skip_invalid": True})
    assert load(loaded).notes["skipped"][0]["reason"] == "the asset 'gasoline' has no volatility_curve"
    model = pricing.GBM(spot=history.heat[TODAY], volatility=0.2, rate=0.03)
    black = pricing.price(pricing.Option([0.5], 100, 176 / 365, "put"), model, "levy").price
    assert prices(loaded)[0]["sob"].price == pytest.approx(black, 1e-9)


def test_quotes_hold_only_for_the_unstressed_market():
    grid = {"volatility_scale": [0.5, 1], "rate": [0.03, 0.05]}
    vendor = [each["vendor"] for each in prices(study(LONG, grid=grid))]
    stressed = ["NOT_APPLICABLE"] * 2
    expected = [*stressed, "OK", stressed[0], *stressed, "NO_QUOTE", stressed[0]]
    assert [each.status.name for each in vendor] == expected
    np.testing.assert_array_equal([each.price for each in vendor], [np.nan] * 2 + [14.25] + [np.nan] * 5)


def test_quoted_greeks_go_by_asset():
    text = "trade,asset,weight,fixing_times,strike,kind,expiry,vendor,vendor_delta,Vendor Rho\n"
    text += "A,heat,1,,5,call,1,9.5,0.5,7\nA,crude,-1,,,,,,-0.25\nA,heat,1,0.5; 0.75,,,,,0.125"
    greeks = prices(study(text, greeks=["delta", "vega", "rho"]))[0]["vendor"].greeks
    assert (greeks["delta"].tolist(), greeks["rho"]) == ([0.625, -0.25], 7)
    assert np.isnan(greeks["vega"]).all()


def test_the_study_of_a_store_needs_no_file_and_changes_with_it():
    loaded = load(study(LONG))
    assert len(json.dumps(loaded.resolved)) < 600
    again = build(json.loads(json.dumps(loaded.resolved)), attachments=loaded.attachments)
    assert (again.resolved, contracts(again)) == (loaded.resolved, STATED)
    assert load(study(LONG)).resolved == loaded.resolved
    assert load(study(LONG.replace("14.25", "14.26"))).resolved != loaded.resolved
    assert load(study(LONG, {"assets": ASSETS * 1.01})).resolved != loaded.resolved
