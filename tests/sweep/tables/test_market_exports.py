"""Histories, curves and asset tables as their sources save them."""

import math

import numpy as np
import pandas as pd
import pytest

from sweep import StudyError
from sweep._study.study_file.load import load
from sweep._tables.kinds.schemas import SCHEMAS
from tests.studies import NO_REFERENCE

DAYS = pd.bdate_range("2025-01-01", periods=60, name="Date")
STEPS = np.random.default_rng(0).normal(0, 0.02, (len(DAYS), 2))
PRICES = pd.DataFrame((1000 * np.exp(STEPS.cumsum(axis=0))).round(2), DAYS, ["wti", "brent"])
RETURNS = np.log(PRICES).diff()


def loaded(top=None, **base):
    base = {"weights": [1], "strike": 60, "maturity": 1} | base
    base = {key: value for key, value in base.items() if value is not None}
    study = {"methods": ["bachelier"], "strict": True, "base": base, "reference": NO_REFERENCE}
    return load(study | (top or {}))


def base(**given):
    return loaded(**given).resolved["base"]


def bars(prices):
    unadjusted = prices.where(prices.index > DAYS[30], 2 * prices)
    fields = dict.fromkeys(["Open", "High", "Low", "Close"], unadjusted)
    return pd.DataFrame(fields | {"Adj Close": prices, "Volume": 1000})


def assert_estimated(found, names):
    assert found["spot"] == PRICES[names].iloc[-1].tolist()
    np.testing.assert_allclose(found["volatility"], RETURNS[names].std() * 252**0.5, atol=1e-12)
    np.testing.assert_allclose(found["correlation"], RETURNS[names].corr(), atol=1e-12)


@pytest.mark.parametrize("saved", [True, False])
@pytest.mark.parametrize("levels", [["Ticker", "Price"], ["Price", "Ticker"]])
def test_yfinance_in_either_grouping(file, levels, saved):
    frame = pd.concat({name: bars(PRICES[name]) for name in PRICES}, axis=1, names=["Ticker", "Price"])
    frame = frame.reorder_levels(levels, axis=1).sort_index(axis=1)
    found = base(history=file(frame.to_csv()) if saved else frame, weights={"wti": 1, "brent": -1})
    assert_estimated(found, ["wti", "brent"])


def yahoo(prices):
    frame = bars(prices).assign(Dividends=0.0, **{"Stock Splits": 0.0})
    return frame.tz_localize("America/New_York").to_csv()


def fred(prices):
    return prices.rename("DCOILWTICO").to_csv(index_label="observation_date") + "2025-01-04,.\n2025-01-05,\n"


def eia(prices):
    top = "Back to Contents,Data 1: Spot Price\nSourcekey,RWTC\n"
    return top + prices.rename("Cushing, OK WTI Spot Price FOB (Dollars per Barrel)").to_csv(
        date_format="%b %d, %Y"
    )


def eia_chart(prices):
    top = "Cushing OK WTI Spot Price FOB\nhttps://www.eia.gov/dnav\n10:00:00 GMT-0500\nSource: EIA\n"
    return top + prices[::-1].rename("WTI Dollars per Barrel").to_csv(
        index_label="Day", date_format="%m/%d/%Y"
    )


def stooq(prices):
    return pd.DataFrame(dict.fromkeys(["Open", "High", "Low"], 1) | {"Close": prices, "Volume": 5}).to_csv()


def investing(prices):
    rows = [
        f'"{day:%m/%d/%Y}","{price:,.2f}","1","2","1","1.2K","-0.5%"' for day, price in prices[::-1].items()
    ]
    return "\n".join(['\ufeff"Date","Price","Open","High","Low","Vol.","Change %"', *rows])


@pytest.mark.parametrize("source", [yahoo, fred, eia, eia_chart, stooq, investing])
def test_one_file_for_each_asset(file, source):
    files = {name: file(source(PRICES[name]), f"{name}.csv") for name in PRICES}
    assert_estimated(base(history=files["wti"]), ["wti"])
    assert_estimated(base(history=files, weights={"brent": 1, "wti": -1}), ["brent", "wti"])
    assert_estimated(base(history=list(files.values()), weights={"brent": 1, "wti": -1}), ["brent", "wti"])


