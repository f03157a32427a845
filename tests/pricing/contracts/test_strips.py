"""Periods, frequencies and strips."""

import pickle

import numpy as np
import pytest

import pricing
from pricing import GBM, Futures, InputError, Leg, Option
from pricing._reference.run import Run
from pricing._reference.settings import Settings
from pricing._terms.batch import Batch
from testbed.futures import TODAY, curve

FUTURES = Futures(futures=curve("wti"), volatility_decay=0.8, correlation_decay=0.1, rate=0.04)
SPOT = GBM(spot={"wti": 70}, volatility=0.3, rate=0.04)
MONTHS = {"Jan-27": "2027-01-31", "Feb-27": "2027-02-28", "Mar-27": "2027-03-31"}


def days_of(**keys):
    option = Option(legs=[Leg("wti", 1, **keys)], strike=1, maturity=3, valuation_date=TODAY)
    offsets = np.round(Batch.of(option, SPOT).times[0] * 365).astype("timedelta64[D]")
    return (np.datetime64(TODAY) + offsets).astype(str).tolist()


def month(period, end, strike=70, today=TODAY, **keys):
    return Option(
        legs=[Leg("wti", 1, period=period, **keys)], strike=strike, maturity=end, valuation_date=today
    )


def strip(period="Q1-27", today=TODAY, leg=None, **keys):
    keys = {"strike": 70, "strip": "monthly"} | keys
    return Option(legs=[Leg("wti", 1, period=period, **leg or {})], valuation_date=today, **keys)


@pytest.mark.parametrize(
    ("periods", "first", "last"),
    [
        (["Jul-27", "JUL 27", "July 2027", "2027-07", "2027-07-01"], "2027-07-01", "2027-07-30"),
        (["Q3-27", "3Q27", "2027-Q3", "q3 2027"], "2027-07-01", "2027-09-30"),
        (["H2-27", "2H27"], "2027-07-01", "2027-12-31"),
        (["Cal-27", "Cal27", "CAL 2027"], "2027-01-01", "2027-12-31"),
    ],
)
def test_periods(periods, first, last):
    for period in periods:
        assert days_of(period=period) == days_of(start=first, end=last)


@pytest.mark.parametrize("period", ["H3-27", "Q5-27", "27", "2027-07-25", "Summer-27", "2027-13"])
def test_what_is_no_period(period):
    with pytest.raises(InputError, match="is no month"):
        days_of(period=period)


def test_frequencies_count_back_from_the_end():
    assert days_of(period="Q1-27", frequency="monthly") == ["2027-01-29", "2027-02-26", "2027-03-31"]
    mid = days_of(start="2027-04-15", end="2027-06-15", frequency="Monthly")
    assert mid == ["2027-04-15", "2027-05-14", "2027-06-15"]
    weekly = days_of(start="2027-03-08", end="2027-03-26", frequency="weekly", holidays=["2027-03-26"])
    assert weekly == ["2027-03-12", "2027-03-19", "2027-03-25"]


@pytest.mark.parametrize("model", [FUTURES, SPOT], ids=["futures", "spot"])
def test_a_strip_is_the_mean_of_its_months(model):
    names = ["delta", "gamma", "vega", "theta", "rho"]
    whole = pricing.price(strip(), model, "levy", greeks=names)
    parts = [pricing.price(month(*each), model, "levy", greeks=names) for each in MONTHS.items()]
    assert whole.price == pytest.approx(np.mean([part.price for part in parts]), rel=1e-13)
    for name in names[:3]:
        by_name = [dict(zip(part.assets, part.greeks[name], strict=True)) for part in parts]
        expected = [sum(each.get(asset, 0) for each in by_name) / 3 for asset in whole.assets]
        assert whole.greeks[name] == pytest.approx(expected, rel=1e-6)
    for name in names[3:]:
        assert whole.greeks[name] == pytest.approx(np.mean([part.greeks[name] for part in parts]), rel=1e-6)


