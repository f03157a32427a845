"""The methods that approximate the exercise boundary, and the hybrids."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from pricing import GBM, Option, Status, price
from pricing._methods.boundary.second_order import second_order_calls
from pricing._methods.boundary.second_order_routes import JOINED
from pricing._terms.batch import Batch
from testbed import negative_strikes
from testbed.markets import black, random_market, stack
from testbed.peers import QuantLibBook, pyfeng_book, random_markets
from testbed.published import TABLES, contract

STRIKES = np.linspace(0, 40, 5)
SPREAD_METHODS = ["sob", "sob_weighted", "li", "hybmm_li", "hybmm_icub"]


def prices(markets, method, kind="call"):
    return price(markets.option(kind), markets.model(), method).price


@pytest.mark.parametrize(("n_long", "n_short"), [(1, 1), (1, 2), (3, 1), (4, 6), (2, 8), (2, 9), (10, 30)])
def test_sob_weighted_is_quantlibs_engine(n_long, n_short):
    markets = random_markets(10, n_long, n_short, STRIKES)
    expected = QuantLibBook(markets, "DengLiZhouBasketEngine").prices()  # never below zero
    assert_allclose(np.maximum(prices(markets, "sob_weighted"), 0), expected, rtol=0, atol=1e-9)


def test_a_joined_strike_is_quantlibs_rule():
    markets = negative_strikes.heavy_shorts(10, 2, 3, seed=1)
    batch = Batch.of(markets.option(), markets.model())
    calls = second_order_calls(batch, True, np.full(batch.strikes.shape, JOINED, np.int8))[0]
    expected = QuantLibBook(markets, "DengLiZhouBasketEngine").prices()
    assert_allclose(np.maximum(calls * batch.discount[:, None], 0), expected, rtol=0, atol=1e-9)


def test_sob_merges_the_long_assets_by_their_geometric_mean():
    markets = random_markets(1, 3, 2, STRIKES)
    merge = np.block([[np.full((1, 3), 1 / 3), np.zeros((1, 2))], [np.zeros((2, 3)), np.eye(2)]])
    covariance = merge @ (markets.correlation[0] * np.outer(*[markets.volatility[0]] * 2)) @ merge.T
    volatility, value = np.sqrt(np.diag(covariance)), markets.spot[0] * np.exp(-markets.dividend[0])
    merged = type(markets)(
        np.array([[1.0, -1.0, -1.0]]),
        np.array([[value[:3].sum(), *value[3:]]]),
        volatility[None],
        np.zeros((1, 3)),
        (covariance / np.outer(volatility, volatility))[None],
        markets.strikes,
    )
    expected = QuantLibBook(merged, "DengLiZhouBasketEngine").prices()
    assert_allclose(prices(markets, "sob"), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("table", "quantlib"), [("deelstra-1", 0.18), ("deelstra-5", 1.21), ("deelstra-6", 0.005)]
)
def test_negative_strikes_beat_quantlibs_worst_error_on_the_tables(table, quantlib):
    error = price(*contract(table), "sob").price - TABLES[table]["true_price"]
    assert np.abs(error).max() < 0.6 * quantlib


def test_negative_strikes_beat_every_single_route_on_random_markets():
    shapes = [(1, 2), (2, 1), (2, 2), (1, 3)]
    found = [negative_strikes.errors(negative_strikes.heavy_shorts(25, *shape, seed=77)) for shape in shapes]
    errors = np.concatenate(found, axis=2)
    assert np.isfinite(errors[:, 0]).all()
    rms = np.sqrt(np.nanmean(errors**2, axis=2))
    assert (rms[:, :1] < rms[:, 1:]).all()


@pytest.mark.parametrize(
    ("method", "engine", "model"),
    [
        ("ext_kirk", "KirkEngine", "BsmSpreadKirk"),
        ("ebs", "BjerksundStenslandSpreadEngine", "BsmSpreadBjerksund2014"),
    ],
)
def test_two_assets_give_the_classic_formulas(method, engine, model):
    markets = random_markets(30, 1, 1, np.linspace(-20, 60, 5), seed=3)
    for kind in ("call", "put"):
        expected = QuantLibBook(markets, engine, kind=kind).prices()
        assert_allclose(prices(markets, method, kind), expected, rtol=0, atol=1e-10)
    markets = random_markets(30, 1, 1, STRIKES, seed=4)  # PyFENG moves a negative strike to the long leg
    assert_allclose(prices(markets, method), pyfeng_book(markets, model)(), rtol=0, atol=1e-10)


@pytest.mark.parametrize("method", ["ebs", "ext_kirk"])
def test_a_strike_below_the_short_leg_reverses_the_spread(method):
    model = GBM(spot=[100, 30, 20], volatility=[0.3, 0.6, 0.8], correlation=0.2)
    put = price(Option([1, -1, -1], [-50, -60], 2, "put"), model, method).price
    assert_allclose(put, price(Option([-1, 1, 1], [50, 60], 2), model, method).price, atol=1e-12)


@pytest.mark.parametrize("method", ["sob", "sob_weighted", "ebs", "ext_kirk"])
@pytest.mark.parametrize("n", [3, 10, 20])
def test_lanes_of_markets_and_lanes_of_strikes_give_the_same_bits(method, n):
    """More markets and strikes than there are lanes, with every route and number of short terms mixed."""
    markets = stack(
        [random_market(seed, 1 + seed % (n - 1), n - 1 - seed % (n - 1), 90) for seed in range(90)]
    )
    diagonal = np.diag(markets.price(method).price)
    assert np.isfinite(diagonal).all()
    alone = markets._replace(strike=np.diag(markets.strike)[:, None]).price(method).price
    np.testing.assert_array_equal(alone[:, 0], diagonal)


def exact_spread(f1, f2, sigma_1, sigma_2, rho, strike):
    """Black's formula given the short asset, on panels that shrink geometrically towards every kink."""
    b, grid = rho * sigma_1, np.linspace(-14, 14, 4001)

    def long(z):
        return f1 * np.exp(b * z - b * b / 2)

    def hurdle(z):
        return strike + f2 * np.exp(sigma_2 * z - sigma_2**2 / 2)

    cuts, offsets = [grid[::20]], 0.5 ** np.arange(1, 40)
    for function in (hurdle, lambda z: long(z) - hurdle(z)):
        for i in np.flatnonzero(np.diff(np.sign(function(grid)))):
            root = brentq(function, grid[i], grid[i + 1], xtol=1e-15)
            cuts += [root - offsets, root + offsets]
    cuts, (nodes, weights) = np.unique(np.concatenate(cuts)), np.polynomial.legendre.leggauss(20)
    half = np.diff(cuts)[:, None] / 2
    z = cuts[:-1, None] + half * (1 + nodes)
    values = black(long(z), hurdle(z), sigma_1 * np.sqrt(1 - rho * rho))
    return (values * half * weights * np.exp(-z * z / 2)).sum() / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("rho", [-1, -1 + 1e-8, -0.99, -0.5, 0.3, 0.9, 0.999, 1 - 1e-6, 1 - 1e-12, 1])
