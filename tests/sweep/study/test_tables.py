"""A study's tables are read as they were meant, or refused."""

import datetime
import hashlib
import json
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep import StudyError
from sweep._study.study_file.load import load
from sweep._tables import read_correlation
from sweep._tables.values import dates
from tests.studies import NO_REFERENCE, command, save

NAMES = ["gasoline", "heat", "crude"]
MATRIX = [[1, 0.6, 0.9], [0.6, 1, 0.7], [0.9, 0.7, 1]]
CRACK = {"weights": [2, 1, -3], "spot": [100, 110, 85], "volatility": [0.3, 0.25, 0.35]}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(text, name="assets.csv"):
    with open(name, "w") as saved:
        saved.write(text)
    return name


def study(**base):
    return {"methods": ["sob"], "base": {"strike": 250, "maturity": 1} | base, "reference": NO_REFERENCE}


def base(**given):
    return load(study(**given)).resolved["base"]


def crack():
    return pd.DataFrame(CRACK, index=NAMES), pd.DataFrame(MATRIX, index=NAMES, columns=NAMES)


def test_the_price_column_gives_black_scholes(run):
    assets = file("Asset,InitialPrice,Weight,Volatility\nA,250,1,0.2")
    assert run(study(assets=assets, rate=0.05)).price.item() == pytest.approx(26.1265, abs=5e-5)


@pytest.mark.parametrize("title", ["Close", "Last Price", "Settle", "PX_LAST", "S0", "Adj. Close (USD)"])
def test_usual_headings_of_the_spot(title):
    assets = file(f"Asset,{title},Weight,Volatility\nA,250,1,0.2")
    assert base(assets=assets)["spot"] == [250]
    assert base(assets=assets, spot=90)["spot"] == 90  # as in release 1.0


@pytest.mark.parametrize("weights", ["2 1 3", "2 1 -3"])
@pytest.mark.parametrize(("title", "sides"), [("side", "long Long SHORT"), ("Buy/Sell", "B B S")])
def test_a_side_signs_the_weights(weights, title, sides):
    rows = zip(NAMES, weights.split(), sides.split(), strict=True)
    assets = file(f"name,weight,{title}\n" + "\n".join(map(",".join, rows)))
    assert base(assets=assets, volatility=0.2, correlation=0)["weights"] == [2, 1, -3]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("Kurs\n250\n80", "'Kurs'.*may hold the spot.*columns = { spot = \"Kurs\" }"),
        ("Level\nUSD 250\nUSD 80", "may hold the spot"),
        ("Close,Mid\n250,251\n80,81", "'Close' and 'Mid' may each give the spot"),
        ("spot,Rendite\n250,2%\n80,0", "may hold the dividend"),
        ("spot,Carry\n250,2.5\n80,1", "may hold the dividend"),
        ("spot,Leg\n250,long\n80,short", "'Leg'.*what is long and what is short"),
        ("spot,Units\n250,10\n80,-10", "'Units'.*what is long and what is short"),
        ("spot,IsShort\n250,FALSE\n80,TRUE", "what is long and what is short"),
        ("spot,side\n250,Kauf\n80,Verkauf", "line 2: the side 'Kauf' is neither"),
        ("spot,Interest rate\n250,0.04\n80,0.04", r"give rate under \[base\]"),
        ("spot (pence)\n250\n80", "unit"),
    ],
)
def test_a_column_that_could_change_the_price_is_refused(columns, message):
    rows = zip(["name,weight", "A,1", "B,1"], columns.split("\n"), strict=True)
    with pytest.raises(StudyError, match=message):
        base(assets=file("\n".join(map(",".join, rows))), volatility=0.2, correlation=0, strike=3.3)


def test_signs_that_contradict_each_other_are_refused():
    with pytest.raises(StudyError, match="line 3: the side is 'long' and the weight -1"):
        base(assets=file("name,weight,side\nA,1,long\nB,-1,long"), volatility=0.2, correlation=0)


