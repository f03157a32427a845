"""The setting ``smile``: lognormal methods on a market that has smiles."""

import numpy as np
import pytest

from pricing import GBM, METHODS, InputError, Leg, Option, Status, price

A = {"a": 0.04, "b": 0.1, "rho": -0.4, "m": 0.0, "sigma": 0.3}
B = {"a": 0.02, "b": 0.08, "rho": -0.3, "m": 0.0, "sigma": 0.25}
MARKET = {"forward": [100, 96], "correlation": 0.5, "rate": 0.05}
ROWS = [{"asset": "a", "expiry": 1.0} | A, {"asset": "b", "expiry": 1.0} | B]
SMILED = GBM(**MARKET, smile=ROWS)


def volatility(k, a, b, rho, m, sigma):
    return np.sqrt(a + b * (rho * (k - m) + np.hypot(k - m, sigma)))


def by_hand(strike, convention):
    long, short = np.log([(strike + 96) / 100, (100 - strike) / 96]) if convention == "moneyness" else (0, 0)
    return GBM(**MARKET, volatility=[volatility(long, **A), volatility(short, **B)])


@pytest.mark.parametrize("convention", ["atm", "moneyness"])
@pytest.mark.parametrize("method", ["ext_kirk", "sob", "sln", "icub", "ecf", "leg_kirk", "cmm", "auto"])
def test_a_convention_is_the_method_at_the_volatilities_that_it_reads(method, convention):
    strikes = [-20, 4, 30]
    found = price(Option([1, -1], strikes, 1.0, "put"), SMILED, method, smile=convention)
    wanted = [price(Option([1, -1], k, 1.0, "put"), by_hand(k, convention), method).price for k in strikes]
    assert found.price == pytest.approx(wanted, abs=1e-9)
    assert np.isnan(found.error_estimate).all()


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"auto", "cmm", "mc"}))
def test_without_a_convention_a_lognormal_method_does_not_apply(method):
    found = price(Option([1, -1], 4, 1.0), SMILED, method)
    assert found.status == Status.NOT_APPLICABLE and 'smile="atm"' in found.message


def test_the_strike_is_net_of_what_has_fixed():
    legs = [Leg("a", 2, fixing_times=[-0.5, 1.0], past_average=90), Leg("b", -1)]
    found = price(Option(legs=legs, strike=110, maturity=1.0), SMILED, "ebs", smile="moneyness")
    assert found.price == pytest.approx(
        price(Option([1, -1], 20, 1.0), by_hand(20, "moneyness"), "ebs").price
    )


@pytest.mark.filterwarnings("ignore:smile")
def test_volatilities_are_flat_beyond_the_quotes():
    model = GBM(forward=100, smile=[{"asset": "a", "expiry": 1, "90%": 0.25, "100%": 0.22, "110%": 0.2}])
    found = price(Option([1], [60, 150], 1.0), model, "levy", smile="moneyness").price
    flat = price(Option([1], [[60], [150]], 1.0), GBM(forward=100, volatility=[[0.25], [0.2]]), "levy").price
    assert found == pytest.approx(flat[:, 0], abs=1e-3)


def test_greeks_are_those_of_the_conventions_own_price():
    option, names = Option([1, -1], [4, 30], 1.0), ["delta", "vega", "theta"]
    flat = price(option, by_hand(0, "atm"), "ebs", greeks=names).greeks
    for name, values in price(option, SMILED, "ebs", greeks=names, smile="atm").greeks.items():
        assert values == pytest.approx(flat[name], rel=1e-5)
    up, down = (
        price(
            option,
            GBM(**MARKET | {"forward": [100 + step, 96]}, smile=ROWS),
            "ebs",
            smile="moneyness",
        )
        for step in (0.01, -0.01)
    )
    delta = price(option, SMILED, "ebs", greeks=["delta"], smile="moneyness").greeks["delta"]
    assert delta[:, 0] == pytest.approx((up.price - down.price) / 0.02, abs=1e-6)


def test_a_cell_does_not_depend_on_its_batch():
    def prices(convexity, strikes):
        model = GBM(**MARKET, volatility=0.3, smile_skew=-0.5, smile_convexity=convexity)
        return price(Option([1, -1], strikes, 1.0), model, "sob", smile="moneyness").price

    together = prices([[0, 0], [1, 0.5]], [0, 20])
    assert together[1, 1] == prices([1, 0.5], 20)
    assert together[0, 1] == price(Option([1, -1], 20, 1.0), GBM(**MARKET, volatility=0.3), "sob").price


def test_an_unknown_convention_is_refused():
    with pytest.raises(InputError, match="did you mean 'moneyness'"):
        price(Option([1, -1], 4, 1.0), SMILED, "ebs", smile="money")
