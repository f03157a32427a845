"""Futures curves: their covariance, their rolls, and what is refused."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import pricing
from pricing import GBM, Futures, InputError, Leg, Option, Status
from pricing._terms.batch import Batch
from testbed.futures import TODAY, curve
from testbed.markets import black

CASES = json.loads((Path(__file__).parents[2] / "data/futures.json").read_text())["cases"]
OIL = curve("wti") + curve("brent", price=75, lead=2, day=28)
SHAPE = {
    "volatility_decay": 1.2,
    "far_volatility_ratio": 0.5,
    "far_correlation": 0.4,
    "correlation_decay": 0.1,
}


def option(*legs, strike=70.0, maturity="2027-03-31", **keys):
    return Option(legs=list(legs), strike=strike, maturity=maturity, valuation_date=TODAY, **keys)


def oil(rows=OIL, **keys):
    return Futures(futures=rows, **{"correlation": 0.9, "rate": 0.04, "correlation_decay": 0.1} | keys)


def fixings_by_contract(contract, model):
    batch = Batch.of(contract, model)
    return dict(zip(batch.asset_names, np.bincount(batch.term_assets).tolist(), strict=True))


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_true_prices(case):
    values = dict(case["parameters"])
    keys = {key: values.pop(key) for key in ("valuation_date", "holidays", "maturity", "legs")}
    contract, model = Option(strike=case["strike"], **keys), Futures(**values)
    for engine, tolerance in (("conditional", 2e-6), ("plain", 2e-3)):
        found = pricing.reference(contract, model, engine, tolerance=tolerance)
        assert (np.abs(found.price - case["true_price"]) <= 4 * found.stderr + 1e-6).all()
    assert pricing.price(contract, model, tolerance=1e-5).price == pytest.approx(case["true_price"], abs=2e-5)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0, 30), st.floats(0, 2), st.floats(-1, 1), st.floats(0, 5))
def test_a_listed_option_is_blacks_price(decay, ratio, far, beta):
    row = OIL[5]
    model = oil(
        volatility_decay=decay, far_volatility_ratio=ratio, far_correlation=far, correlation_decay=beta
    )
    listed = option(Leg("wti", 1, contract=row["contract"]), maturity=row["option_expiry"])
    years = listed.maturity
    expected = np.exp(-0.04 * years) * black(row["price"], 70.0, row["volatility"] * years**0.5)
    assert pricing.price(listed, model, "leg_kirk").price == pytest.approx(expected, rel=1e-10)


def test_the_covariance_is_the_integral_of_the_loadings():
    shape = {"wti": (1.5, 0.4, 0.3, 0.1), "brent": (0.3, 0.9, -0.2, 0.2)}
    model = oil(**{key: {name: shape[name][at] for name in shape} for at, key in enumerate(SHAPE)})
    rows, times = [OIL[6], OIL[9], OIL[-3]], [0.3, 0.55, 0.45]
    legs = [
        Leg(row["commodity"], 1, contract=row["contract"], fixing_times=[t])
        for row, t in zip(rows, times, strict=True)
    ]

    def years(day):
        return (np.datetime64(day) - np.datetime64(TODAY)).astype(int) / 365

    def loadings(row, t):
        decay, ratio, far, _ = shape[row["commodity"]]
        near = np.exp(-decay * (years(row["expiry"]) - t))
        return np.array([near + far * ratio * (1 - near), (1 - far**2) ** 0.5 * ratio * (1 - near)])

    def shared(a, b, end):
        return integrate.quad(lambda t: loadings(a, t) @ loadings(b, t), 0, end, epsabs=1e-14)[0]

    def scale(row):
        end = years(row["option_expiry"])
        return row["volatility"] * (end / shared(row, row, end)) ** 0.5

    def entry(a, s, b, t):
        apart = abs((np.datetime64(a["contract"]) - np.datetime64(b["contract"])).astype(int)) / 12
        beta = (shape[a["commodity"]][3] + shape[b["commodity"]][3]) / 2
        rho = 1 if a["commodity"] == b["commodity"] else 0.9
        return rho * np.exp(-beta * apart) * scale(a) * scale(b) * shared(a, b, min(s, t))

    fixings = list(zip(rows, times, strict=True))
    expected = np.array([[entry(*a, *b) for b in fixings] for a in fixings])
    assert Batch.of(option(*legs), model).covariance[0] == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        # The February contract expires on Wednesday 20 January, the 14th of the month's 21 weekdays.
        ({}, {"wti 2027-02": 14, "wti 2027-03": 7}),
        ({"roll_days": 3}, {"wti 2027-02": 11, "wti 2027-03": 10}),
        ({"roll_days": 3, "holidays": ["2027-01-18"]}, {"wti 2027-02": 10, "wti 2027-03": 10}),
        ({"nearby": 3}, {"wti 2027-04": 14, "wti 2027-05": 7}),
        ({"frequency": "weekly"}, {"wti 2027-02": 3, "wti 2027-03": 2}),
        *(
            ({"contract": code}, {"wti 2027-06": 21})
            for code in ("2027-06", "Jun-27", "JUN 27", "M27", "CLM7")
        ),
    ],
)
def test_which_contract_each_fixing_is_on(keys, expected):
    assert fixings_by_contract(option(Leg("wti", 1, period="Jan-27", **keys)), oil()) == expected


def test_a_settlement_table_with_codes():
    table = pd.DataFrame(
        {
            "Contract": ["CLZ6", "CLF7"],
            "Expiry": pd.to_datetime(["2026-11-20", "2026-12-21"]),
            "Settle": [70, 69],
        }
    )
    result = pricing.price(
        option(Leg("CLF7", 1), maturity="2026-12-01"), Futures(futures=table, volatility=0.3)
    )
    assert result.assets == ("CL 2027-01",)
    assert result.price == pytest.approx(black(69, 70, 0.3 * (91 / 365) ** 0.5), rel=1e-12)


def test_markets_that_mature_on_different_contracts_are_priced_as_if_alone():
    maturities = [0.1, 0.5, 1.0]
    together = pricing.price(
        Option([1, -1], -4.0, maturities, valuation_date=TODAY), oil(**SHAPE), "leg_kirk"
    )
    for maturity, price in zip(maturities, together.price, strict=True):
        alone = option(Leg("wti", 1), Leg("brent", -1), strike=-4.0, maturity=maturity)
        assert pricing.price(alone, oil(**SHAPE), "leg_kirk").price == pytest.approx(price, rel=1e-13)


def test_contracts_that_have_expired_may_be_missing():
    keys = {"strike": 70, "maturity": "2026-09-30", "valuation_date": "2026-09-23"}
    seasoned = Option(legs=[Leg("wti", 1, period="Sep-26", past_average=71)], **keys)
    assert fixings_by_contract(seasoned, oil(OIL[1:])) == {"wti 2026-11": 6}
    row = OIL[1]
    by_hand = GBM(forward={"wti": row["price"]}, volatility=row["volatility"], rate=0.04)
    assert pricing.price(seasoned, oil(OIL[1:]), "levy").price == pytest.approx(
        pricing.price(seasoned, by_hand, "levy").price
    )


def test_a_curve_that_lists_only_some_months():
    average = option(Leg("wti", 1, period="Jan-27"))
    assert fixings_by_contract(average, oil(curve("wti")[2::3], correlation=0)) == {"wti 2027-03": 21}
    grain = [
        row | {"cycle": "HKNUZ"}
        for row in curve("wti")
        if row["contract"] in ("2026-12", "2027-03", "2027-05")
    ]
    assert fixings_by_contract(average, oil(grain)) == {"wti 2027-03": 21}


@pytest.mark.parametrize(
    ("leg", "rows", "message"),
    [
        ({"contract": "Feb-27"}, OIL, "fixing on 2027-01-21 comes after wti 2027-02 expires"),
        ({}, OIL[:5], "too short: the fixing on 2027-01-21"),
        ({"nearby": 24}, OIL, "too short: the fixing on 2027-01-01"),
        ({}, OIL[:5] + OIL[6:], "gap: the fixing on 2027-01-21 needs wti 2027-03"),
        ({}, OIL[:4] + OIL[5:], "gap: the fixing on 2027-01-01 needs wti 2027-02"),
        ({}, OIL[5:], "gap: the fixing on 2027-01-01 needs wti 2027-02"),
        ({"nearby": 4}, OIL[:6] + OIL[7:], "gap: the fixing on 2027-01-01 needs wti 2027-04"),
        ({"contract": "2031-01"}, OIL, "futures has no wti 2031-01"),
        ({"contract": "Jun-27", "nearby": 2}, OIL, "never rolls"),
        ({"contract": "BRENTM7"}, OIL, "no contract of wti"),
        ({"nearby": 0}, OIL, "whole number"),
        ({}, [*OIL, OIL[3]], "wti 2027-01 appears twice"),
        ({}, [row | {"price": None} for row in OIL], "wti 2027-02 has no price"),
        ({}, [row | {"price": -5} for row in OIL], "needs a shift"),
        ({}, [row | {"volatility": None} for row in OIL], "wti 2027-02 has no volatility"),
        ({}, [OIL[0] | {"contract": "Oct-36"}], "too far from the delivery month"),
    ],
)
def test_refusals(leg, rows, message):
    with pytest.raises(InputError, match=message):
        pricing.price(option(Leg("wti", 1, period="Jan-27", **leg)), oil(rows))


def test_a_calendar_spread_gets_no_perfect_correlation_by_default():
    spread = option(Leg("wti", 1, contract="Jun-27"), Leg("wti", -1, contract="Jul-27"), strike=0)
    with pytest.raises(InputError, match="would be perfectly correlated"):
        pricing.price(spread, Futures(futures=OIL))
    assert pricing.price(spread, Futures(futures=OIL, volatility_decay=0)).status == Status.OK
    with pytest.raises(InputError, match="contract: needs a table of futures"):
        pricing.price(spread, GBM(forward={"wti": 70}, volatility=0.3))


def test_unequal_decays_may_make_no_valid_matrix():
    spread = option(Leg("wti", 1, period="Q1-27"), Leg("brent", -1, period="Q1-27"))
    with pytest.raises(InputError, match="not positive semi-definite"):
        pricing.price(spread, oil(correlation=0.999, correlation_decay={"wti": 0, "brent": 3}))


@pytest.mark.parametrize("shape", [SHAPE, {"correlation_decay": 0}])
def test_greeks_are_by_contract(shape):
    legs = (
        Leg("brent", 1, period="Mar-27", frequency="weekly"),
        Leg("wti", -1, period="Jan-27", frequency="weekly"),
    )
    spread, names = option(*legs, strike=4.0), ["delta", "vega", "cega", "theta"]
    found = pricing.price(spread, oil(**shape), "sln", greeks=names)

    def slope(moved, step=1e-5):
        return np.subtract(*(pricing.price(spread, moved(side * step), "sln").price for side in (1, -1))) / (
            2 * step
        )

    def with_row(name, column, step):
        rows = [
            row | {column: row[column] + step * (f"{row['commodity']} {row['contract']}" == name)}
            for row in OIL
        ]
        return oil(rows, **shape)

    for greek, column in (("delta", "price"), ("vega", "volatility")):
        expected = [
            slope(lambda h, name=name, column=column: with_row(name, column, h)) for name in found.assets
        ]
        assert found.greeks[greek] == pytest.approx(expected, rel=1e-5, abs=1e-7)
    assert found.greeks["cega"] == pytest.approx(slope(lambda h: oil(**shape, correlation=0.9 + h)), rel=1e-5)
    days = [
        Option(legs=legs, strike=4.0, maturity="2027-03-31", valuation_date=day)
        for day in ("2026-09-02", "2026-08-31")
    ]
    later, earlier = (pricing.price(each, oil(**shape), "sln").price for each in days)
    assert found.greeks["theta"] == pytest.approx((later - earlier) * 365 / 2, rel=1e-4)
    assert found.by_commodity("delta")["wti"] == pytest.approx(found.greeks["delta"][:2].sum())
    truth = pricing.reference(spread, oil(**shape), tolerance=1e-4, greeks=names)
    best = pricing.price(spread, oil(**shape), "cmm", greeks=names)
    for name in names:
        assert (
            np.abs(truth.greeks[name] - best.greeks[name]) <= 5 * truth.greeks_stderr[name] + 2e-3
        ).all(), name


def test_leg_kirk_gives_the_open_source_risk_engines_prices():
    """An average and a calendar spread of averages, on ORE's example market of 2025-02-10 (ORE 1.8.17)."""
    rows = [
        ("2025-05", "2025-04-22", 71.44749803, 0.26320994),
        ("2025-06", "2025-05-20", 71.36158206, 0.2644568),
        ("2025-07", "2025-06-20", 70.76113259, 0.26606485),
    ]
    table = [
        dict(zip(("contract", "expiry", "price", "volatility"), row, strict=True), commodity="wti")
        for row in rows
    ]
    rates = {"times": ["2025-04-30", "2025-05-30"], "values": [0.0444245070, 0.0444203712]}
    model = Futures(futures=table, rate_curve=rates, correlation_decay=0)
    days = {"valuation_date": "2025-02-10", "holidays": ["2025-04-18", "2025-05-26"]}
    april, may = Leg("wti", 1, period="Apr-25"), Leg("wti", 1, period="May-25")
    average = Option(legs=[april], strike=70, maturity="2025-04-30", **days)
    spread = Option(legs=[may, Leg("wti", -1, period="Apr-25")], strike=0, maturity="2025-05-30", **days)
    assert pricing.price(average, model, "leg_kirk").price == pytest.approx(3.716211, abs=2e-6)
    assert pricing.price(spread, model, "leg_kirk").price == pytest.approx(0.588237, abs=2e-6)


