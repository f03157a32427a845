"""Every method on degenerate and extreme markets: a sane price or an honest status, and no warning."""

import functools

import numpy as np
import pytest

import pricing
from pricing import Status
from pricing._registry import lookup
from testbed.markets import Market, stack
from tests.domains import OFTEN_FAIL, applies, assert_priced

pytestmark = pytest.mark.filterwarnings("error", "ignore::pricing.InputWarning")

ANGLES = np.array([0.0, 0.7, 1.9])
SIGNS = np.array([1.0, -1.0, 1.0])
USUAL = {"spot": [100.0, 70.0, 45.0], "volatility": [0.3, 0.2, 0.45], "correlation": 0.4}
CASES = {
    "usual": {},
    "correlation 1": {"correlation": 1.0},
    "correlation 1 and -1": {"correlation": np.outer(SIGNS, SIGNS)},
    "correlation nearly 1": {"correlation": 1 - 1e-9},
    "least constant correlation": {"correlation": -0.5},
    "rank 2": {"correlation": np.cos(ANGLES[:, None] - ANGLES)},
    "identical assets": {"spot": 100.0, "volatility": 0.3, "correlation": 1.0},
    "opposite assets": {"spot": 100.0, "volatility": 0.3, "correlation": np.outer(SIGNS, SIGNS)},
    "balanced assets": {"spot": 100.0, "volatility": 0.3, "correlation": -0.5},
    "first asset certain": {"volatility": [0.0, 0.2, 0.45]},
    "only first asset random": {"volatility": [0.3, 0.0, 0.0]},
    "no volatility": {"volatility": 0.0},
    "tiny volatility": {"volatility": [1e-7, 2e-7, 3e-7]},
    "huge volatility": {"volatility": 2.5},
    "uneven volatility": {"volatility": [0.01, 2.5, 1.0]},
    "tiny spots": {"spot": [1e-4, 2e-4, 1.5e-4]},
    "huge spots": {"spot": [1e7, 6e6, 3e6]},
    "uneven spots": {"spot": [1e-4, 1e7, 1.0]},
}
WEIGHTS = [
    [1, 1, 1],
    [1, -1, -1],
    [-1, 2, 0.5],
    [-1, -2, -1],
    [1, -1, 0],
    [-1, 0, 1],
    [1, 1, 0],
    [0, 1, 0],
    [0, 0, -1],
    [0, 0, 0],
]
CONTRACTS = {
    "european": {},
    "expiring": {"maturity": 0.0},
    "asian, first fixing today": {"fixing_times": (0.0, 0.5, 0.5, 0.9)},
}
LABELS = [(case, weights) for case in CASES for weights in WEIGHTS]

MILD = ("usual", "no volatility", "tiny volatility", "tiny spots", "huge spots")


def hard_market(case, weights):
    given = USUAL | CASES[case]
    spot, volatility = np.broadcast_to(given["spot"], 3), np.broadcast_to(given["volatility"], 3)
    correlation = np.where(np.eye(3) == 1, 1.0, given["correlation"])
    gross, risk = np.abs(weights) @ spot or 1.0, np.abs(weights) @ (spot * np.minimum(volatility, 1))
    near = weights @ spot + risk * np.array([0, -3, -0.5, 0.5, 3])
    strikes = np.array([*near, 0, -gross, gross, -1e3 * gross, 1e3 * gross])
    return Market(np.array(weights, float), spot, volatility, correlation, strikes, rate=0.0)


@functools.cache
def prepared(contract):
    """The markets, and limits on their true prices."""
    markets = stack([hard_market(*label) for label in LABELS])._replace(**CONTRACTS[contract])
    lower, upper = markets.price("beisser").price, markets.price("icub").price
    assert np.isfinite([lower, upper]).all()
    return markets, lower, upper


@functools.cache
def priced(method, contract):
    return prepared(contract)[0].price(method, **({"paths": 2000} if method == "mc" else {}))


@pytest.fixture(autouse=True)
def few_points(monkeypatch):
    """At huge volatility `auto` would spend its whole budget on each market."""
    monkeypatch.setattr("pricing._methods.conditioning.auto._MOST_POINTS", 4096)


def culprits(cells):
    return [LABELS[row] for row in np.flatnonzero(cells.any(axis=1))]


@pytest.mark.parametrize("contract", CONTRACTS)
@pytest.mark.parametrize("method", pricing.METHODS)
def test_status_is_honest(method, contract):
    result = priced(method, contract)
    if contract.startswith("asian") and lookup(method).applies_to.startswith("European"):
        assert (result.status == Status.NOT_APPLICABLE).all()
        return
    assert_priced(method, prepared(contract)[0].terms, result)
    if method not in OFTEN_FAIL:
        assert not [label for label in culprits(result.status == Status.FAILED) if label[0] in MILD]


@pytest.mark.parametrize("contract", CONTRACTS)
@pytest.mark.parametrize("method", pricing.METHODS)
def test_no_price_is_absurd(method, contract):
    """An approximation may be poor, but not by more than the terms' standard deviations added up."""
    markets, lower, upper = prepared(contract)
    price, amounts = priced(method, contract).price, np.abs(markets.weights) * markets.spot
    rounding = 1e-9 * (amounts.sum(axis=1)[:, None] + np.abs(markets.strike))
    deviation = (amounts * np.sqrt(np.expm1(markets.volatility**2 * markets.maturity))).sum(axis=1)[:, None]
    bound = lookup(method).bound
    assert not culprits(price > upper + rounding + deviation * (bound != "lower"))
    assert not culprits(price < lower - rounding - deviation * (bound != "upper"))


@pytest.mark.parametrize("method", pricing.METHODS)
def test_a_cell_keeps_its_bits_in_any_batch(method):
    settings = {"paths": 2000} if method == "mc" else {}
    rng = np.random.default_rng(0)
    for contract in ("european", "asian, first fixing today"):
        markets, whole = prepared(contract)[0], priced(method, contract)
        for n_markets, n_strikes in [(1, 1)] * 8 + [(1, 10), (7, 1), (33, 3)]:
            rows, columns = rng.permutation(len(LABELS))[:n_markets], rng.permutation(10)[:n_strikes]
            part = markets._replace(**{key: getattr(markets, key)[rows] for key in Market._fields[:5]})
            result = part._replace(strike=part.strike[:, columns]).price(method, **settings)
            np.testing.assert_array_equal(result.price, whole.price[rows][:, columns])
            np.testing.assert_array_equal(result.status, whole.status[rows][:, columns])


@pytest.mark.parametrize("method", pricing.METHODS)
@pytest.mark.parametrize("weights", [[1, 1], [1, -1]], ids=str)
def test_a_market_that_overflows_does_not_spoil_its_batch(method, weights):
    option = pricing.Option(weights, 20, 1)
    volatility = [[0.2, 0.3], [0.2, 0.3], [60, 70], [1e200, 0.3]]
    model = pricing.GBM(spot=[100, 80], volatility=volatility, correlation=0.3, rate=[0, 800, 0, 0])
    result = pricing.price(option, model, method)
    alone = pricing.price(option, pricing.GBM(spot=[100, 80], volatility=[0.2, 0.3], correlation=0.3), method)
    np.testing.assert_array_equal(result.price[0], alone.price)
    assert np.isfinite(alone.price) or method in OFTEN_FAIL or not applies(method, weights)
    assert (np.isfinite(result.price) == (result.status == Status.OK)).all()
