"""`cmm` and `auto` against exact prices and the reference; the error estimate; and the Greeks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import squareform

import pricing
from pricing import GBM, InputError, Option, Status
from pricing._conditional.principal_factors import ScaledSums, principal_factors
from pricing._methods.conditioning import auto
from pricing._methods.conditioning.conditional_moments import moments
from pricing._registry import lookup
from pricing._terms.batch import Batch
from testbed.coverage import most_misses
from testbed.hard_markets import GROSS, KINDS, hard_market
from testbed.markets import Market, black, random_market, stack

pytestmark = pytest.mark.filterwarnings("ignore::pricing.InputWarning")

GREEKS = ("delta", "gamma", "vega", "cega", "theta", "rho")
SEEDS = st.integers(0, 10**6)
TWO = {"spot": [100, 83], "volatility": [0.3, 0.2], "correlation": 0.4}
JUMPS = {"jump_rate": [0.3, 0.2], "jump_mean": [0.03, -0.05], "jump_volatility": [0.1, 0.07]}
ROUTES = {
    "exact": random_market(2, 1, 1).contract("put"),
    "grid": random_market(1, 2, 1).contract(),
    "sampled": random_market(3, 4, 4, n_strikes=3, maturity=1.5).contract("put"),
    "simulated": (Option([1, -1], [5, 25], 1.0, "put"), pricing.HuangKou(**TWO, **JUMPS)),
}


def routes(contract, tolerance=None):
    batch = Batch.of(*contract)
    lookup("auto").quote(batch, {"tolerance": tolerance})
    names = {auto._EXACT: "exact", auto._GRID: "grid", auto._SAMPLED: "sampled", auto._SIMULATED: "simulated"}
    return {names[route] for route in auto._plans[batch].route.ravel()}


@given(SEEDS, st.integers(1, 9))
def test_conditional_moments_are_those_of_a_lognormal_sum(seed, n):
    rng = np.random.default_rng(seed)
    root, g = rng.normal(0, 0.2, (n, n)), rng.normal(size=(n, 5))
    growth = np.exp(root @ root.T)
    mean, square = g.sum(axis=0), np.einsum("ip,jp,ij->p", g, g, growth)
    cube = np.einsum("ip,jp,kp,ij,jk,ik->p", g, g, g, growth, growth, growth)
    expected = [mean, square - mean**2, cube - 3 * mean * square + 2 * mean**3]
    np.testing.assert_allclose(moments(g, growth - 1)[0], expected, rtol=1e-9, atol=1e-10)


@settings(max_examples=20)
@given(SEEDS, st.sampled_from(KINDS))
def test_the_factors_make_up_the_covariance(seed, kind):
    terms = ScaledSums.of(Batch.of(*hard_market(kind, seed)))
    loadings = principal_factors(terms, terms.f.shape[1]).loadings[0]
    np.testing.assert_allclose(loadings.T @ loadings, terms.covariance[0], atol=1e-8)


def test_each_factor_makes_cmm_more_accurate():
    markets = stack([random_market(seed, 2, 2) for seed in range(12)])
    true = pricing.reference(*markets.contract(), tolerance=1e-5, max_paths=2**16).price
    errors = [np.sqrt(np.mean((markets.price("cmm", factors=k).price - true) ** 2)) for k in (1, 2, 3, 4)]
    assert errors == sorted(errors, reverse=True)
    assert errors[0] < 0.1 * np.sqrt(np.mean((markets.price("hybmm_icub").price - true) ** 2))
    assert errors[-1] < 0.05 * errors[0]


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("rho", [-1, -0.5, 0.3, 0.9, 1])
def test_an_exchange_option_is_margrabe_to_the_tolerance(rho, tolerance):
    """The long asset is held as two halves, which keeps the market off the exact route."""
    correlation = [[1, 1, rho], [1, 1, rho], [rho, rho, 1]]
    model = GBM(spot=[110, 110, 90], volatility=[0.25, 0.25, 0.4], correlation=correlation)
    result = pricing.price(Option([0.5, 0.5, -1], 0, 2), model, tolerance=tolerance)
    expected = black(110, 90, np.sqrt(2 * (0.25**2 + 0.4**2 - 0.2 * rho)))
    assert abs(result.price - expected) <= result.error_estimate <= tolerance


def test_the_estimate_covers_the_error_on_hard_markets_at_the_shipped_budget():
    shares = []
    for kind in KINDS:
        for seed in range(100, 106):
            contract = hard_market(kind, seed)
            found = pricing.price(*contract)
            true = pricing.reference(*contract, tolerance=5e-5, max_paths=2**16)
            shares += list((np.abs(found.price - true.price) - 2 * true.stderr) / found.error_estimate)
    assert (np.array(shares) > 1).sum() <= most_misses(len(shares), 0.01)
    assert max(shares) < 3


@pytest.mark.parametrize(
    ("weights", "volatility", "upper", "strike"),
    [
        ([0.3455, 0.3097, -0.4011], [0.197, 0.3121, 0.414], [0.4089, 0.8937, 0.7747], 26.9),
        ([-0.3832, 0.4899, -0.316], [0.3495, 0.2254, 0.2822], [0.8653, -0.4888, -0.1505], -25.4),
        (
            [0.7994, -0.1138, -0.1086, 0.9203],
            [0.7113, 1.0452, 0.1416, 1.3025],
            [-0.299, 0.516, -0.5265, -0.484, 0.2167, 0.37],
            -206,
        ),
    ],
    ids=["grids agree by chance", "large second factor", "rare exercise"],
)
def test_the_estimate_covers_cases_that_a_search_once_found(weights, volatility, upper, strike):
    correlation = squareform(upper) + np.eye(len(weights))
    contract = Market(
        weights, 100.0, volatility, correlation, strike + np.linspace(-3, 3, 13), rate=0
    ).contract()
    found, true = pricing.price(*contract), pricing.reference(*contract, paths=2**14)
    assert (np.abs(found.price - true.price) <= found.error_estimate + 3 * true.stderr).all()


@pytest.mark.parametrize("route", ROUTES)
def test_each_route_meets_the_tolerance_and_gives_the_references_greeks(route):
    contract = ROUTES[route]
    assert routes(contract) == {route}
    found = pricing.price(*contract, greeks=GREEKS)
    true = pricing.reference(*contract, paths=2**16, greeks=GREEKS)
    assert (found.error_estimate <= 1e-5 * np.abs(Batch.of(*contract).forwards).sum()).all()
    assert (np.abs(found.price - true.price) <= found.error_estimate + 3 * true.stderr).all()
    assert (found.price != true.price).all()
    assert found.message == ""
    for name in GREEKS:
        # The tolerance is about 3e-4 of these prices, and each derivative may lose most of a digit.
        share = 1e-2 if name == "gamma" else 2e-3
        limit = share * np.abs(true.greeks[name]).max() + 4 * true.greeks_stderr[name]
        assert (np.abs(found.greeks[name] - true.greeks[name]) <= limit).all(), name


@pytest.mark.parametrize("factors", [1, 3])
def test_cmms_deltas_are_differences_of_its_prices(factors):
    batch, method = Batch.of(*random_market(4, 2, 2, fixing_times=(0.4, 1.0)).contract("put")), lookup("cmm")
    deltas = method.analytic(batch, ["delta"], factors=factors)["delta"]
    for asset in range(4):
        step = 1e-3 * np.eye(4)[asset]
        up, down = (
            batch.replace(model=batch.model.replace(spot=batch.model.spot + shift), origin=batch)
            for shift in (step, -step)
        )
        slope = (
            method.quote(up, {"factors": factors}).values - method.quote(down, {"factors": factors}).values
        ) / 2e-3
        np.testing.assert_allclose(deltas[:, :, asset], slope, atol=1e-7)


def test_greeks_do_not_jump_where_the_route_changes():
    def contract(maturity):
        return random_market(3, 4, 4, n_strikes=1, maturity=maturity).contract()

    low, high = 0.05, 2.0
    assert (routes(contract(low)), routes(contract(high))) == ({"grid"}, {"sampled"})
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (middle, high) if routes(contract(middle)) == {"grid"} else (low, middle)
    before, after = (pricing.price(*contract(side), greeks=GREEKS).greeks for side in (low, high))
    for name in GREEKS:
        assert np.abs(after[name] - before[name]).max() <= 3e-3 * np.abs(before[name]).max(), name


def test_a_cell_keeps_its_bits_among_cells_of_other_routes():
    markets = stack([random_market(seed, 3, 2) for seed in range(4)])
    markets = markets._replace(volatility=markets.volatility * np.array([[0.3], [1.0], [1.6], [4.0]]))
    assert routes(markets.contract(), 0.01) == {"grid", "sampled", "simulated"}
    whole = markets.price("auto", tolerance=0.01, greeks=["delta"])
    for row in range(4):
        alone = Market(*(field[row] for field in markets[:4]), markets.strike[row, row])
        found = alone.price("auto", tolerance=0.01, greeks=["delta"])
        assert (found.price, found.error_estimate) == (whole.price[row, row], whole.error_estimate[row, row])
        np.testing.assert_allclose(found.greeks["delta"], whole.greeks["delta"][row, row], rtol=1e-12)


@pytest.mark.parametrize("route", ROUTES)
def test_an_unreachable_tolerance_shows_in_the_estimate_and_the_message(route, monkeypatch):
    monkeypatch.setattr(auto, "_MOST_POINTS", 512)
    found = pricing.price(*ROUTES[route], tolerance=0)
    assert (found.status == Status.OK).all()
    assert ((found.error_estimate > 0) & (found.error_estimate < 1e-4 * GROSS)).all()
    assert f"missed its tolerance in {found.price.size} of {found.price.size} prices" in found.message


def test_a_single_price_says_when_it_misses_the_default_tolerance(monkeypatch):
    market = random_market(3, 4, 4, maturity=6.0, strike=0.0)
    assert market.price("auto", tolerance=1.0).message == ""
    monkeypatch.setattr(auto, "_MOST_POINTS", 512)
    found = market.price("auto")
    assert f"missed its tolerance: the error estimate reaches {found.error_estimate:.2g}" in found.message
    assert float(found) == found.price


def test_the_tolerance_is_in_discounted_price_units():
    market = random_market(3, 4, 4, rate=0.5)
    for unit in (1e-3, 1e3):
        scaled = market._replace(spot=unit * market.spot, strike=unit * market.strike)
        estimates = scaled.price("auto", tolerance=2e-3 * unit).error_estimate / unit
        assert 2e-4 < estimates.max() <= 2e-3


@pytest.mark.parametrize("setting", [{"tolerance": -1}, {"tolerance": "1e-3"}, {"factors": 2}])
def test_bad_settings_are_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        pricing.price(*ROUTES["grid"], **setting)


def test_mcs_estimate_is_its_standard_error():
    market = random_market(1, 2, 1, n_strikes=3)
    runs = [market.price("mc", paths=501, seed=seed) for seed in range(400)]
    scatter = np.std([run.price for run in runs], axis=0)
    np.testing.assert_allclose(np.mean([run.error_estimate for run in runs], axis=0), scatter, rtol=0.15)
    assert market._replace(strike=1e6).price("mc", paths=500).error_estimate > 0
    assert np.isnan(market.price("sln").error_estimate).all()
