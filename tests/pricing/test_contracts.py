"""Asian, foreign-currency and mean-reverting contracts, against paths simulated step by step."""

import functools

import numpy as np
import pytest

import pricing
from pricing import Status
from pricing._registry import lookup
from pricing._terms.batch import Batch
from testbed.markets import black, random_market

PATHS = 400_000
SPOT, VOLATILITY = np.array([100.0, 60.0]), np.array([0.25, 0.2])
DIVIDEND, FX_CORRELATION = np.array([0.01, 0.04]), np.array([0.6, -0.3])
RHO, RATE, FOREIGN_RATE, FX_SPOT, FX_VOLATILITY, MATURITY = 0.3, 0.06, 0.01, 1.3, 0.2, 1.5
REVERSION, LEVEL = np.array([1.5, 0.4]), np.array([115.0, 50.0])
FIXINGS = {"european": (MATURITY,), "asian": (0.4, 0.8, 1.2)}  # the average is paid later
WEIGHTS = {"spread": np.array([1.0, -1.0]), "basket": np.array([0.5, 0.5])}
MONEYNESS = np.array([0.85, 1.0, 1.2])
MODES = ("none", "quanto", "composite", "flexo", "log-OU")


@functools.cache
def currency_paths():
    """Assets in their own currency, and the exchange rate, under the *foreign* risk-neutral measure.

    No quanto drift is assumed here: a domestic payoff is changed into foreign money and discounted there.
    """
    joint = np.array([[1, RHO, FX_CORRELATION[0]], [RHO, 1, FX_CORRELATION[1]], [*FX_CORRELATION, 1]])
    sigma = np.array([*VOLATILITY, FX_VOLATILITY])
    # The foreign price of domestic money, 1 / rate, grows at the difference of the interest rates.
    drift = np.array([*(FOREIGN_RATE - DIVIDEND), FOREIGN_RATE - RATE]) - sigma**2 / 2
    rng, logs, now, states = np.random.default_rng(1), np.log([*SPOT, 1 / FX_SPOT]), 0.0, {}
    for time in (*FIXINGS["asian"], MATURITY):
        shocks = rng.standard_normal((PATHS, 3)) @ np.linalg.cholesky(joint).T * [1, 1, -1]
        logs, now = logs + drift * (time - now) + sigma * np.sqrt(time - now) * shocks, time
        states[time] = np.exp(logs[:, :2]), np.exp(-logs[:, 2])
    return states