def test_columns_that_are_plainly_something_else_are_left_out_with_a_warning():
    assets = file("name,weight,ISIN,Sector,Market Cap,beta,YTD return\nA,1,US03,Oil,2500,1.1,-0.1")
    loaded = load(study(assets=assets, volatility=0.2))
    [warning] = loaded.notes["warnings"]
    assert warning == "assets.csv: ignoring the columns 'ISIN', 'Sector', 'Market Cap', 'beta', 'YTD return'"
    with open(assets, "rb") as saved:
        digest = hashlib.sha256(saved.read()).hexdigest()
    assert loaded.notes["inputs"] == [{"key": "assets", "file": assets, "sha256": digest}]


def test_a_study_names_any_other_heading():
    assets = file("Titel,Anteil,Kurs,Price,Vola %,Rendite\nA,1,250,9,20,2%")
    columns = {"name": "Titel", "weight": "anteil", "spot": "Kurs", "volatility": "Vola %"}
    found = base(assets=assets, columns=columns | {"ignore": ["Rendite"]})
    assert [found[key] for key in ("asset_names", "spot", "volatility")] == [["A"], [250], [0.2]]
    with pytest.raises(StudyError, match="no column 'Kurse'; did you mean 'Kurs'"):
        base(assets=assets, columns=columns | {"spot": "Kurse"})
    with pytest.raises(StudyError, match="'spt'.*did you mean 'spot'"):
        base(assets=assets, columns={"spt": "Kurs"})


def test_a_column_of_the_models_own_parameter_is_read():
    assets = file("name,weight,spot,vol,Jump rate\nA,1,250,0.2,1.5")
    assert base(assets=assets, model="huang_kou")["jump_rate"] == [1.5]
    assert "jump_rate" not in base(assets=assets, dividend=0)


def test_a_case_takes_the_bases_columns_by_name():
    first = file("name,weight,spot,vol\nA,1,250,0.2\nB,1,80,0.4")
    cases = [{"name": "other", "assets": file("name,weight\nB,1\nA,-1", "other.csv")}]
    [case] = load(study(assets=first, correlation=0) | {"cases": cases}).cases
    assert (case["spot"], case["volatility"]) == ([80, 250], [0.4, 0.2])


@pytest.mark.parametrize("command_line", [["plan"], ["run", "--out", "out.zarr", "--workers", "1"]])
def test_warnings_are_shown(capsys, tmp_path, command_line):
    assets = file("name,weight,spot,vol,desk\nA,1,250,0.2,oil")
    path = save(study(assets=assets), tmp_path / "study.toml")
    answer = command(capsys, command_line[0], path, *command_line[1:])
    assert "warning: assets.csv: ignoring the columns 'desk'" in answer.err


def test_series_and_frames_are_aligned_by_label(run):
    table, matrix = crack()
    given = {"weights": table.weights, "spot": table.spot.sort_values(), "volatility": table.volatility[::-1]}
    given |= {"correlation": matrix.sort_index().sort_index(axis=1, ascending=False)}
    results = run(study(**given, strike=55, maturity=0.5) | {"methods": ["choi"]})
    assert results.price.item() == pytest.approx(9.9095, abs=1e-3)


def test_the_numbers_of_rows_are_labels_only_among_themselves():
    table = pd.DataFrame(CRACK)
    given = {"weights": table.weights, "spot": table.spot.sort_values(), "volatility": 0.3}
    assert base(**given, correlation=pd.DataFrame(MATRIX))["spot"] == CRACK["spot"]
    turned = {key: table[key].iloc[[2, 0, 1]] for key in CRACK}
    assert base(**turned, correlation=pd.DataFrame(MATRIX))["correlation"][0] == [1, 0.9, 0.7]
    mixed = given | {"weights": crack()[0].weights, "spot": table.spot}
    assert base(**mixed, correlation=0)["spot"] == CRACK["spot"]


