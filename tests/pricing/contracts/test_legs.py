"""Contracts as legs: against stored true prices, QuantLib and exact identities, and what is refused."""

import datetime
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pricing
from pricing import GBM, InputError, Leg, MeanReverting, Normal, Option, Status
from pricing._terms.batch import Batch
from sweep._engine.pricers.adapter import has_plain_form, plain_form
from testbed.markets import black

CASES = json.loads((Path(__file__).parents[2] / "data/contracts.json").read_text())
MARKET = {
    "names": ["a", "b", "x"],
    "spot": [100, 80, 1.2],
    "volatility": [0.3, 0.25, 0.1],
    "correlation": 0.4,
}
TODAY = datetime.date(2026, 5, 12)


def contract(case):
    given = dict(case["parameters"])
    model = Normal if given.pop("model", "gbm") == "normal" else GBM
    terms = {
        key: given.pop(key) for key in ("legs", "maturity", "valuation_date", "holidays") if key in given
    }
    return Option(strike=case["strike"], **terms), model(**given)


@pytest.mark.parametrize("engine", ["conditional", "plain"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_both_engines_give_the_true_prices(case, engine):
    found = pricing.reference(*contract(case), engine, paths=2**14 if engine == "conditional" else 2**17)
    assert (found.stderr < (1e-4 if engine == "conditional" else 5e-2)).all()
    assert (
        abs(found.price - case["true_price"]) <= 4 * np.hypot(found.stderr, case["true_uncertainty"])
    ).all()


@pytest.mark.parametrize("method", pricing.METHODS)
def test_legs_that_could_be_weights_have_their_price(method):
    model, priced = GBM(**MARKET, rate=0.03), 0
    for weights in ([1, -1, 0], [0.5, 0.7, 0]):
        for times in (None, [0.5, 0.8]):
            legs = [Leg(asset, weights[asset], fixing_times=times) for asset in range(3)]
            as_legs = pricing.price(Option(legs=legs, strike=[15, 110], maturity=1), model, method)
            plain = pricing.price(Option(weights, [15, 110], 1, fixing_times=times), model, method)
            noise = 6 * plain.error_estimate.max() if method == "mc" else 1e-9
            assert as_legs.price == pytest.approx(plain.price, abs=noise, nan_ok=True)
            priced += (plain.status == Status.OK).sum()
    assert priced


@pytest.mark.parametrize("method", pricing.METHODS)
def test_every_method_prices_every_contract_or_says_that_it_does_not_apply(method):
    for case in CASES:
        found = pricing.price(*contract(case), method)
        assert set(found.status) <= {Status.OK, Status.NOT_APPLICABLE} or method in ("slesn", "slsn")
        priced, true = found.status == Status.OK, np.array(case["true_price"])
        if pricing._registry.lookup(method).bound:
            side = 1 if pricing._registry.lookup(method).bound == "upper" else -1
            assert (side * (found.price - true)[priced] > -1e-5).all(), case["name"]
        # A mix of bounds that are far apart, a baseline, and a formula that ignores when its sides fix.
        elif method not in ("cintb", "bachelier", "leg_kirk"):
            assert found.price[priced] == pytest.approx(true[priced], rel=0.05, abs=0.1), case["name"]


@pytest.mark.parametrize("method", pricing.METHODS)
def test_a_contract_that_has_fully_fixed_is_worth_its_discounted_payoff(method):
    legs = [
        Leg("a", 2, fixing_times=[-0.2, -0.1], past_fixings=[50, 54]),
        Leg("b", -1, fixing_times=[-0.1], past_average=90),
    ]
    for kind, payoff in (("call", [4, 0]), ("put", [0, 6])):
        found = pricing.price(
            Option(legs=legs, strike=[10, 20], maturity=0.5, kind=kind), GBM(**MARKET, rate=0.1), method
        )
        assert found.price == pytest.approx(np.exp(-0.05) * np.array(payoff), abs=1e-12)


@pytest.mark.parametrize("engine", ["conditional", "plain"])
def test_and_so_says_the_reference(engine):
    option = Option(legs=[Leg("a", 1, fixing_times=[-0.1], past_average=104)], strike=100, maturity=0.5)
    found = pricing.reference(option, GBM(**MARKET, rate=0.1), engine, greeks=["delta", "rho"])
    assert found.price == pytest.approx(4 * np.exp(-0.05))
    assert found.greeks["rho"] == pytest.approx(-0.5 * found.price)
    assert not found.greeks["delta"].any()


def test_rho_holds_a_futures_price_fixed():
    option, market = Option([1, -1], 8, 1), {"volatility": 0.3, "correlation": 0.8, "rate": 0.04}
    futures = pricing.price(option, GBM(forward=[90, 80], **market), "icub", greeks=["rho"])
    stocks = pricing.price(option, GBM(spot=[90, 80], dividend=0.04, **market), "icub", greeks=["rho"])
    assert futures.price == pytest.approx(stocks.price, rel=1e-13)
    assert (futures.greeks["rho"], stocks.greeks["rho"]) == pytest.approx((-7.2427, 4.0864), abs=5e-5)


class TestAgainstQuantLib:
    DAYS = (-60, -30, 30, 60, 90, 120)

    @pytest.fixture
    def ql(self):
        ql = pytest.importorskip("QuantLib")
        ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
        return ql

    def process(self, ql):
        today, count = ql.Date.from_date(TODAY), ql.Actual365Fixed()
        dividend, rate = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, count)) for x in (0.02, 0.06))
        volatility = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), 0.35, count)
        )
        return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), dividend, rate, volatility)

    def theirs(self, ql, strike, engine):
        dates = [ql.Date.from_date(TODAY) + days for days in self.DAYS if days > 0]
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
        option = ql.DiscreteAveragingAsianOption(
            ql.Average.Arithmetic, 93.0 + 108.0, 2, dates, payoff, ql.EuropeanExercise(dates[-1])
        )
        option.setPricingEngine(engine)
        return option

    def ours(self, weight, strike, *others):
        dates = [TODAY + datetime.timedelta(days) for days in self.DAYS]
        legs = [Leg(0, weight, fixing_times=dates, past_fixings=[93, 108]), *others]
        option = Option(legs=legs, strike=strike, maturity=dates[-1], valuation_date=TODAY)
        return option, GBM(spot=100, volatility=0.35, rate=0.06, dividend=0.02)

    @pytest.mark.parametrize("strike", [40, 90, 100, 115])
    def test_a_seasoned_asian(self, ql, strike):
        process = self.process(ql)
        moments = self.theirs(ql, strike, ql.TurnbullWakemanAsianEngine(process)).NPV()
        assert pricing.price(*self.ours(1, strike), "levy").price == pytest.approx(moments, abs=1e-10)
        true = self.theirs(ql, strike, ql.ChoiAsianEngine(process, 20)).NPV()
        assert pricing.reference(*self.ours(1, strike), tolerance=1e-6).price == pytest.approx(true, abs=1e-5)

    def test_a_seasoned_average_strike_asian(self, ql):
        engine = ql.MCDiscreteArithmeticASEngine(
            self.process(ql), "lowdiscrepancy", requiredSamples=2**18 - 1
        )
        found = pricing.reference(*self.ours(-1, 0, Leg(0, 1)), tolerance=1e-6)
        # Sobol points give QuantLib no error bar; doubling their number moves its price by under 1e-3.
        assert found.price == pytest.approx(self.theirs(ql, 0, engine).NPV(), abs=2e-3)