@functools.cache
def reverting_paths():
    """Steps of 0.02 years. A shock decays for half a step, which is right to 1e-4 of the volatility."""
    rng, step, states = np.random.default_rng(2), 0.02, {}
    root = (
        np.linalg.cholesky([[1, RHO], [RHO, 1]]).T
        * VOLATILITY
        * np.sqrt(step)
        * np.exp(-REVERSION * step / 2)
    )
    x = np.log(SPOT / LEVEL)
    for count in range(1, 76):
        x = x * np.exp(-REVERSION * step) + rng.standard_normal((PATHS // 4, 2)) @ root
        if (time := round(count * step, 2)) in (*FIXINGS["asian"], MATURITY):
            states[time] = LEVEL * np.exp(x)
    return states


@functools.cache
def simulated(mode, fixings, weights):
    """The option, the model, and the simulated price with its standard error."""
    times, w = FIXINGS[fixings], WEIGHTS[weights]
    common = {"spot": SPOT, "volatility": VOLATILITY, "correlation": RHO}
    if mode == "log-OU":
        model = pricing.MeanReverting(**common, rate=RATE, reversion=REVERSION, level=LEVEL)
        average = np.mean([reverting_paths()[t] @ w for t in times], axis=0)
        worth = np.exp(-RATE * MATURITY)
    else:
        paths = currency_paths()
        average = np.mean(
            [paths[t][0] @ w * (paths[t][1] if mode == "composite" else 1) for t in times], axis=0
        )
        final = paths[MATURITY][1][:, None]
        if mode == "none":
            model = pricing.GBM(**common, dividend=DIVIDEND, rate=FOREIGN_RATE)
            worth = np.exp(-FOREIGN_RATE * MATURITY)
        else:
            currency = {"fx_spot": FX_SPOT, "fx_volatility": FX_VOLATILITY, "fx_correlation": FX_CORRELATION}
            model = pricing.GBM(
                **common, **currency, dividend=DIVIDEND, rate=RATE, foreign_rate=FOREIGN_RATE, fx=mode
            )
            domestic_units = {"quanto": FX_SPOT, "composite": 1.0, "flexo": final}[mode]
            worth = domestic_units / final * np.exp(-FOREIGN_RATE * MATURITY) * FX_SPOT
    strikes = np.round(average.mean() * MONEYNESS)
    payoffs = worth * np.maximum(average[:, None] - strikes, 0)
    option = pricing.Option(w, strikes, MATURITY, fixing_times=times)
    return option, model, payoffs.mean(axis=0), payoffs.std(axis=0) / np.sqrt(len(payoffs))


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("fixings", FIXINGS)
@pytest.mark.parametrize("mode", MODES)
class TestAgainstSimulation:
    def test_the_precise_engines_agree(self, mode, fixings, weights):
        option, model, expected, stderr = simulated(mode, fixings, weights)
        assert (np.abs(pricing.price(option, model, "choi").price - expected) < 4 * stderr).all()
        for engine, paths in (("conditional", 2**11), ("plain", 2**16)):
            reference = pricing.reference(option, model, engine, paths=paths)
            assert (np.abs(reference.price - expected) < 4 * np.hypot(stderr, reference.stderr)).all(), engine

    def test_every_method_sees_the_same_contract(self, mode, fixings, weights):
        """Any lognormal contract is a European option on its terms, once they are written as assets."""
        option, model, _, _ = simulated(mode, fixings, weights)
        batch = Batch.of(option, model)
        f, sigma = batch.forwards[0], np.sqrt(np.diag(batch.covariance[0]))
        correlation = np.clip(batch.covariance[0] / np.outer(sigma, sigma), -1, 1)
        terms = pricing.GBM(spot=np.abs(f), volatility=sigma, correlation=correlation)
        european = pricing.Option(np.sign(f), option.strike, 1.0)
        # These read more than the terms: the legs, their last fixings or weights, or the random stream.
        others = {"mc", "leg_kirk"} | ({"icub", "clb", "cintb"} if fixings == "asian" else set())
        others |= {"caldana_lower", "caldana_ag"} | ({"ecf"} if fixings == "asian" else set())
        for method in (m for m in pricing.METHODS if m not in others):
            expected = batch.discount[0] * pricing.price(european, terms, method).price
            np.testing.assert_allclose(
                pricing.price(option, model, method).price, expected, atol=1e-6, err_msg=method
            )

    def test_the_bounds_hold(self, mode, fixings, weights):
        option, model, expected, stderr = simulated(mode, fixings, weights)
        for method in pricing.METHODS:
            if side := {"lower": 1, "upper": -1, None: 0}[lookup(method).bound]:
                assert not (
                    side * (pricing.price(option, model, method).price - expected) > 4 * stderr
                ).any(), method


def test_one_log_ou_asset_is_blacks_formula():
    model = pricing.MeanReverting(
        spot=30, level=45, volatility=0.6, reversion=1.2, seasonality=0.1, rate=0.05
    )
    variance = 0.6**2 * (1 - np.exp(-2 * 1.2 * 2)) / (2 * 1.2)
    forward = 45 * np.exp(0.1 + np.log(30 / 45) * np.exp(-1.2 * 2) + variance / 2)
    strikes = np.array([30.0, 50.0, 80.0])
    expected = np.exp(-0.1) * black(forward, strikes, np.sqrt(variance))
    for method in ("choi", "icub", "ebs", "levy", "ecf"):
        assert pricing.price(pricing.Option([1], strikes, 2), model, method).price == pytest.approx(
            expected, abs=1e-7
        )


@functools.cache
def large_asian(n_short):
    market = random_market(
        7, 10 - n_short, n_short, n_strikes=3, fixing_times=tuple(1 - np.arange(30)[::-1] / 365)
    )
    return market, pricing.reference(*market.contract(), paths=2048)


@pytest.mark.parametrize("method", pricing.METHODS)
@pytest.mark.parametrize("n_short", [0, 4])
def test_ten_assets_by_thirty_fixings(method, n_short):
    market, reference = large_asian(n_short)
    result = market.price(method, **({"paths": 5000} if method == "mc" else {}))
    if (result.status == Status.NOT_APPLICABLE).all():
        assert lookup(method).applies_to != "any lognormal sum"
        return
    if method == "slsn" and (result.status == Status.FAILED).all():  # its four moments need not have a fit
        assert np.isnan(result.price).all()
        return
    error, slack = result.price - reference.price, 6 * reference.stderr
    if side := {"lower": 1, "upper": -1, None: 0}[lookup(method).bound]:
        assert (side * error < slack).all()
    elif method != "cintb":  # an upper bound on a lower bound, and as loose as `icub` on a spread
        risk = np.linalg.norm(market.weights * market.spot * market.volatility)
        assert (np.abs(error) < 0.15 * risk).all()