def test_labels_that_do_not_match_are_refused():
    table, matrix = crack()
    given = {"weights": table.weights, "volatility": 0.3, "correlation": matrix}
    with pytest.raises(StudyError, match="spot: its labels.*has 'oil' and lacks 'heat'"):
        base(**given, spot=table.spot.rename({"heat": "oil"}))
    with pytest.raises(StudyError, match="correlation.*'heat' is not among its labels"):
        base(**given | {"correlation": matrix.rename(index={"heat": "oil"}, columns={"heat": "oil"})})
    with pytest.raises(StudyError, match="weights: has no labels"):
        base(weights=[2, 1, -3], spot=table.spot, volatility=table.volatility[::-1], correlation=0)


@pytest.mark.parametrize("form", ["frame", "parquet", "xlsx", "csv"])
def test_every_format_gives_the_same_market(form):
    table, matrix = crack()
    table["spot"] += 0.125  # three decimals, which text could mean as thousands
    sources = {"assets": table, "correlation": matrix.iloc[::-1]}
    if form == "xlsx":
        with pd.ExcelWriter("market.xlsx") as writer:
            for key, frame in sources.items():
                frame.to_excel(writer, sheet_name=key, startrow=2, startcol=1)
        with pytest.raises(StudyError, match='name one, as in "market.xlsx#assets"'):
            base(assets="market.xlsx#nothing")
        sources = {key: f"market.xlsx#{key}" for key in sources}
    elif form != "frame":
        for key, frame in sources.items():
            getattr(frame, f"to_{form}")(f"{key}.{form}")
        sources = {key: f"{key}.{form}" for key in sources}
    found = base(**sources)
    assert (found["asset_names"], found["correlation"]) == (NAMES, MATRIX)
    assert found["spot"] == [100.125, 110.125, 85.125]


def test_a_workbooks_percent_format_is_not_divided_twice():
    workbook = openpyxl.Workbook()
    for row in (["name", "weight (%)", "vol"], ["A", 0.5, 0.2]):
        workbook.active.append(row)
    workbook.active["B2"].number_format = "0%"
    workbook.save("assets.xlsx")
    with pytest.raises(StudyError, match="says percent, but 0.5 looks like a fraction"):
        base(assets="assets.xlsx")


@pytest.mark.parametrize(
    "text",
    [
        ",gasoline,heat,crude,notes\ngasoline,1,.6,.9,from the desk\nheat,.6,1,.7\ncrude,.9,.7,1,2026",
        ",why,gasoline,heat,crude\ngasoline,a,1\nheat,,.6,1\ncrude,b c,.9,.7,1",
        "heat,gasoline,crude,name\n1,.6,.7,heat\n.6,1,.9,gasoline\n.7,.9,1,crude",
        "heat,name,gasoline,crude\n1,heat,.6,.7\n.6,gasoline,1,.9\n.7,crude,.9,1",
        "asset 1,asset 2,correlation\ncrude,heat,70%\ngasoline,heat,0.6\nGasoline,crude,0.9",
        "crude;heat;0,7\ngasoline;heat;0,6\ngasoline;crude;0,9\nheat;heat;1\nheat;crude;0,7",
        "source,rho,days,a,b\nx,.7,250,crude,heat\nx,.6,250,gasoline,heat\ny,.9,250,gasoline,crude",
    ],
)
def test_other_layouts_of_correlations(text):
    assert read_correlation(file(text), NAMES) == MATRIX


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,rho\ncrude,heat,.7\ngasoline,heat,.6", "no correlation of gasoline and crude: add a row"),
        ("crude,heat,.7\ngasoline,heat,.6\ncrude,heat,.5", "line 3: .*another correlation on line 1"),
        ("crude,heat,.7\ngasoline,heat,.6\nheat,crude,.5", "'.5' here and '.7' on line 1"),
        ("crude,heat,.7\ngasoline,heat,60\ngasoline,crude,.9", "line 2: '60' is not a correlation"),
        ("a,b,rho\ncrude,heat,n/a\ngasoline,heat,.6\ngasoline,crude,.9", "line 2: 'n/a' is not a number"),
        ("crude,heat,.7\ngasoline,heat,n/a\ngasoline,crude,.9", "line 2: 'n/a' is not a number"),
    ],
)
def test_bad_pairs_name_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read_correlation(file(text), NAMES)