def test_the_eias_workbook(file):
    with pd.ExcelWriter("eia.xlsx") as writer:
        contents = [
            ["Workbook Contents", None, None],
            ["Worksheet Name", "# Of Series", "Latest Data for"],
            ["Data 1", 2, DAYS[-1]],
        ]
        pd.DataFrame(contents).to_excel(writer, sheet_name="Contents", header=False, index=False)
        top = [
            ["Back to Contents", "Data 1: Crude", None],
            ["Sourcekey", "RWTC", "RBRTE"],
            ["Date", "WTI (a)", "Europe"],
        ]
        rows = pd.DataFrame(top + PRICES.reset_index().values.tolist())
        rows.to_excel(writer, sheet_name="Data 1", header=False, index=False)
    assert_estimated(base(history="eia.xlsx", weights={"wti": 1, "RBRTE": -1}), ["wti", "brent"])


def test_files_with_different_holidays_are_compared_on_their_common_days():
    history = {"wti": PRICES[["wti"]].drop(DAYS[10]), "brent": PRICES[["brent"]].drop(DAYS[20]), "window": 50}
    returns = np.log(PRICES.drop(DAYS[[10, 20]])).diff()[-50:]
    np.testing.assert_allclose(base(history=history, weights=[1, -1])["correlation"], returns.corr())


def test_the_volatility_is_that_of_the_model_and_shift():
    prices = PRICES[["wti"]] - 1000
    shifted, normal = (series.diff().std().item() * 252**0.5 for series in (np.log(prices + 500), prices))
    assert base(history=prices, shift=500)["volatility"] == pytest.approx([shifted])
    assert base(history=prices, model="normal")["volatility"] == pytest.approx([normal])
    cases = [{"name": "shifted", "shift": -500}, {"name": "normal", "model": "normal"}]
    found = loaded({"cases": cases}, history=PRICES[["wti"]]).cases
    assert [case["volatility"][0] for case in found] == pytest.approx([shifted, normal])
    with pytest.raises(StudyError, match="along an axis of shift: write a case for each"):
        loaded({"grid": {"shift": [0, 50]}}, history=PRICES[["wti"]])


@pytest.mark.parametrize(
    ("days", "periods"),
    [
        (pd.bdate_range("2025-01-01", periods=60, freq="C", weekmask="1111110"), 313),
        (pd.bdate_range("2025-01-01", periods=60, freq="C", weekmask="1111001"), 252),
        (pd.date_range("2025-01-01", periods=60), 365),
        (pd.date_range("2025-01-01", periods=60, freq="2W"), 26),
        (pd.date_range("2025-01-01", periods=60, freq="QE"), 4),
        (pd.date_range("2025-01-01", periods=60, freq="10D"), 36.5),
    ],
)
def test_periods_a_year_come_from_the_dates(days, periods):
    [volatility] = base(history=PRICES[["wti"]].set_axis(days))["volatility"]
    assert volatility == pytest.approx(RETURNS.wti.std() * periods**0.5)


def test_a_row_of_units_is_no_row_of_tickers_and_no_asset(file):
    header, rows = stooq(PRICES.wti).split("\n", 1)
    assert_estimated(base(history=file(f"{header}\n,USD,USD,USD,USD,-\n{rows}"), names=["wti"]), ["wti"])
    with pytest.raises(StudyError, match="line 2: the weight '-' is not a number"):
        base(assets=file("name,weight\noil,-\ngas,1"), weights=None, volatility=0.3)


def test_a_history_by_months(file):
    monthly = PRICES.wti.set_axis(pd.date_range("2020-01-01", periods=60, freq="MS"))
    found = base(history=file(monthly.to_csv(index_label="Month", date_format="%b %Y")))
    assert found["volatility"] == pytest.approx([RETURNS.wti.std() * 12**0.5])


