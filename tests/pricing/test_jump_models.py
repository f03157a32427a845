"""Huang-Kou and mean reversion: their checks, moment functions and samplers."""

import numpy as np
import pytest
from scipy.integrate import quad

import pricing
from pricing import GBM, HuangKou, InputError, MeanReverting, Option, Status
from pricing._models.base import Model
from pricing._models.law import Offer
from pricing._registry import lookup
from pricing._terms.batch import Batch

DIFFUSION = {"spot": [100, 80], "volatility": [0.2, 0.3], "correlation": 0.4, "rate": 0.03}
LAPLACE = {
    "jump_rate": [1, 2],
    "jump_mean": [-0.1, 0.05],
    "jump_volatility": [0.1, 0.15],
    "common_jump_rate": 1.5,
    "common_jump_mean": [0.02, -0.1],
    "common_jump_volatility": [0.1, 0.15],
    "common_jump_correlation": -0.6,
}
SPIKES = {
    "reversion": [0, 3],
    "up_rate": [2, 1],
    "up_mean": [0.08, 0.12],
    "down_rate": [1, 3],
    "down_mean": 0.2,
}
MODELS = {
    "huang_kou": HuangKou(**DIFFUSION, **LAPLACE),
    "mean_reverting": MeanReverting(**DIFFUSION, **SPIKES),
}
SCHEDULES = {"european": [1.0], "asian": [0.0, 0.3, 0.3, 1.0]}


def batch_of(model, times):
    return Batch.of(Option([1, -1], 20, 1, fixing_times=times), model)


def arguments(n_terms):
    rng = np.random.default_rng(1)
    return (0.5 * rng.normal(size=(1, 6, n_terms)) + 3j * rng.normal(size=(1, 6, n_terms))) / n_terms**0.5


@pytest.mark.parametrize("times", SCHEDULES.values(), ids=SCHEDULES)
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
class TestJumps:
    def test_the_sampler_has_the_moment_function(self, model, times):
        batch = batch_of(model, times)
        u = np.concatenate([arguments(batch.n_terms), np.eye(batch.n_terms)[None]], axis=1)
        draws = np.exp(batch.model.sample_jumps(np.random.default_rng(0), 100_000, batch.times) @ u[0].T)
        expected = np.exp(batch.model.jump_log_moment(u, batch.times)[0])
        assert (np.abs(draws.mean(axis=0) - expected) <= 4 * draws.std(axis=0) / len(draws) ** 0.5).all()

    def test_jumps_leave_the_forwards_alone(self, model, times):
        batch = batch_of(model, times)
        assert batch.log_moment(np.eye(batch.n_terms)[None]) == pytest.approx(0, abs=1e-15)

    def test_the_quick_shifted_moments_are_the_plain_ones(self, model, times):
        batch = batch_of(model, times)
        u = arguments(batch.n_terms)
        u[0, 1:3, : len(times)] = u[0, 0, : len(times)]  # an asset's argument may repeat
        plain = Model.shifted_jump_log_moments(batch.model, u, batch.times)
        assert batch.model.shifted_jump_log_moments(u, batch.times) == pytest.approx(plain, abs=1e-14)

    @pytest.mark.parametrize("power", [40, -40])
    def test_a_moment_that_does_not_exist_is_infinite(self, model, times, power):
        batch = batch_of(model, times)
        u = power * np.eye(batch.n_terms)[None, -1:]
        assert batch.model.jump_log_moment(u, batch.times).real == np.inf
        assert (batch.model.shifted_jump_log_moments(u, batch.times).real == np.inf).all()


def test_huang_kou_has_the_forwards_of_gbm():
    forwards = batch_of(HuangKou(**DIFFUSION, **LAPLACE, dividend=0.01), [0.5, 1]).forwards
    assert forwards[0] == pytest.approx(np.outer([50, -40], np.exp([0.01, 0.02])).ravel(), rel=1e-14)