def test_an_asset_of_weight_0_needs_no_correlations():
    given = {"assets": file("name,weight\nA,1\nZ,0\nB,1"), "volatility": 0.2}
    given["correlation"] = file(",B,A\nB,1,.5\nA,.5,1", "matrix.csv")
    assert base(**given)["correlation"] == [[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]]
    with pytest.raises(StudyError, match="'Z' is not among its labels"):
        load(study(**given) | {"cases": [{"name": "all three", "weights": [1, 1, 1]}]})


def test_an_unclosed_quote_loses_no_rows():
    with pytest.raises(StudyError, match="line 2: a quote that opens below this line"):
        base(assets=file('name,weight,note\nA,1,\nB,1,"big\nC,1,\nD,1,x"\n'), volatility=0.2, correlation=0)


SPELLINGS = ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%d%b%Y"]
SPELLINGS += ["%Y/%m/%d 00:00:00", "%Y-%m-%dT17:30:00Z", "%A, %B %d, %Y", "%d/%m/%Y 12:00:00 AM"]


@given(st.integers(0, 80 * 365), st.sampled_from(SPELLINGS))
def test_any_spelling_gives_the_date(days, spelling):
    day = datetime.date(1990, 1, 1) + datetime.timedelta(days)
    assert dates.time(day.strftime(spelling), "expiry", True) == day.isoformat()
    assert dates.time(day.strftime("%m/%d/%Y"), "expiry", False) == day.isoformat()
    assert dates.time(str(int(openpyxl.utils.datetime.to_excel(day))), "expiry", True) == day.isoformat()


CURVE = {"times": ["2026-07-01", "2027-01-04"], "values": [[0.3, 0.28], [0.25, 0.24], [0.35, 0.3]]}


@pytest.mark.parametrize(
    "curve",
    [
        "expiry,crude,heat,gasoline,other\n2027-01-04,0.3,0.24,0.28,x\n2026-07-01,35%,25%,30%",
        "Date;gasoline (%);Heat (%);crude (%)\n1-Jul-26;30;25;35\n4-Jan-27;28;24;30",
        "asset,2026-07-01,2027-01-04\nheat,.25,.24\ncrude,.35,.3\ngasoline,.3,.28",
        "asset,expiry,vol\n"
        + "\n".join(
            f"{name},{time},{value}"
            for name, row in zip(NAMES, CURVE["values"], strict=True)
            for time, value in zip(CURVE["times"], row, strict=True)
        ),
        pd.DataFrame(np.transpose(CURVE["values"]), pd.to_datetime(CURVE["times"]), NAMES).iloc[:, ::-1],
        CURVE | {"values": pd.DataFrame(CURVE["values"], NAMES)[::-1]},
    ],
)
def test_curves_from_tables(curve):
    given = {"valuation_date": np.datetime64("2026-05-12T00:00:00.000000000"), "weights": crack()[0].weights}
    curve = file(curve, "curve.csv") if isinstance(curve, str) else curve
    assert base(**given, volatility_curve=curve, correlation=0)["volatility_curve"] == CURVE


def test_a_curve_of_rates_has_one_column():
    given = {"weights": [1], "volatility": 0.2}
    expected = {"times": [0.5, 2], "values": [0.03, 0.04]}
    assert base(**given, rate_curve=file("years,zero rate\n0.5,3%\n2,4%"))["rate_curve"] == expected
    assert base(**given, rate_curve=pd.Series([0.03, 0.04], [0.5, 2]))["rate_curve"] == expected
    with pytest.raises(StudyError, match="no header"):
        base(**given, rate_curve=file("0.5,3%\n2,4%"))