def test_each_month_may_have_its_own_quantity_and_strike():
    quantities, strikes = [10, 30, 60], [65, 70, 78]
    rows = list(zip(MONTHS, quantities, strikes, strict=True))
    deal = strip(None, strike=None, strip=[{"period": p, "quantity": q, "strike": k} for p, q, k in rows])
    prices = [pricing.price(month(p, MONTHS[p], k), FUTURES, tolerance=1e-6).price for p, _, k in rows]
    found = pricing.reference(deal, FUTURES, tolerance=2e-5, greeks=["delta"])
    assert abs(found.price - np.average(prices, weights=quantities)) < 4 * found.stderr + 1e-6
    assert found.stderr <= 2e-5
    assert found.greeks["delta"] == pytest.approx(
        pricing.price(deal, FUTURES, greeks=["delta"]).greeks["delta"], abs=1e-4
    )


def test_the_error_bar_of_a_strip_is_the_scatter_of_its_price():
    runs = [pricing.reference(strip(), FUTURES, "plain", paths=2048, seed=seed) for seed in range(60)]
    assert np.std([run.price for run in runs]) == pytest.approx(
        np.mean([run.stderr for run in runs]), rel=0.3
    )


def test_a_run_can_be_sent_between_its_rounds():
    batch, settings = Batch.of(strip(), FUTURES), Settings(tolerance=1e-5)
    run, numbers = Run(batch, settings), []
    while blocks := run.wanted():
        run, numbers = pickle.loads(pickle.dumps(run)), [*numbers, *blocks]
        run.absorb([run.compute(block) for block in blocks])
    assert numbers == list(range(len(numbers)))
    assert run.result().price == Run(batch, settings).finish().price


@pytest.mark.parametrize(
    "past", [{"past_average": 72}, {"past_fixings": [72] * 5}, {"past_fixings": [9] * 21 + [72] * 5}]
)
def test_months_that_have_paid_are_left_out(past):
    today = "2027-02-08"
    parts = (
        month("Feb-27", "2027-02-28", today=today, past_average=72),
        month("Mar-27", "2027-03-31", today=today),
    )
    expected = np.mean([pricing.price(part, FUTURES, "levy").price for part in parts])
    assert pricing.price(strip(today=today, leg=past), FUTURES, "levy").price == pytest.approx(
        expected, rel=1e-13
    )


def test_a_later_maturity_delays_every_payment():
    late = pricing.price(strip(maturity="2027-04-05"), FUTURES, "levy").price
    assert late == pytest.approx(
        pricing.price(strip(), FUTURES, "levy").price * np.exp(-0.04 * 5 / 365), rel=1e-13
    )


def test_a_month_that_has_fixed_and_is_not_yet_paid_counts_at_its_payoff():
    deal = strip(today="2027-02-01", maturity="2027-04-05", leg={"past_average": 73})
    rest = [month(*each, today="2027-02-01") for each in (("Feb-27", "2027-03-05"), ("Mar-27", "2027-04-05"))]
    total = 3 * np.exp(-0.04 * 4 / 365) + sum(pricing.price(part, FUTURES, "levy").price for part in rest)
    assert pricing.price(deal, FUTURES, "levy").price == pytest.approx(total / 3, rel=1e-13)


def test_quarters():
    quarters = [month("Q1-27", "2027-03-31"), month("Q2-27", "2027-06-30")]
    expected = np.mean([pricing.price(part, FUTURES, "levy").price for part in quarters])
    assert pricing.price(strip("H1-27", strip="quarterly"), FUTURES, "levy").price == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"strip": "weekly"}, "monthly"),
        ({"period": None}, "every leg of a strip needs one"),
        ({"today": "2027-04-01"}, "expired|missing"),
        ({"maturity": "2027-12-31"}, "275 days after"),
        ({"maturity": "2027-03-15"}, "after maturity"),
        ({"today": "2027-02-08"}, "wti in 2027-02.*5 fixings are past"),
        ({"today": "2027-02-03", "maturity": "2027-04-05", "leg": {"past_average": 70}}, "cannot share"),
        (
            {"strip": [{"period": "Jan-27"}, {"period": "Feb-27", "quantity": -1}]},
            "bought and parts that are sold",
        ),
        ({"strip": [{"period": "Jan-27", "strike": 5}]}, "strike: cannot be given"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        strip(**keys)
