"""Trade tables as trading systems export them are read as they were meant, or refused."""

import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import store
from store._for_sweep import select
from sweep import StudyError
from sweep._study.book.wording import trade_in_words
from sweep._study.study_file.load import load
from sweep._tables.values.products import product_named
from tests.studies import NO_REFERENCE, command

MARKET = pd.DataFrame({"forward": [72, 2.4], "volatility": [0.35, 0.32]}, ["CL", "HO"])
CALL = {"Deal No": 1, "Underlying": "CL", "Strike": 75, "Call/Put": "Call", "Expiry": "2027-03-31"}
FEBRUARY = {"Start": "2027-02-01", "End": "2027-02-28"}


def study(*rows, base=None, top=None, **book):
    """Each row is `CALL` with changes; None removes a column."""
    if rows:
        book["trades"] = pd.DataFrame([CALL | row for row in rows]).dropna(axis=1, how="all")
    base = {"valuation_date": "2026-12-18", "assets": MARKET, "correlation": 0.85} | (base or {})
    return {"methods": ["bachelier"], "reference": NO_REFERENCE, "book": book, "base": base} | (top or {})


def book(*rows, **options):
    return load(study(*rows, **options)).book


@pytest.mark.parametrize(
    "size",
    [
        {"Qty": "25,000"},
        {"Quantity (kbbl)": 25},
        {"Qty ('000)": 25},
        {"Quantity in thousands": 25},
        {"Quantity [MM bbl]": 0.025},
        {"Qty": 25, "Multiplier": 1000},
        {"Quantity (lots)": 25, "Contract Size (bbl)": "1,000"},
        {"Lots": 25, "Lot size": 1000},
        {"Qty (bbl)": 25000, "Contract Size": 1000},
        {"Qty": 25000, "Lots": 25, "Multiplier": 1000},
    ],
)
def test_sizes(size):
    assert book(size)["quantity"].tolist() == [25000]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"Quantity (Mbbl)": 25}, "the unit 'mbbl'"),
        ({"Quantity (bbl/month)": 25}, "the unit 'per month'"),
        ({"Qty": 25, "UoM": "kbbl"}, "put it in that column's heading"),
        ({"Lots": 25}, "may hold the quantity"),
        ({"Notional": 1e6}, "only beside initial fixings"),
        ({"Strike": None, "Strike (c/gal)": 245}, "is cents"),
        ({"Strike": None, "Strike c/gal": 245}, "is cents"),
        ({"Strike": None, "Strike (GBp)": 245}, "is cents"),
        ({"Strike": None, "Strike (%)": 100}, "needs initial fixings"),
        ({"Expiry": None, "Expiry (business days)": 60}, "the unit 'businessdays'"),
    ],
)
def test_a_unit_that_cannot_be_applied_is_refused(cells, message):
    with pytest.raises(StudyError, match=message):
        book(cells)


def test_a_strike_in_cents_follows_the_markets_unit():
    row = {"Underlying": "HO", "Strike": None, "Strike (c/gal)": 245}
    for heading, strike in (("forward ($/gal)", 2.45), ("forward (c/gal)", 245)):
        assert book(row, base={"assets": MARKET.rename(columns={"forward": heading})})["strike"] == [strike]
    with pytest.raises(StudyError, match="is cents"):
        book(row, base={"assets": MARKET.rename(columns={"forward": "forward ($/bbl)"})})
    with pytest.raises(StudyError, match="base.assets.*is cents"):
        book({"Strike": 0.75}, base={"assets": MARKET.rename(columns={"forward": "forward (c/gal)"})})


def test_a_heading_may_give_the_format_of_its_dates():
    for title, expiry in (("Expiry (mm/dd/yyyy)", "2027-03-04"), ("Expiry (DD.MM.YY)", "2027-04-03")):
        assert book({"Expiry": None, title: "03/04/2027"}, top={"strict": True}).expiries == [expiry]


def test_a_row_of_units(file):
    text = "Deal,Underlying,Strike,C/P,Expiry,Qty\n-,-,USD/bbl,,days,kbbl\n1,CL,75,C,73,25"
    found = book(trades=file(text))
    assert (found["quantity"], found["maturity"]) == ([25000], [pytest.approx(0.2)])


