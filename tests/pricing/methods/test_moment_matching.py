"""The moments of the underlying sum, and the methods that fit a law to them."""

import itertools
import math

import numpy as np
import pyfeng
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import pricing
from pricing import GBM, HuangKou, MeanReverting, Option, Status
from pricing._methods.moments.higher_moments import standardised_moment
from pricing._methods.moments.three_moments import describe, mean_and_stdev
from pricing._terms.batch import Batch
from testbed.markets import black, random_market
from testbed.published import TABLES, contract


def brute_force(batch, highest):
    """Mean, deviation and standardised moments from the third on, by summing over every tuple of terms."""
    raw = [1.0]
    for order in range(1, highest + 1):
        tuples = np.array(list(itertools.product(range(batch.n_terms), repeat=order)))
        powers = np.eye(batch.n_terms)[tuples].sum(axis=1)
        raw.append(batch.forwards[0, tuples].prod(axis=1) @ np.exp(batch.log_moment(powers[None])[0]))
    central = [
        sum(math.comb(n, k) * raw[k] * (-raw[1]) ** (n - k) for k in range(n + 1)) for n in range(highest + 1)
    ]
    return [raw[1], central[2] ** 0.5, *(central[n] / central[2] ** (n / 2) for n in range(3, highest + 1))]


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(0, 2), st.sampled_from([0.5, 8.0]))
def test_five_moments_of_a_lognormal_sum(seed, n_long, n_short, maturity):
    batch = Batch.of(*random_market(seed, n_long, n_short, maturity=maturity).contract())
    first = describe(batch)
    moments = np.ravel([*first, *(standardised_moment(batch, first[1], order) for order in (4, 5))])
    assert moments == pytest.approx(brute_force(batch, 5), rel=1e-7, abs=1e-7)  # the brute force cancels
    assert np.array_equal(mean_and_stdev(batch), first[:2])


@pytest.mark.parametrize(
    "model",
    [
        HuangKou(
            spot=100,
            volatility=0.2,
            jump_rate=2,
            jump_volatility=[0.1, 0.2],
            common_jump_rate=1,
            common_jump_mean=[-0.2, 0.1],
        ),
        MeanReverting(
            spot=100, volatility=0.2, reversion=[0, 2], up_rate=2, up_mean=0.2, down_rate=1, down_mean=0.5
        ),
    ],
    ids=["huang_kou", "mean_reverting"],
)
def test_three_moments_of_an_asian_spread_under_jumps(model):
    batch = Batch.of(Option([1, -0.7], 0, 1, fixing_times=[0.2, 0.5, 1]), model)
    assert np.ravel(describe(batch)) == pytest.approx(brute_force(batch, 3), rel=1e-11)


def test_a_tiny_volatility_costs_no_digits():
    batch = Batch.of(Option([1, 2], 0, 1), GBM(spot=100, volatility=1e-9, correlation=1))
    _, stdev, skewness = describe(batch)
    assert [*stdev, *skewness] == pytest.approx([3e-7, 3e-9], rel=1e-13, abs=0)
    assert standardised_moment(batch, stdev, 4) == pytest.approx(3, rel=1e-13)
    assert standardised_moment(batch, stdev, 5) == pytest.approx(3e-8, rel=1e-13, abs=0)


def test_a_perfect_hedge_has_no_deviation_and_no_skewness():
    batch = Batch.of(Option([0.1, 0.2, -0.3], 0, 1), GBM(spot=97, volatility=0.3, correlation=1))
    assert np.ravel(describe(batch)[1:]).tolist() == [0, 0]


def test_blocks_of_markets_leave_every_bit_alone():
    volatility = np.random.default_rng(0).uniform(0.1, 1.01, (120, 50))
    batch = Batch.of(
        Option(np.linspace(-1, 2, 50), 0, 1), GBM(spot=100, volatility=volatility, correlation=0.3)
    )
    for row in (0, 60, 119):
        assert np.array_equal(np.array(describe(batch))[:, [row]], describe(batch.take([row])))


