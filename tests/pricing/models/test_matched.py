"""The setting `matched`: a method on the lognormal market that has the same forwards and second moments."""

import numpy as np
import pytest

import pricing
from pricing import GBM, NIG, Heston, HuangKou, InputError, MeanReverting, Merton, Option, Status
from sweep._engine.planning.cost import Size, pricer_seconds
from sweep._engine.pricers.resolve import resolve
from sweep._study.study_file.load import load

TWO = {"spot": [100, 80], "volatility": [0.3, 0.2], "correlation": 0.4, "rate": 0.03}
SPREAD = Option([1, -1], [0, 20, 45], 2)


def merton_and_twin(volatility):
    """A common jump of one size ``m`` adds ``rate (exp(m_i) - 1) (exp(m_j) - 1)`` to the covariance."""
    sizes, market = np.array([-0.2, 0.1]), TWO | {"volatility": volatility}
    cov = np.outer(volatility, volatility) * [[1, 0.4], [0.4, 1]] + 1.5 * np.outer(*[np.expm1(sizes)] * 2)
    total = np.sqrt(np.diag(cov))
    twin = GBM(**TWO | {"volatility": total, "correlation": cov[0, 1] / total.prod()})
    return Merton(**market, common_jump_rate=1.5, common_jump_mean=sizes), twin


@pytest.mark.parametrize("method", ["sob", "ebs", "ecf", "hybmm_icub", "choi", "sln"])
def test_the_twin_of_merton_is_a_known_gbm(method):
    model, twin = merton_and_twin(np.array([0.3, 0.2]))
    found = pricing.price(SPREAD, model, method, matched=True, greeks=["delta", "vega"])
    expected = pricing.price(SPREAD, twin, method, greeks=["delta"])
    assert found.price == pytest.approx(expected.price, abs=1e-9)
    assert found.greeks["delta"] == pytest.approx(expected.greeks["delta"], abs=1e-6)
    up, down = (
        pricing.price(SPREAD, merton_and_twin(np.array([v, 0.2]))[1], method).price for v in (0.3001, 0.2999)
    )
    assert found.greeks["vega"][:, 0] == pytest.approx((up - down) / 2e-4, abs=1e-3)  # the twin moves along


@pytest.mark.parametrize(
    "model",
    [
        NIG(**TWO, clock_variance=0.3, clock_drift=-0.1),
        Heston(**TWO, variance_reversion=1, variance_volatility=1.5, variance_correlation=-0.5),
        MeanReverting(**TWO, reversion=2, up_rate=2, up_mean=0.1),
    ],
)
def test_a_method_of_two_moments_cannot_tell_the_twin_from_the_model(model):
    option = Option([1, 0.5], [120, 160], 1, fixing_times=[0.3, 0.7, 1])
    expected = pricing.price(option, model, "levy").price
    assert pricing.price(option, model, "levy", matched=True).price == pytest.approx(expected, abs=1e-10)
    assert (pricing.price(option, model, "ju").status == Status.NOT_APPLICABLE).all()
    assert (pricing.price(option, model, "ju", matched=True).status == Status.OK).all()


def test_only_a_held_asset_needs_a_variance():
    model = HuangKou(spot=100, volatility=0.2, correlation=0, jump_rate=[0, 1], jump_volatility=1)
    result = pricing.price(Option([[1, 0], [1, -1]], 100, 1), model, "ebs", matched=True)
    assert result.status.tolist() == [Status.OK, Status.NOT_APPLICABLE]
    assert result.price[0] == pytest.approx(7.965567455405804)  # Black and Scholes


def test_the_setting_is_a_flag_and_leaves_a_lognormal_market_alone():
    prices = [pricing.price(SPREAD, GBM(**TWO), "sob", matched=flag).price for flag in (True, False)]
    assert (prices[0] == prices[1]).all()
    with pytest.raises(InputError, match="matched: must be true or false"):
        pricing.price(SPREAD, GBM(**TWO), "sob", matched="yes")


def test_a_study_shows_it_in_the_label_and_claims_no_bound():

    base = TWO | {"model": "nig", "clock_variance": 0.2, "weights": [1, -1], "strike": 20, "maturity": 1}
    pricers = resolve(load({"methods": ["ebs", {"name": "ebs", "matched": True}], "base": base}))
    assert [(each.label, each.bound) for each in pricers] == [("ebs", "lower"), ("ebs_matched", None)]
    assert pricer_seconds(pricers[1], 1, Size(2, 2, 5.0)) > 0