class TestDates:
    def times(self, leg, **keywords):
        option = Option(legs=[leg], strike=0, maturity=1, valuation_date=TODAY, **keywords)
        return Batch.of(option, GBM(**MARKET)).underlying.times[0]

    @pytest.mark.parametrize(
        "dates",
        [
            [datetime.date(2026, 5, 12), datetime.datetime(2026, 6, 11, 17, 30)],
            ["2026-05-12", "2026-06-11"],
            [0, "2026-06-11"],
            np.array(["2026-05-12", "2026-06-11"], dtype="datetime64[ns]"),
            pd.to_datetime(["2026-05-12", "2026-06-11"]),
            pd.Series(pd.to_datetime(["2026-05-12", "2026-06-11"])),
            pd.to_datetime(["2026-05-12", "2026-06-11"]).tz_localize("Asia/Tokyo"),
        ],
    )
    def test_any_kind_of_date_serves(self, dates):
        assert self.times(Leg("a", 1, fixing_times=dates)).tolist() == [0, 30 / 365]
        assert self.times(Leg("a", 1, fixing_times=dates), day_count="ACT/360").tolist() == [0, 30 / 360]

    def test_a_period_is_its_weekdays_less_the_holidays(self):
        times = self.times(Leg("a", 1, start="2026-05-22", end="2026-05-27"), holidays=["2026-05-25"])
        assert times * 365 == pytest.approx([10, 14, 15])

    def test_a_fixing_today_is_not_past(self):
        leg = Leg("a", 1, start="2026-05-11", end="2026-05-13", past_fixings=[97])
        batch = Batch.of(Option(legs=[leg], strike=0, maturity=1, valuation_date=TODAY), GBM(**MARKET))
        assert (batch.known[0], *batch.forwards[0]) == pytest.approx((97 / 3, 100 / 3, 100 / 3))