@pytest.mark.parametrize("speed", [0, 1e-20, 1e-9, 0.7, 40])
def test_mean_reverting_forwards_and_covariance_are_their_integrals(speed):
    speeds, times = np.array([speed, 2.0]), np.array([0.25, 1.0])
    spikes = {"up_rate": 2, "up_mean": 0.6, "down_rate": 3, "down_mean": 1.5}
    batch = batch_of(MeanReverting(**DIFFUSION, **spikes, reversion=speeds, level=70, seasonality=0.2), times)
    terms = [(i, t) for i in (0, 1) for t in times]

    def left(i, t, s):
        return np.exp(-speeds[i] * (t - s))

    def covariance(i, t, k, u):
        scale = np.prod(np.take(DIFFUSION["volatility"], [i, k])) * (1 if i == k else 0.4)
        return scale * quad(lambda s: left(i, t, s) * left(k, u, s), 0, min(t, u), epsabs=1e-14)[0]

    def forward(i, t):
        growth = quad(lambda s: 2 / (1 - 0.6 * left(i, t, s)) + 3 / (1 + 1.5 * left(i, t, s)) - 5, 0, t)[0]
        start = np.log(DIFFUSION["spot"][i] / 70) * left(i, t, 0)
        return (0.5 - i) * 70 * np.exp(start + 0.2 * t + covariance(i, t, i, t) / 2 + growth)

    assert batch.forwards[0] == pytest.approx([forward(*term) for term in terms], rel=1e-11)
    expected = np.array([[covariance(*one, *other) for other in terms] for one in terms])
    assert batch.covariance[0] == pytest.approx(expected, abs=1e-14)
    assert batch.log_moment(np.eye(4)[None]) == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("fx", ["none", "quanto", "composite", "flexo"])
def test_without_reversion_it_is_gbm_with_another_drift(fx):
    currency = {"fx": fx, "fx_spot": 1.2, "fx_volatility": 0.1, "fx_correlation": 0.3, "foreign_rate": 0.03}
    walk = batch_of(MeanReverting(**DIFFUSION, **currency, reversion=0), [0.3, 1])
    gbm = batch_of(GBM(**DIFFUSION, **currency, dividend=0.03 - np.array([0.02, 0.045])), [0.3, 1])
    assert walk.forwards == pytest.approx(gbm.forwards, rel=1e-14)
    assert walk.covariance == pytest.approx(gbm.covariance, rel=1e-14)


def test_the_level_stays_put_when_a_delta_moves_the_spot():
    result = pricing.price(
        Option(1, 0, 1), MeanReverting(spot=50, volatility=0, reversion=2), "ecf", greeks=["delta"]
    )
    assert result.greeks["delta"] == pytest.approx([np.exp(-2)], rel=1e-12)


@pytest.mark.parametrize(
    ("model", "parameters", "key"),
    [
        (HuangKou, {"jump_rate": [[1], [1], [0]], "jump_mean": [[0.5], [1], [1]]}, "jump_mean"),
        (HuangKou, {"common_jump_rate": [0, 1, 0], "common_jump_volatility": 1.5}, "common_jump_mean"),
        (
            MeanReverting,
            {"reversion": 1, "up_rate": [[1], [1], [0]], "up_mean": [[0.9], [1], [2]]},
            "up_mean",
        ),
    ],
)
def test_markets_without_a_forward_are_refused_and_named(model, parameters, key):
    with pytest.raises(InputError, match="forward is infinite") as refusal:
        model(spot=100, volatility=0.2, **parameters)
    assert refusal.value.key == key
    assert refusal.value.markets.tolist() == [False, True, False]


@pytest.mark.parametrize(
    "method", [name for name in pricing.METHODS if lookup(name).needs == Offer.LOGNORMAL]
)
def test_lognormal_methods_do_not_apply_under_jumps(method):
    for model in MODELS.values():
        for weights in ([1, -1], [1, 1]):
            result = pricing.price(Option(weights, 20, 1), model, method)
            assert result.status == Status.NOT_APPLICABLE
            assert np.isnan(result.price)


def test_a_market_whose_jumps_are_nothing_is_lognormal():
    option = Option([1, -1], 20, 1)
    model = HuangKou(**DIFFUSION, common_jump_rate=[0, 1, 1], common_jump_mean=[[5, 5], [0, 0], [0, 0.1]])
    result = pricing.price(option, model, "ebs")
    assert result.status.tolist() == [Status.OK, Status.OK, Status.NOT_APPLICABLE]
    assert (result.price[:2] == pricing.price(option, GBM(**DIFFUSION), "ebs").price).all()
