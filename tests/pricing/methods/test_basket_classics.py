"""Ju, Gentle and the reciprocal gamma law."""

import numpy as np
import pytest
from scipy.stats import invgamma

from pricing import Status
from testbed.markets import Market, random_market


@pytest.mark.parametrize(
    ("method", "peer"), [("ju", "BsmBasketJu2002"), ("reciprocal_gamma", "BsmBasketMilevsky1998")]
)
@pytest.mark.parametrize("n", [2, 3, 4, 11, 50])
def test_agrees_with_pyfeng(method, peer, n):
    pyfeng = pytest.importorskip("pyfeng")
    for seed, maturity in enumerate([0.1, 1.0, 5.0]):
        market = random_market(seed, n, 0, maturity=maturity)
        model = getattr(pyfeng, peer)(
            market.volatility, cor_m=market.correlation, intr=market.rate, weight=market.weights
        )
        assert market.price(method).price == pytest.approx(
            model.price(market.strike, market.spot, maturity), abs=1e-9
        )


def test_reciprocal_gamma_is_the_call_on_that_law():
    shape = 2 + 1 / np.expm1(0.3**2)
    law = invgamma(shape, scale=100 * (shape - 1))
    assert (law.mean(), law.var()) == pytest.approx((100, 100**2 * np.expm1(0.3**2)))
    price = Market([1], 100, 0.3, 0, 110, rate=0.0).price("reciprocal_gamma").price
    assert price == pytest.approx(law.expect(lambda x: x - 110, lb=110), abs=1e-7)


@pytest.mark.parametrize("volatility", [1e-4, 4e-6, 3e-6, 1e-9])
def test_reciprocal_gamma_tends_to_the_normal_law(volatility):
    market = Market([1], 100, volatility, 0, 100 + 100 * volatility * np.array([-6, -1, 0, 1, 6]), rate=0.0)
    tolerance = 100 * volatility**2 + 1e-10  # the skewness is of the order of the volatility
    assert market.price("reciprocal_gamma").price == pytest.approx(
        market.price("bachelier").price, abs=tolerance
    )


@pytest.mark.parametrize("method", ["ju", "gentle", "reciprocal_gamma"])
def test_a_short_asset_is_outside_the_domain(method):
    result = Market([[1, 1], [1, -0.01]], 100, 0.3, 0.5, 100).price(method)
    assert list(result.status) == [Status.OK, Status.NOT_APPLICABLE]