def test_fixing_weights_are_used_as_given_and_a_fixed_share_overrides_the_schedule():
    def priced(**keys):
        option = Option(legs=[Leg("a", 2, **keys)], strike=190, maturity=1)
        return pricing.price(option, GBM(**MARKET), "levy").price

    schedule = {"fixing_times": [-0.2, -0.1, 0.64], "past_fixings": [80, 110]}
    expected = black(2 * 0.6 * 100, 190 - 2 * (0.1 * 80 + 0.4 * 110), 0.24)
    assert priced(**schedule, fixing_weights=[0.1, 0.4, 0.6]) == pytest.approx(expected)
    expected = black(2 * 0.75 * 100, 190 - 2 * 0.25 * 95, 0.24)
    assert priced(**schedule, fixed_share=0.25) == pytest.approx(expected)
    assert priced(fixing_times=[0.64], fixed_share=0.25, past_average=95) == pytest.approx(expected)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(["gbm", "merton"]))
def test_a_trade_is_priced_in_a_batch_as_it_is_alone(seed, law):
    rng, size = np.random.default_rng(seed), 3
    times = np.sort(rng.choice([0.1, 0.2, 0.5, 0.7, 0.9], (2, size, 2)), axis=2)
    weights, means, shares = rng.uniform(0.5, 1, (3, size))
    jumps = {"jump_rate": 0.5, "jump_volatility": 0.1, "common_jump_rate": 1, "common_jump_mean": 0.05}
    model = GBM(**MARKET, shift=[20, 10, 0]) if law == "gbm" else pricing.Merton(**MARKET, **jumps)

    def option(rows):
        first = Leg(
            "a",
            weights[rows],
            fixing_times=times[0, rows],
            fixed_share=shares[rows],
            past_average=100 * means[rows],
        )
        return Option(
            legs=[first, Leg("b", -0.5, fixing_times=times[1, rows], currency="x")], strike=5, maturity=1
        )

    for method, keywords in (("sln", {}), ("mc", {"paths": 64})):
        together = pricing.price(option(slice(None)), model, method, greeks=["delta"], **keywords)
        assert (together.status == Status.OK).all()
        for row in range(size):
            alone = pricing.price(option(row), model, method, greeks=["delta"], **keywords)
            assert alone.price == together.price[row]
            assert alone.greeks["delta"] == pytest.approx(together.greeks["delta"][row], rel=1e-12, abs=1e-12)