def test_the_quadrature_of_hybmm_icub_is_exact(rho):
    strikes = [-150, -30, -0.5, 0, 1, 20, 45, 200]
    for volatility in (
        [0.3, 0.2],
        [0.15, 0.3],
        [0.01, 1],
        [2.5, 0.05],
        [1.2, 2.5],
        [3, 3],
        [0, 0.4],
        [0.4, 0],
    ):
        model = GBM(spot=[100, 70], volatility=volatility, correlation=rho)
        expected = [exact_spread(100, 70, *volatility, rho, strike) for strike in strikes]
        assert_allclose(
            price(Option([1, -1], strikes, 1), model, "hybmm_icub").price, expected, rtol=0, atol=1e-8
        )


@given(st.integers(0, 10**6))
def test_ebs_is_a_lower_bound(seed):
    market = random_market(seed, 1, 1)
    assert (market.price("ebs").price <= market.price("hybmm_icub").price + 1e-9).all()


@pytest.mark.parametrize("method", [*SPREAD_METHODS, "ebs", "ext_kirk"])
@pytest.mark.parametrize("rho", [1, -1])
def test_a_singular_market_is_the_limit_of_regular_ones(method, rho):
    def at(correlation):
        model = GBM(spot=[100, 60], volatility=[0.5, 0.2], correlation=correlation)
        return price(Option([1, -1], [-20, 0, 40, 70], 1), model, method).price

    assert np.isfinite(at(rho)).all()
    assert_allclose(at(rho), at(rho * (1 - 1e-10)), rtol=0, atol=1e-7)


@pytest.mark.parametrize("method", ["sob", "hybmm_li", "hybmm_icub", "ebs", "ext_kirk"])
def test_splitting_a_short_asset_into_two_copies_changes_nothing(method):
    whole = GBM(spot=[100, 80], volatility=[0.3, 0.2], correlation=0.4)
    split = GBM(
        spot=[100, 80, 80], volatility=[0.3, 0.2, 0.2], correlation=[[1, 0.4, 0.4], [0.4, 1, 1], [0.4, 1, 1]]
    )
    expected = price(Option([1, -1], STRIKES, 1), whole, method).price
    assert_allclose(price(Option([1, -0.3, -0.7], STRIKES, 1), split, method).price, expected, atol=1e-10)


@pytest.mark.parametrize("method", SPREAD_METHODS)
@pytest.mark.parametrize("weights", [[1, 1], [-1, -1]])
def test_one_leg_of_several_terms_is_not_a_spread(method, weights):
    assert (
        price(Option(weights, 20, 1), GBM(spot=100, volatility=0.3, correlation=0), method).status
        == Status.NOT_APPLICABLE
    )


@pytest.mark.parametrize("method", ["sob", "li", "hybmm_li"])
def test_a_diverging_expansion_fails(method):
    model = GBM(spot=[100, 50], volatility=[0.15, 0.3], correlation=1)  # hedged to first order near K = 50
    result = price(Option([1, -1], [20, 50], 1), model, method)
    assert result.status.tolist() == [Status.OK, Status.FAILED]
    assert "diverges" in result.message


def test_legs_that_no_lognormal_pair_matches_fail():
    volatility, shares = np.array([0.1, 1.0, 2.0]), np.array([0.9, 0.1])
    growth = np.exp(np.outer(volatility, volatility))
    assert np.log(shares @ growth[:2, 2]) ** 2 > np.log(shares @ growth[:2, :2] @ shares) * 4
    result = price(
        Option([*shares, -1], 0, 1), GBM(spot=100, volatility=volatility, correlation=1), "hybmm_icub"
    )
    assert result.status == Status.FAILED
    assert "beyond 1" in result.message