def test_methods_apply_as_far_as_the_moments_exist():
    sizes = [[0.3, 0.9], [0.4, 0.9], [0.6, 0.9]]  # the moment of order p needs p up_mean < 1
    option, model = (
        Option([1, 0], 100, 1),
        MeanReverting(spot=100, volatility=0.2, correlation=0, reversion=1, up_rate=1, up_mean=sizes),
    )
    _, stdev, skewness = describe(Batch.of(option, model))
    assert (stdev == np.inf).tolist() == [False, False, True]
    assert np.isnan(skewness).tolist() == [False, True, True]
    for method, priced in (("sln", 1), ("levy", 2), ("bachelier", 2)):
        expected = [Status.OK] * priced + [Status.NOT_APPLICABLE] * (3 - priced)
        assert pricing.price(option, model, method).status.tolist() == expected


def calls_on(law, strikes):
    return [law.expect(lambda x, strike=strike: x - strike, lb=strike, epsabs=1e-11) for strike in strikes]


def test_bachelier_and_levy_take_the_variance_of_the_jumps():
    option, model = Option(1, [80, 120], 1), HuangKou(spot=100, volatility=0.2, jump_rate=1, jump_mean=-0.25)
    log_second = 0.04 + (1 / 1.5 - 1) - 2 * (1 / 1.25 - 1)
    assert pricing.price(option, model, "levy").price == pytest.approx(
        black(100, option.strike, log_second**0.5)
    )
    normal = stats.norm(100, 100 * np.expm1(log_second) ** 0.5)
    assert pricing.price(option, model, "bachelier").price == pytest.approx(calls_on(normal, option.strike))


@pytest.mark.parametrize("n_assets", [4, 50])
def test_levy_agrees_with_pyfeng(n_assets):
    market = random_market(7, n_assets, 0)
    peer = pyfeng.BsmBasketLevy1992(
        market.volatility, cor_m=market.correlation, weight=market.weights, intr=market.rate
    )
    assert market.price("levy").price == pytest.approx(peer.price(market.strike, market.spot, 1), rel=1e-11)


@pytest.mark.parametrize("tilt", [0, 1e-13, -1e-9, 1e-6])
def test_sln_passes_through_the_normal_law_at_zero_skewness(tilt):
    option, model = Option([1 + tilt, -1], [-30, 0, 30], 1), GBM(spot=100, volatility=0.3, correlation=0.2)
    normal = pricing.price(option, model, "bachelier").price
    result = pricing.price(option, model, "sln", greeks=["delta"])
    assert result.price == pytest.approx(normal, abs=10 * abs(tilt) + 1e-13)
    up, down = (
        pricing.price(option, model.replace(spot=100 + np.array([h, 0])), "sln").price for h in (1e-3, -1e-3)
    )
    assert result.greeks["delta"][:, 0] == pytest.approx((up - down) / 2e-3, abs=1e-8)


@pytest.mark.parametrize("volatility", [1e-8, 5e-4, 2e-3])
def test_sln_is_exact_for_one_asset_on_both_sides_of_its_series(volatility):
    strikes = 1 + volatility * np.array([-3, -0.5, 0, 2])
    prices = pricing.price(Option(1, strikes, 1), GBM(spot=1, volatility=volatility), "sln").price
    assert prices == pytest.approx(black(1, strikes, volatility), abs=2e-15)


def test_sln_without_its_shift_is_levy_and_keeps_a_negative_shift():
    basket = Option([1, 1], [150, 200, 250], 1), GBM(spot=100, volatility=[0.1, 0.5], correlation=0)
    assert pricing.price(*basket, "sln", zero_shift=True).price == pytest.approx(
        pricing.price(*basket, "levy").price
    )
    spread = contract("deelstra-2")
    assert (pricing.price(*spread, "sln", zero_shift=True).price == pricing.price(*spread, "sln").price).all()