@pytest.mark.parametrize("title", ["Product", "Comment", "Instrument Type"])
@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("WTI APO", "is an average, and no leg has one"),
        ("Asian", "is an average, and no leg has one"),
        ("Asian CL", "is an average, and no leg has one"),
        ("Up-and-out call", "cannot be priced"),
        ("Swap", "cannot be priced"),
        ("American Option", "cannot be priced"),
        ("DIGITAL_CALL", "cannot be priced"),
        ("Worst-of", "cannot be priced"),
        ("Monthly strip", "would be priced as one option"),
    ],
)
def test_a_product_in_any_column_must_agree(title, cell, message):
    for options in ({}, {"labels": [title]}):
        with pytest.raises(StudyError, match=f"{cell!r} under {title!r}.*{message}"):
            book({title: cell}, **options)
    assert len(book({title: cell}, columns={"ignore": [title]})) == 1


@pytest.mark.parametrize("cell", ["American Airlines", "Asian Development Bank", "North American", "Apollo"])
def test_a_name_is_no_product(cell):
    assert product_named(cell) is None


def test_a_heading_and_its_cell_may_name_a_product_together():
    assert len(book({"American": "N", "Strike Type": "Fixed"})) == 1
    for cells in ({"American": "Y"}, {"Strike Type": "Floating"}):
        with pytest.raises(StudyError, match="cannot be priced"):
            book(cells)
    with pytest.raises(StudyError, match="'CL Put' under 'Product' is not the study's kind"):
        book({"Call/Put": None, "Product": "CL Put"}, base={"kind": "call"})


def test_a_style_agrees_with_the_schedule():
    for agreed in ({"Style": "Asian"}, {"Exercise": "European"}, {"Style": "European", "Product": "APO"}):
        assert book(FEBRUARY | agreed)["n_terms"] == [20]
    with pytest.raises(StudyError, match="'European' under 'Style' has no average"):
        book(FEBRUARY | {"Start": "2026-12-18", "Style": "European"})
    with pytest.raises(StudyError, match="'Asian' under 'Style' is an average"):
        book({"Style": "Asian"})


def test_successive_periods_are_not_summed_unasked():
    def months(first, second):
        return FEBRUARY | {"Weight": first}, {"Start": "2027-03-01", "End": "2027-03-31", "Weight": second}

    with pytest.raises(StudyError, match="successive periods.*strip"):
        book(*months(1, 1))
    with pytest.raises(StudyError, match="successive periods.*strip"):
        book(*({"Fixing date": day, "Weight": 1} for day in FEBRUARY.values()))
    for weights in ((0.5, 0.5), (1, -1)):  # one average, and a calendar spread
        assert book(*months(*weights))["weight"].tolist() == list(weights)


SIDES = {"B": ([1], 10), "S": ([1], -10), "BS": ([1, -1], 10), "SB": ([-1, 1], 10), "SS": ([1, 1], -10)}


@given(st.lists(st.sampled_from(list(SIDES)), min_size=1, max_size=4))
def test_buy_and_sell_are_read_for_each_trade_by_itself(trades):
    rows = [
        {"Deal No": number, "Underlying": asset, "Weight": 1, "Buy/Sell": side, "Qty": 10}
        for number, sides in enumerate(trades)
        for asset, side in zip(MARKET.index, sides, strict=False)
    ]
    found = book(*rows)
    assert found["weight"].tolist() == [weight for sides in trades for weight in SIDES[sides][0]]
    assert found["quantity"].tolist() == [SIDES[sides][1] for sides in trades]


def test_a_sign_that_may_be_given_twice_is_refused():
    with pytest.raises(StudyError, match="may sign the weights or the quantity"):
        book({"Weight": -1, "Buy/Sell": "Sell"})


def test_several_legs_need_weights():
    with pytest.raises(StudyError, match="the weight has no column, and there are several legs"):
        book({}, {"Underlying": "HO"})


def save_xlsx(rows, error):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Exported on", "2026-12-18"])
    sheet = workbook.create_sheet("Trades")
    for row in rows:
        sheet.append(row)
    sheet["F2"] = sheet["G2"] = error
    workbook.save("book.xlsx")
    return "book.xlsx"


def save_xls(rows, error):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("Trades")
    for (line, at), cell in np.ndenumerate(np.array([row[:5] for row in rows], dtype=object)):
        sheet.write(line, at, cell)
    for at in (5, 6):
        sheet.write(0, at, rows[0][at])
        sheet.row(1).set_cell_error(at, error)
    workbook.save("book.xls")
    return "book.xls"