def test_markets_may_have_fixed_to_different_points():
    times = np.array([-0.1, 0.2, 0.5]) - np.array([[0], [0.3], [0.6]])
    found = [
        pricing.price(
            Option(legs=[Leg("a", 1, fixing_times=rows, past_average=104)], strike=100, maturity=1),
            GBM(**MARKET),
            "levy",
        ).price
        for rows in (times, *times)
    ]
    assert found[0] == pytest.approx(found[1:], rel=1e-13)
    assert found[-1] == pytest.approx(4)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_a_batch_gives_back_its_contract(case):
    batch = pickle.loads(pickle.dumps(Batch.of(*contract(case))))
    assert batch.contract_strikes[0].tolist() == case["strike"]
    again = Batch.of(batch.option(0, batch.contract_strikes[0], False), batch.model.take(0))
    for name in ("forwards", "covariance", "strikes", "discount"):
        assert getattr(again, name) == pytest.approx(getattr(batch, name), rel=1e-13)
    assert not has_plain_form(batch).any()
    for other in CASES:
        assert batch.same_markets(Batch.of(*contract(other))).item() == (other is case)


def test_legs_on_futures_with_one_schedule_can_be_stated_as_the_release_did():
    legs = [Leg(1, -2, fixing_times=[0.5, 1]), Leg(0, 3, fixing_times=[0.5, 1])]
    batch = Batch.of(Option(legs=legs, strike=0, maturity=1), GBM(forward=[9, 8], volatility=0.3, rate=0.04))
    weights, times, model = plain_form(batch)
    assert has_plain_form(batch).all()
    assert (weights.tolist(), times.tolist()) == ([[3, -2]], [[0.5, 1]])
    assert (model.spot.tolist(), model.dividend.tolist(), model.forward) == ([[9, 8]], [[0.04, 0.04]], None)


@pytest.mark.parametrize(
    ("leg", "message"),
    [
        ({"fixing_times": [-0.1, 1]}, "past_fixings: is missing: 1 fixing is past; give their prices"),
        ({"fixing_times": [-0.1, 0, 1], "past_fixings": [1, 2]}, "has 2 prices, but 1 fixing is past"),
        ({"fixing_times": [-0.2, -0.1], "past_fixings": [1]}, "give the price of each"),
        ({"past_average": 3}, "past_average: no fixing is past"),
        ({"fixing_times": [-1], "past_average": 3, "past_fixings": [3]}, "remove one"),
        ({"fixed_share": 0.5}, "past_average: is missing"),
        ({"fixed_share": 0.5, "fixing_times": [-1], "past_average": 3}, "must be 1"),
        ({"asset": "bb"}, "asset: 'bb' is unknown; did you mean 'b'"),
        ({"asset": 3}, "counted from 0"),
        ({"weight": None}, "weight: is missing"),
        ({"wieght": 1}, "did you mean 'weight'"),
        ({"fixing_times": []}, "is empty"),
        ({"fixing_times": [0.5, 0.2]}, "increasing"),
        ({"fixing_times": [1.5]}, "after maturity"),
        ({"fixing_times": ["2026-02-30"]}, "must be a date"),
        ({"fixing_times": [pd.NaT]}, "must be a date"),
        ({"fixing_times": [0.5], "fixing_weights": [1, 2]}, "has 2 for 1 fixings"),
        ({"start": "2026-05-16", "end": "2026-05-17"}, "nothing fixes: widen the period"),
        ({"start": "2026-06-16", "end": "2026-05-17"}, "comes before the start"),
        ({"start": "2026-06-16"}, "end: is missing"),
        ({"start": 0.1, "end": 0.5}, "start: must be a date"),
        ({"start": "2026-06-01", "end": "2026-06-30", "fixing_times": [1]}, "remove one"),
        ({"quanto": True}, "needs a currency"),
        ({"currency": "eur"}, "currency: 'eur' is unknown"),
        ({"currency": "b"}, "itself an exchange rate"),
        ({"asset": "a", "currency": "x"}, "leg 1 quotes this asset in another currency"),
    ],
)
def test_a_bad_leg_is_refused_with_its_number_and_the_mend(leg, message):
    legs = [Leg("a", 1), {"asset": "b", "weight": -1} | leg]
    with pytest.raises(InputError, match=f"^legs: leg 2.*{message}"):
        pricing.price(Option(legs=legs, strike=0, maturity=1, valuation_date=TODAY), GBM(**MARKET), "sln")