def test_a_curve_is_completed_along_itself():
    given = {"weights": {"A": 1, "B": 1}, "correlation": 0}
    given["forward_curve"] = file("time,A,B\n1,100,50\n2,,60\n3,400,70\n4,,80", "forwards.csv")
    given["volatility_curve"] = file("time,A,B\n0.5,,0.2\n1,0.3,0.2\n2,,0.2\n3,0.2,0.2")
    found = base(**given)
    assert found["forward_curve"]["values"][0] == pytest.approx([100, 200, 400, 400])
    assert found["volatility_curve"]["values"][0] == pytest.approx([0.3, 0.3, math.sqrt(0.105 / 2), 0.2])


def test_forwards_legs_and_dates_reach_a_store(run):
    assets = file("name,Forward,vol\nbrent,90,30%\nwti,80,30%")
    legs = [{"asset": "brent", "weight": 1, "fixing_times": [pd.Timestamp("2027-05-12")]}]
    given = {
        "valuation_date": datetime.date(2026, 5, 12),
        "maturity": datetime.date(2027, 5, 12),
        "strike": 90,
    }
    results = run(study(assets=assets, legs=legs, correlation=0.8, rate=0.04, **given))
    assert results.price.item() == pytest.approx(math.exp(-0.04) * 90 * math.erf(0.15 / 2**0.5))
    assert json.loads(results.attrs["study"])["base"]["legs"][0]["fixing_times"] == ["2027-05-12"]


@pytest.fixture
def history():
    days = pd.bdate_range("2025-01-01", periods=300, name="Date")
    returns = np.random.default_rng(0).multivariate_normal([0, 0, 0], np.array(MATRIX) * 4e-4, len(days))
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), days, NAMES)


@pytest.mark.parametrize("layout", ["wide", "newest first", "long"])
def test_a_history_gives_what_pandas_estimates(history, layout):
    history.iloc[[100, 200], 1] = math.nan
    saved = {"wide": history, "newest first": history[::-1]}.get(layout)
    if saved is None:
        saved = history.melt(ignore_index=False, var_name="Ticker", value_name="Close").dropna()
    saved.to_csv("prices.csv", date_format="%d/%m/%Y")
    loaded = load(study(history="prices.csv", weights=dict(zip(NAMES[::-1], [-3, 1, 2], strict=True))))
    found, returns = loaded.resolved["base"], np.log(history[NAMES[::-1]]).diff()[-252:].dropna()
    assert found["spot"] == history.iloc[-1, ::-1].tolist()
    np.testing.assert_allclose(found["volatility"], returns.std() * 252**0.5, atol=1e-12)
    np.testing.assert_allclose(found["correlation"], returns.corr(), atol=1e-12)
    assert loaded.notes["warnings"] == [
        "prices.csv: 4 of 252 returns are left out for gaps; heat lacks 2 prices"
    ]


def test_a_history_fills_only_what_is_not_given(history):
    weekly = history[::5]
    found = base(history={"file": weekly, "window": 40}, assets=file("name,weight,spot\nheat,1,7\ncrude,1,8"))
    assert found["spot"] == [7, 8]
    np.testing.assert_allclose(found["volatility"], np.log(weekly).diff()[-40:].std()[1:] * 52**0.5)


def test_a_history_that_cannot_be_used_is_refused(history):
    for prices, message in (
        (history[:3], "has 2 returns for all assets, and needs 3"),
        (-history, "has no log return"),
        (pd.concat([history, history[-1:]]), "line 301: gasoline has a second price"),
    ):
        with pytest.raises(StudyError, match=message):
            base(history=prices, weights=[2, 1, -3])


@pytest.mark.parametrize("table", ["base", "grid", "reference"])
def test_a_line_that_slipped_below_a_table_is_named(table):
    given = study(weights=[1], volatility=0.2) | {"grid": {}}
    given[table] = given[table] | {"methods": given.pop("methods")}
    with pytest.raises(StudyError, match=rf"{table}.methods: has slipped below \[{table}\]"):
        load(given)