def test_a_split_is_named():
    assert not loaded(history=bars(PRICES.wti)).notes["warnings"]
    [warning] = loaded(history=bars(PRICES.wti).drop(columns="Adj Close")).notes["warnings"]
    assert f"on {DAYS[31]:%Y-%m-%d}, which looks like a split" in warning


def test_a_legs_past_fixings_come_from_the_history():
    legs = [{"asset": "wti", "weight": 1, "start": "2025-03-03", "end": "2025-03-31"}]
    given = {"weights": None, "legs": legs, "valuation_date": "2025-03-06", "volatility": 0.3}
    [leg] = base(history=PRICES[["wti"]], **given)["legs"]
    assert leg["past_fixings"] == PRICES.wti["2025-03-03":"2025-03-05"].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "tenor,vol\n73D,0.4\n6M,0.35\n1Y,0.3",
        "Term,Implied Vol (%)\n73 days,40\n6 Mo,35\n1 Yr,30",
        "Tenor (months),vol\n2.4,0.4\n6,0.35\n12,0.3",
        "days,vol\n73,0.4\n182.5,0.35\n365,0.3",
        "time,oil\nmonths,%\n2.4,40\n6,35\n12,30",
        "Months to expiry,vol\n2.4,0.4\n6,0.35\n12,0.3",
        "Tenor (months),2.4,6,12\noil,0.4,0.35,0.3",
        "asset,73D,6M,1Y\noil,40%,35%,30%",
    ],
)
def test_tenors_and_units_of_a_curve(file, text):
    curve = base(volatility_curve=file(text))["volatility_curve"]
    assert (curve["times"], curve["values"]) == (pytest.approx([0.2, 0.5, 1]), [[0.4, 0.35, 0.3]])


@pytest.mark.parametrize(
    "text",
    [
        f"years,Discount Factor\n0,1\n1,{math.exp(-0.04)}\n2,{math.exp(-0.1)}",
        f"date,USD SOFR DF\n2027-01-01,{math.exp(-0.04)}\n2028-01-01,{math.exp(-0.1)}",
        "Date,1 Yr,2 Yr\n2026-01-01,4%,5%",
    ],
)
def test_rates_from_discount_factors_and_tenors(file, text):
    found = base(rate_curve=file(text), volatility=0.3, valuation_date="2026-01-01")
    assert found["rate_curve"]["values"] == pytest.approx([0.04, 0.05])


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("volatility_curve", "delta,vol\n0.25,0.3\n0.5,0.28", "give such a table as smile"),
        ("volatility_curve", "Moneyness,vol\n0.9,0.3\n1.1,0.28", "give such a table as smile"),
        ("volatility_curve", "expiry,strike,vol\n0.5,90,0.3\n1,90,0.28", "give such a table as smile"),
        ("volatility_curve", "expiry,25P,ATM\n1,0.3,0.28", "give such a table as smile"),
        ("volatility_curve", "expiry,variance\n1,0.09", "no variances"),
        ("rate_curve", "years,discount\n1,0.04", "is no discount factor"),
        ("volatility_curve", "x,vol\n0.9,0.3\n1.1,0.28", "'x' is no known heading of times"),
        ("volatility_curve", "expiry,oil (%)\n0.5,0.36\n1,0.33", "looks like a fraction"),
        ("volatility_curve", "expiry,oil\n0.5,36\n1,33", "write 36% or 0.36"),
        ("volatility_curve", "expiry,oil\n0.5,#REF!\n1,0.33", "'#REF!' is not a number"),
        ("volatility_curve", "expiry,vol,source\n0.5,0.3,desk", "strict, and the columns 'source'"),
        ("rate_curve", "years,zero\n0.5,5.3\n1,5.2", "write 5.3% or 0.053"),
        ("forward_curve", "month,oil\nJun 26,61\nJul 26,60", "give the table as futures"),
        ("forward_curve", "years,oil (c/gal)\n1,245", "is cents"),
    ],
)
def test_a_curve_is_never_read_as_something_else(file, key, text, message):
    with pytest.raises(StudyError, match=message):
        base(**{"volatility": None if key == "volatility_curve" else 0.3, key: file(text)})