def test_leg_kirk_is_kirk_on_two_prices_and_levy_on_one_side():
    model = GBM(spot=[100, 90], volatility=[0.3, 0.2], correlation=0.6, rate=0.03)
    for contract, peer in (
        (Option([1, -1], [-5, 0, 20], 1), "ext_kirk"),
        (Option([1, 2], [-1, 280], 1, fixing_times=[0.5, 1]), "levy"),
    ):
        expected = pricing.price(contract, model, peer).price
        assert pricing.price(contract, model, "leg_kirk").price == pytest.approx(expected, rel=1e-12)


def test_a_payoff_converted_at_maturity_is_the_foreign_price_at_todays_rate():
    average, keys = (
        option(Leg("wti", 1, period="Jan-27")),
        {"fx": "flexo", "fx_spot": 2, "foreign_rate": 0.04},
    )
    converted, foreign = (
        pricing.price(average, model, "levy").price for model in (oil(rate=0.01, **keys), oil())
    )
    assert converted == pytest.approx(2 * foreign, rel=1e-13)


def test_leg_kirk_needs_one_input_correlation():
    model = GBM(spot=[100, 50, 40], volatility=0.3, correlation=0.6)
    assert pricing.price(Option([1, -1, -1], 5, 1), model, "leg_kirk").status == Status.NOT_APPLICABLE