def save_ods(rows, error):
    """As LibreOffice writes it."""
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    lines = ["".join(map(text.format, row)) for row in rows]
    lines[1] += (
        '<table:table-cell table:number-columns-repeated="2" office:value-type="string" '
        'office:string-value="" '
        f'calcext:value-type="error"><text:p>{error}</text:p></table:table-cell>'
    )
    spaces = [
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table", "text")
    ]
    with zipfile.ZipFile("book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {" ".join(spaces)} xmlns:calcext="urn:calcext">'
            + '<table:table table:name="T">'
            + "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
            + "</table:table></office:document-content>",
        )
    return "book.ods"


ROWS = [[*CALL, *FEBRUARY], list(CALL.values())]


@pytest.mark.parametrize("save", [save_xlsx, save_xls, save_ods])
def test_an_error_in_a_workbook_is_no_blank(file, save):
    with pytest.raises(StudyError, match="line 2.*the start '#REF!' is no date"):
        book(trades=save(ROWS, "#REF!"))


def test_a_formula_without_its_value_is_no_blank(file):
    with pytest.raises(StudyError, match="the start '#UNCALCULATED!'"):
        book(trades=save_xlsx(ROWS, "=E2-30"))


def test_a_sheet_of_notes_is_passed_over(file):
    assert book(trades=save_xlsx(ROWS, None)).names == ["1"]


def test_a_strict_study_leaves_no_filled_column_out_unasked():
    row, strict = {"Trader": "AB", "Empty": ""}, {"strict": True}
    assert load(study(row)).notes["warnings"] == ["the DataFrame: ignoring the columns 'Trader'"]
    with pytest.raises(StudyError, match=r"strict, and the columns 'Trader' are not read.*ignore"):
        book(row, top=strict)
    for options in ({"labels": ["Trader"]}, {"columns": {"ignore": "Trader"}}):
        assert not load(study(row, top=strict, **options)).notes["warnings"]
    assert load(study({"Strike": None, "Strike (fixed)": 5})).notes["warnings"]
    with pytest.raises(StudyError, match="'fixed' in 'Strike .fixed.' is no known unit"):
        book({"Strike": None, "Strike (fixed)": 5}, top=strict)


def test_totals_become_quotes_of_one_unit():
    row = {"Qty": 25000, "Buy/Sell": "Sell", "MtM": -100_000, "MtM Delta": -10_000}
    options = {"quotes": ["MtM"], "top": {"greeks": ["delta"]}}
    found = book(row, quote_basis="total", **options)
    assert (found["price of MtM"], found["delta of MtM"]) == ([4], [0.4])
    [warning] = load(study(row | {"MtM": 100_000}, **options)).notes["warnings"]
    assert 'totals of each position, write quote_basis = "total"' in warning


def test_the_quotes_own_greek_is_preferred():
    row = {"Underlying": None, "Asset 1": "CL", "vendor": 3, "Delta 1": 9000, "vendor_delta_1": 0.4}
    assert book(row, quotes=["vendor"], top={"greeks": ["delta"]})["delta of vendor"] == [0.4]


def test_a_performance_basket():
    shared = {"Weight": "50%", "Strike": "100%", "Notional": "1,000,000"}
    legs = [shared | {"Initial Price": 80}, shared | {"Underlying": "HO", "Initial Price": 2}]
    by_asset = {"base": {"assets": MARKET.assign(initial=[80, 2])}}
    for found in (book(*legs), book(*(leg | {"Initial Price": None} for leg in legs), **by_asset)):
        assert (found["weight"].tolist(), found["strike"], found["quantity"]) == (
            [0.5 / 80, 0.25],
            [1],
            [1e6],
        )
    with pytest.raises(StudyError, match="the strike is 75, but the weights apply to price / initial"):
        book({"Initial": 80}, top={"strict": True})
    with pytest.raises(StudyError, match="the strike is 100, but the weights apply to price / initial"):
        book({"Initial": 400, "Strike": 100})
    with pytest.raises(StudyError, match="the weights add up to 100"):
        book(*(leg | {"Weight": 50} for leg in legs))
    [words] = load(study(*legs)).notes["account"][0]["summary"]
    assert "0.5 x CL / 80 + 0.5 x HO / 2, strike 100%, paid on 2027-03-31, notional 1,000,000" in words
    with pytest.raises(StudyError, match="each leg needs an initial fixing"):
        book(legs[0], legs[1] | {"Initial Price": None})