CURVE = {"times": [0.5, 1], "values": [0.3, 0.3]}
FOREIGN = {"legs": [Leg("a", 1, currency="x")], "weights": None}


@pytest.mark.parametrize(
    ("option", "model", "changes", "message"),
    [
        ({"maturity": TODAY}, GBM, {}, "maturity: holds a date, which needs valuation_date"),
        ({"maturity": "2026-05-11", "valuation_date": TODAY}, GBM, {}, "maturity: comes before"),
        ({"day_count": "30/360"}, GBM, {}, "day_count: .*actual/365, actual/360"),
        ({"fixing_times": [-0.1, 1]}, GBM, {}, "fixing_times: .*use legs"),
        ({"legs": [Leg("a", 1)]}, GBM, {}, "weights: cannot be given together with legs"),
        ({"weights": None}, GBM, {}, "weights: is missing: give weights or legs"),
        (FOREIGN, GBM, {"names": None}, "legs: leg 1 .*give names"),
        (FOREIGN, GBM, {"fx": "quanto"}, 'legs: .*together with fx = "quanto"'),
        (FOREIGN, GBM, {"shift": 1}, "shift: must be 0 for an asset that is an exchange rate"),
        (FOREIGN, Normal, {}, "legs: .*currency: is not defined in the model Normal"),
        (FOREIGN, MeanReverting, {"reversion": 1}, "legs: .*not defined in the model MeanReverting"),
        (FOREIGN, pricing.HuangKou, {"common_jump_rate": 1, "common_jump_mean": 0.6}, "legs: .*no mean"),
        ({}, GBM, {"forward": 3}, "forward: cannot be given together with spot"),
        ({}, GBM, {"spot": None}, "spot: is missing: give spot or forward"),
        ({}, GBM, {"spot": None, "forward": 3, "dividend": 0.1}, "dividend: .*no drift"),
        ({}, GBM, {"spot": None, "forward": -3}, "forward: must be positive; .*shift"),
        ({}, GBM, {"spot": -3, "shift": 2}, r"shift: spot \+ shift must be positive"),
        ({}, GBM, {"shift": 2, "fx": "composite"}, "shift: cannot be used"),
        ({}, Normal, {"shift": 2}, "shift: has no meaning in the model Normal"),
        ({}, Normal, {"fx": "quanto"}, "fx: 'quanto' has no meaning"),
        ({}, Normal, {"volatility": "30%"}, "volatility: is in price units"),
        ({}, GBM, {"volatility_curve": CURVE}, "volatility_curve: cannot be given together with volatility"),
        ({}, GBM, {"rate_curve": CURVE, "rate": 0.1}, "rate: cannot be given together with rate_curve"),
        ({}, GBM, {"rate_curve": CURVE | {"times": [1, 0.5]}}, "rate_curve: its times must increase"),
        ({}, GBM, {"rate_curve": CURVE | {"times": [1]}}, "rate_curve: has 1 times, but 2 values"),
        ({}, GBM, {"rate_curve": CURVE | {"times": [-1, 1]}}, "rate_curve: has a time in the past"),
        ({}, GBM, {"rate_curve": CURVE | {"times": [TODAY, 1]}}, "rate_curve: .*needs valuation_date"),
        ({}, GBM, {"rate_curve": {"times": [1]}}, "rate_curve: values is missing"),
        ({}, GBM, {"rate_curve": [0.1, 0.2]}, "rate_curve: must be a table of times and values"),
        ({}, GBM, {"rate_curve": pd.Series([0.1, 0.2])}, "rate_curve: .*set the times as the index"),
        (
            {},
            GBM,
            {"spot": None, "forward_curve": CURVE | {"values": [[1, 2]] * 2}},
            "forward_curve: is for 2",
        ),
        ({}, GBM, {"names": ["a", "a", "b"]}, "names: the name 'a' appears more than once"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(option, model, changes, message):
    terms = {"weights": [1, -1, 0], "strike": 0, "maturity": 1} | option
    with pytest.raises(InputError, match=f"^{message}"):
        pricing.price(Option(**terms), model(**MARKET | changes), "sln")