def test_every_table_takes_columns(file):
    curve, columns = (
        file("Quelle,Laufzeit,Vola\nx,1,0.3"),
        {"time": "Laufzeit", "value": "Vola", "ignore": "Quelle"},
    )
    for given in (
        {"volatility_curve": {"file": curve, "columns": columns}},
        {"volatility_curve": curve, "columns": columns},
    ):
        assert base(**given)["volatility_curve"] == {"times": [1], "values": [[0.3]]}
    history = {"file": bars(PRICES.wti).rename(columns={"Adj Close": "Kurs"}), "columns": {"value": "Kurs"}}
    assert_estimated(base(history=history), ["wti"])
    pairs = {"file": file("x,y,1Y,3Y\nA,B,50%,60%"), "columns": {"correlation": "3Y", "ignore": ["1Y"]}}
    assert base(weights={"A": 1, "B": 1}, volatility=0.3, correlation=pairs)["correlation"][0] == [1, 0.6]


def test_a_performance_basket_is_one_on_weights_over_initials(file, run):
    table = file("name,weight,Initial Price,spot,vol\nA,50%,80,100,30%\nB,50%,250,200,30%")
    market = {"names": ["A", "B"], "spot": [100, 200], "volatility": 0.3}
    legs = [{"asset": "A", "weight": 0.5, "initial": 80}, {"asset": "B", "weight": "50%", "initial": 250}]
    ways = [
        market | {"weights": [0.5 / 80, 0.5 / 250], "strike": 1},
        {"assets": table},
        market | {"legs": legs},
    ]
    ways.append(market | {"legs": [{"asset": name, "weight": 0.5} for name in "AB"], "initial": [80, 250]})
    cases = [{"name": str(number), **way} for number, way in enumerate(ways)]
    shared = {"strike": "100%", "maturity": 1, "correlation": 0.5}
    prices = run({"methods": ["bachelier"], "base": shared, "cases": cases, "reference": NO_REFERENCE}).price
    np.testing.assert_allclose(prices, prices[0, 0], rtol=1e-13)


def test_a_strike_on_the_wrong_scale_is_refused():
    with pytest.raises(StudyError, match="strike: is in percent, which needs initial fixings"):
        base(spot=80, volatility=0.3, strike="100%")
    with pytest.raises(StudyError, match="strike: is 60, but the weights apply to price / initial"):
        base(spot=80, volatility=0.3, initial=[70])


def test_an_initial_price_beside_a_history_is_no_spot(file):
    given = {"assets": file("name,weight,Initial Price\nwti,1,900"), "weights": None, "strike": 1}
    found = base(history=PRICES[["wti"]], **given)
    assert (found["spot"], found["initial"]) == ([PRICES.wti.iloc[-1]], [900])
    found = loaded({"strict": False}, history=PRICES[["wti"]], **given | {"strike": 950}).resolved["base"]
    assert found["spot"] == [PRICES.wti.iloc[-1]] and "initial" not in found


def test_an_average_over_dated_forwards_gets_a_warning(file):
    given = {"forward_curve": file("expiry,gas\n2026-10-28,3\n2026-11-25,3.5"), "volatility": 0.5}
    given |= {"valuation_date": "2026-09-01", "maturity": "2026-11-25"}
    assert not loaded(**given).notes["warnings"]
    [warning] = loaded(**given, n_fixings=20).notes["warnings"]
    assert "forward_curve interpolates" in warning


def test_an_asset_may_be_headed_like_a_value():
    history = PRICES.set_axis(["Price USD", "Price EUR"], axis=1)
    assert_estimated(base(history=history, weights=dict.fromkeys(history, 1)), ["wti", "brent"])


@pytest.mark.parametrize("schema", SCHEMAS.values(), ids=SCHEMAS)
def test_a_heading_means_one_column(schema):
    headings = [title for column in schema.columns for title in {column.name, *column.headings}]
    assert len(headings) == len(set(headings))
    assert all(column.meaning and column.type.unit for column in schema.columns)