def test_an_initial_price_is_a_fixing_only_if_the_strike_says_so():
    assert book({"Initial Price": 80, "Strike": 1})["weight"] == [1 / 80]
    assert book({"Initial Price": 80, "Strike": None}, base={"strike": "90%"})["strike"] == [0.9]
    ordinary = load(study({"Initial Price": 80}))
    assert (
        ordinary.book["weight"] == [1]
        and "ignoring the columns 'Initial Price'" in ordinary.notes["warnings"][0]
    )
    with pytest.raises(StudyError, match="'Initial Price' may be the initial fixing"):
        book({"Underlying": "HO", "Initial Price": 2.3, "Strike": 2.45}, top={"strict": True})


def test_a_vendor_may_be_called_like_a_unit():
    assert book({"MM": 3.5}, quotes=["MM"])["price of MM"] == [3.5]


def test_rows_that_may_be_legs_need_an_identifier():
    assert len(book({"Deal No": None}, {"Deal No": None, "Underlying": "HO"})) == 2
    with pytest.raises(StudyError, match="no column 'trade'"):
        book({"Deal No": None, "Ref": 1}, {"Deal No": None, "Ref": 1, "Underlying": "HO"})


def test_past_fixings_come_from_the_history():
    history = pd.DataFrame({"CL": np.linspace(60, 72, 45)}, pd.bdate_range(end="2026-12-18", periods=45))
    december = {"Start": "2026-12-15", "End": "2026-12-31"}
    [leg] = book(december, base={"history": history}).stated(0)["legs"]
    assert leg["past_fixings"] == history.CL["2026-12-15":"2026-12-17"].tolist()
    with pytest.raises(StudyError, match="the history has no price of CL on 2026-12-16"):
        book(december, base={"history": history.drop("2026-12-16")})


def test_a_trade_in_words():
    assert trade_in_words(book(FEBRUARY | {"Qty": -25000}), 0) == (
        "sold call on the February 2027 average of CL, 20 fixings, strike 75, paid on 2027-03-31, "
        "quantity 25,000"
    )


def test_assets_go_by_their_names(run, capsys, tmp_path):
    spread = [{"Deal No": 2, "Underlying": "HO", "Weight": 42}, {"Deal No": 2, "Weight": -1}]
    top = {"greeks": ["delta"], "reference": {"engine": "plain", "paths": 16384}}
    results = run(study({"Weight": 1}, *spread, top=top))
    assert results.asset_name.values.tolist() == [["CL", "1"], ["HO", "CL"]]
    assert store.summary(results, "asset", quantity="delta").index.unique("asset").tolist() == [0, 1]
    by_asset = store.summary(results, "asset_name", quantity="delta")["cells"].droplevel("pricer")
    assert by_asset.to_dict() == {"CL": 2, "HO": 1}
    only = store.summary(results, quantity="delta", where="asset=HO")
    assert only["worst_at"].item() == {"trade": "2", "asset": 0}
    assert results.asset_name.sel(only["worst_at"].item()) == only["worst_asset"].item() == "HO"
    breaches = store.check(results, "bachelier", 1e-9, quantity="delta", where="asset=HO")
    assert breaches[["asset", "asset_name"]].values.tolist() == [[0, "HO"]]
    store.export(results, tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv")["asset_0"].tolist() == ["CL", "HO"]
    shown = command(capsys, "show", results.encoding["source"], "--where", "trade=2").out
    assert ["method", "HO", "CL"] in [line.split() for line in shown.splitlines()]


def test_the_store_keeps_the_labels_and_the_account(run):
    rows = [{"Deal No": n, "Trade Book": "AB"[n % 2], "status": "live", "Trader": "X"} for n in range(3)]
    results = run(study(*rows, labels=["Trade Book", "status", "Underlying"]))
    assert results.Trade_Book.values.tolist() == ["A", "B", "A"]
    assert (results.status_label.values[0], results.Underlying.values[0]) == ("live", "CL")
    assert select(results, "Trade_Book=B").trade.values.tolist() == ["1"]
    trades, _ = json.loads(results.attrs["account"])
    assert ({column["heading"]: column["read_as"] for column in trades["columns"]})["Call/Put"] == "kind"
    assert trades["left_out"] == ["Trader"]
    assert trades["summary"][0].startswith("3 like 0: bought call on CL, strike 75")