@pytest.mark.parametrize(
    ("name", "family", "start"),
    [
        ("deelstra-2", "SU", (-3, 2)),
        ("deelstra-7", "SU", (1, 2)),
        ("deelstra-1", "SU", (1, 2)),
        ("bounded", "SB", (4, 2)),
        ("mirrored", "SB", (-4, 2)),
    ],
)
def test_johnson_prices_scipys_law_with_the_same_four_moments(name, family, start):
    if name in TABLES:
        option, model = contract(name)
    else:
        side = 1 if name == "bounded" else -1
        option = Option([side, -0.9 * side], side * np.array([-8, 10, 40]), 1)
        model = GBM(spot=100, volatility=[0.4, 0.2], correlation=1)
    mean, stdev, *shape = brute_force(Batch.of(option, model), 4)
    law, z = {"SU": stats.johnsonsu, "SB": stats.johnsonsb}[family], np.linspace(-12, 12, 400)
    weights = stats.norm.pdf(z) * (z[1] - z[0])

    def moments(parameters):
        x = (z - parameters[0]) / parameters[1]
        x = np.sinh(x) if family == "SU" else 1 / (1 + np.exp(-x))
        centred = x - weights @ x
        return weights @ x, *(
            weights @ centred**p / (weights @ centred**2) ** (p / 2 * (p > 2)) for p in (2, 3, 4)
        )

    fit = optimize.root(lambda parameters: np.subtract(moments(parameters)[2:], shape), start, tol=1e-12)
    assert np.abs(fit.fun).max() < 1e-9
    scale = stdev / moments(fit.x)[1] ** 0.5
    expected = calls_on(law(*fit.x, loc=mean - scale * moments(fit.x)[0], scale=scale), option.strike)
    assert pricing.price(option, model, "johnson").price * np.exp(model.rate) == pytest.approx(
        expected, abs=1e-6
    )


def implied_moments(method, option, model, highest):
    """The moments of the law behind a method's prices, by replicating each power with calls and puts."""
    mean, stdev, _ = np.ravel(describe(Batch.of(option, model)))
    nodes, weights = np.polynomial.legendre.leggauss(300)
    k, weights = np.sinh(2.5 * (nodes + 1)), 2.5 * weights * np.cosh(2.5 * (nodes + 1))
    calls, puts = (
        pricing.price(Option(option.weights, mean + side * stdev * k, 1, kind), model, method).price / stdev
        for side, kind in ((1, "call"), (-1, "put"))
    )
    weights = weights * np.exp(model.rate)
    return [
        p * (p - 1) * (weights * k ** (p - 2)) @ (calls + (-1) ** p * puts) for p in range(2, highest + 1)
    ]


@pytest.mark.parametrize(("method", "highest"), [("sln", 3), ("johnson", 4), ("slsn", 4), ("slesn", 5)])
@pytest.mark.parametrize("weights", [[1, -0.5, -0.2], [-1, 0.4, 0], [1, 1, 1]], ids=str)
def test_the_prices_imply_the_moments_that_were_matched(method, highest, weights):
    option, model = Option(weights, 0, 1), GBM(spot=100, volatility=[0.15, 0.06, 0.1], correlation=0.3)
    expected = [1, *brute_force(Batch.of(option, model), highest)[2:]]
    assert implied_moments(method, option, model, highest) == pytest.approx(expected, abs=1e-5)


def test_slesn_reproduces_the_one_table_that_has_an_exact_fit():
    printed = TABLES["deelstra-3"]["methods"]["slesn"]["printed"]
    assert pricing.price(*contract("deelstra-3"), "slesn").price == pytest.approx(printed, abs=5e-5)


@pytest.mark.parametrize("method", ["slsn", "slesn"])
def test_where_no_skew_normal_law_fits_the_status_says_so(method):
    result = pricing.price(*contract("deelstra-1"), method)
    assert (result.status == Status.FAILED).all()
    assert "moments" in result.message


@pytest.mark.parametrize("method", ["johnson", "slsn", "slesn"])
def test_moments_lost_to_rounding_give_no_price(method):
    model = GBM(spot=100, volatility=0.3, correlation=1)
    assert pricing.price(Option([1, -0.99999], 0, 1), model, method).status == Status.FAILED


@pytest.mark.parametrize(("method", "limit"), [("slesn", 128), ("slsn", 400), ("johnson", 400)])
def test_size_limits(method, limit):
    result = pricing.price(
        Option(np.ones(limit + 1), 0, 1), GBM(spot=100, volatility=0.2, correlation=0), method
    )
    assert result.status == Status.NOT_APPLICABLE
    assert str(limit) in result.message
