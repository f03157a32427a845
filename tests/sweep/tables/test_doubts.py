"""A table that may be right as it stands gets a warning, and is refused only in a strict study."""

import pandas as pd
import pytest

from sweep import StudyError
from sweep._study.study_file.load import load
from tests.sweep.tables.test_trade_exports import FEBRUARY, MARKET, book, study

MARCH = {"Start": "2027-03-01", "End": "2027-03-31"}
IN_CENTS = MARKET.rename(columns={"forward": "forward (c/gal)"})


def assert_doubted(stated, doubt):
    found = load(stated)
    assert any(doubt in warning for warning in found.notes["warnings"])
    with pytest.raises(StudyError):
        load(stated | {"strict": True})
    return found


@pytest.mark.parametrize(
    ("cells", "doubt"),
    [
        ({"Qty": None, "Quantity (cargoes)": 2000}, "no known unit"),
        ({"Qty": None, "Quantity (lots)": 2000}, "counts lots"),
        ({"Unit": "Lots"}, "counts lots"),
        ({"Contract Size": 1000}, "is taken as units"),
        ({"Comment": "swap hedge"}, "'swap hedge' under 'Comment'"),
        ({"Region": "Asian"}, "'Asian' under 'Region'"),
        ({"Initial Level": 70}, "so it is left out"),
        ({"Initial Price": 70, "Strike": 4}, "so it is left out"),
        ({"Strike": None, "Strike (c/gal)": 75}, "is cents"),
        ({"Period": "May-27"}, "ends after the expiry"),
        ({"Holidays": "NYMEX", "Frequency": "Once", "Strip": "S-17", "Roll": "N"}, "ignoring"),
    ],
)
def test_a_plain_call_stays_one(cells, doubt):
    found = assert_doubted(study({"Qty": 2000} | cells), doubt).book
    assert [found[key].tolist() for key in ("weight", "quantity", "n_terms")] == [[1], [2000], [1]]
    assert found["strike"] == [cells.get("Strike") or 75]


@pytest.mark.parametrize("cells", [{"Style": "European"}, {"Period": "Winter"}, {"Period": "Jan-27"}])
def test_an_average_stays_one(cells):
    assert assert_doubted(study(FEBRUARY | cells), "").book["n_terms"] == [20]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"Product": "Fixed price swap"}, "cannot be priced"),
        ({"Period": "Winter"}, "is no month"),
        ({"Period": "Feb-27", "Style": "European"}, "has no average"),
        (FEBRUARY | {"Frequency": "Fortnightly"}, "may describe the fixings"),
        ({"Strip": "Yes"}, "would be priced as one option"),
        ({"Holidays": "#REF!"}, "is no date"),
    ],
)
def test_what_would_be_wrong_is_still_refused(cells, message):
    with pytest.raises(StudyError, match=message):
        book(cells)


def test_a_contract_size_multiplies_a_few_lots_or_when_it_is_named():
    assert book({"Qty": 25, "Contract Size": 1000})["quantity"] == [25_000]
    assert book({"Qty": 2000, "Lot Size": 100}, columns={"multiplier": "Lot Size"})["quantity"] == [200_000]


def test_a_strike_of_the_size_of_a_sum_says_that_the_sum_is_meant():
    rows = [period | {"Weight": 1, "Strike": 150} for period in (FEBRUARY, MARCH)]
    assert assert_doubted(study(*rows), "successive periods").book["weight"].tolist() == [1, 1]


def test_a_short_leg_beside_a_negative_strike():
    short = {"Weight": -1, "Buy/Sell": "Sell", "Strike": -75}
    spread = [
        {"Deal No": 2, "Underlying": x, "Weight": 1, "Buy/Sell": side}
        for x, side in (("HO", "B"), ("CL", "S"))
    ]
    for others, quantity in (([], -1), (spread, 1)):
        found = assert_doubted(study(short, *others), "every leg is short").book
        assert (found["weight"][0], found["quantity"][0]) == (-1, quantity)


def option(**base):
    return {"methods": ["ebs"], "base": {"weights": [1], "strike": 75, "maturity": 1} | base}


def test_a_market_in_cents():
    assert assert_doubted(study({}, base={"assets": IN_CENTS}), "is cents").book["strike"] == [75]
    assets = IN_CENTS.iloc[:1].assign(weight=1)
    stated = {"methods": ["ebs"], "base": {"assets": assets, "strike": 75, "maturity": 1}}
    assert_doubted(stated, "is cents")
    with pytest.raises(StudyError, match="is cents"):
        load(stated | {"base": stated["base"] | {"strike": 0.75}})


def test_bare_years_under_an_unknown_heading():
    def curve(title, *times):
        return option(spot=75, volatility_curve=pd.DataFrame({title: times, "Vol": 0.3}))

    for times in ([0.5, 1], [1, 2, 5, 30]):
        found = assert_doubted(curve("Laufzeit", *times), "no known heading of times")
        assert found.cases[0]["volatility_curve"]["times"] == times
    for wrong in (curve("Laufzeit", 1, 3, 6, 12), curve("Tage", 30, 91), curve("K/F", 0.9, 1.1)):
        with pytest.raises(StudyError):
            load(wrong)


def test_other_rates_are_no_zero_rates():
    def curve(title):
        return option(spot=75, volatility=0.3, rate_curve=pd.DataFrame({"T": [1, 2], title: 0.04}))

    assert_doubted(curve("Par Swap Rate"), "no heading of zero rates")
    with pytest.raises(StudyError, match="no heading of zero rates"):
        load(curve("Forward Rate"))
