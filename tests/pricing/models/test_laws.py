"""A model describes its law three times. Each is checked against the others, and against theory."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from pricing import HuangKou, InputError, MeanReverting, Merton, Option
from pricing._models.clocks.subordinated import NIG, VarianceGamma
from pricing._models.heston import variance_series
from pricing._models.heston.model import Heston
from pricing._models.jumps import mean_reverting
from pricing._models.law import Law
from pricing._models.registry import MODELS, expense
from pricing._numerics import quantiles
from pricing._terms.batch import Batch

TWO = {"spot": [100, 80], "volatility": [0.3, 0.2], "correlation": 0.4, "rate": 0.03}
JUMPS = {"jump_rate": [1, 2], "jump_mean": [0.05, -0.1], "jump_volatility": [0.1, 0], "common_jump_rate": 0.7}
JUMPS |= {"common_jump_mean": [-0.1, 0.02], "common_jump_volatility": 0.15, "common_jump_correlation": -0.5}
CLOCK = {"clock_variance": 0.4, "clock_drift": [-0.2, 0.1]}
VARIANCE = {"variance": 0.8, "variance_reversion": 1.5, "variance_correlation": [-0.6, 0.1]}
LAWS = {
    "merton": Merton(**TWO, **JUMPS),
    "huang_kou": HuangKou(**TWO, **JUMPS),
    "spikes": MeanReverting(
        **TWO, reversion=[3, 0], up_rate=[4, 1], up_mean=0.1, down_rate=[0, 8], down_mean=0.05
    ),
    "variance_gamma": VarianceGamma(**TWO, **CLOCK),
    "nig": NIG(**TWO, **CLOCK),
    "heston": Heston(**TWO, **VARIANCE, variance_volatility=0.5),
    "heston, no Feller": Heston(**TWO, **VARIANCE, variance_volatility=3),
}
TIMES = [0.0, 0.25, 0.3, 1.0]


def batch_of(model, times=TIMES):
    return Batch.of(Option([1, -1], 0, times[-1], fixing_times=times), model)


def exponents(n_terms):
    """Small real parts and large imaginary ones, so that the sample means have a modest variance."""
    rng = np.random.default_rng(0)
    return (rng.uniform(-1, 1, (12, n_terms)) + 6j * rng.standard_normal((12, n_terms))) / n_terms**0.5


def assert_mean(values, expected):
    assert (np.abs(values.mean(axis=-1) - expected) < 4 * values.std(axis=-1) / values.shape[-1] ** 0.5).all()


def conditional_moments(mixture, normals, u):
    drift, clocks = mixture.draw(normals, np.random.default_rng(1))
    return np.exp(u @ drift + 0.5 * (u @ mixture.loadings) ** 2 @ clocks[mixture.clock_of])


@pytest.mark.parametrize("name", LAWS)
def test_draws_have_the_moment_function(name):
    batch = batch_of(LAWS[name])
    u = exponents(batch.n_terms)
    draws = batch.sample_jumps(np.random.default_rng(2), 60_000)
    assert_mean(np.exp(u @ draws.T), np.exp(batch.jump_log_moment(u[None])[0]))


@pytest.mark.parametrize("name", LAWS)
def test_the_mixture_has_the_moment_function(name):
    batch = batch_of(LAWS[name])
    mixture, u = batch.mixture(), exponents(batch.n_terms)
    normals = np.random.default_rng(3).standard_normal((mixture.dimensions, 60_000))
    assert_mean(conditional_moments(mixture, normals, u), np.exp(batch.jump_log_moment(u[None])[0]))
    assert np.isfinite(mixture.draw(20 * np.sign(normals[:, :64]), np.random.default_rng(0))[0]).all()


@pytest.mark.parametrize(
    "model",
    [
        VarianceGamma(**TWO, **CLOCK),
        VarianceGamma(**TWO, clock_variance=5, clock_drift=-0.1),
        NIG(**TWO, **CLOCK),
        NIG(**TWO, clock_variance=1e-6),
        Heston(**TWO, **VARIANCE, variance_volatility=0.05),
        Heston(**TWO, **VARIANCE, variance_volatility=4),
    ],
)
@pytest.mark.parametrize("maturity", [0.02, 3])
def test_a_european_mixture_is_within_its_bias_by_quadrature(model, maturity):
    batch = batch_of(model, [maturity])
    mixture, u = batch.mixture(), 1j * exponents(2).imag / maturity**0.5
    axes = [np.linspace(-7.5, 7.5, 1501), np.linspace(-6.5, 6.5, 53)][: mixture.dimensions]
    normals = np.reshape(np.meshgrid(*axes), (len(axes), -1))
    weights = np.exp(-0.5 * (normals**2).sum(axis=0))
    errors = conditional_moments(mixture, normals, u) @ weights / weights.sum() - np.exp(
        batch.log_moment(u[None])[0]
    )
    # An error in a characteristic function, over its frequency, is about the error in a price.
    assert (np.abs(errors) / np.abs(u).sum(axis=1)).max() < mixture.bias < 1e-7


@pytest.mark.parametrize(("speed", "xi"), [(1.302, 1.9556), (0.3, 4), (5, 0.4)])
def test_hestons_clock_has_an_exponential_tail(speed, xi):
    mixture = batch_of(Heston(**TWO, variance_reversion=speed, variance_volatility=xi), [1]).mixture()
    z = np.linspace(-12, 12, 97)
    clocks = mixture.draw(np.reshape(np.meshgrid(z, z), (2, -1)), None)[1].reshape(len(z), -1)
    assert (np.diff(clocks, axis=0) > 0).all()
    assert (clocks[z == 12] < 1.5 * (12 / 5) ** 2 * clocks[z == 5]).all()  # it grows like z^2


@pytest.mark.parametrize("name", LAWS)
def test_shifts_agree_with_the_plain_moments_and_keep_the_forwards(name):
    batch = batch_of(LAWS[name])
    u = exponents(batch.n_terms)[None]
    for points in (u, u.real):
        plain = Law.shifted_jump_log_moments(batch.model, points, batch.times)
        assert batch.shifted_jump_log_moments(points) == pytest.approx(plain, abs=1e-12)
    assert batch.log_moment(np.eye(batch.n_terms)[None]) == pytest.approx(0, abs=1e-14)
    assert batch.model.log_moment(u, batch.times) == pytest.approx(batch.log_moment(u), abs=1e-14)


def riccati(model, u, times):
    """Heston's log moment by a numerical solution, which has no logarithm to take."""
    u, xi, state = u.reshape(2, -1), model.variance_volatility, np.zeros(2, dtype=complex)
    sigma, speed = np.array(model.volatility), model.variance_reversion
    cov = np.outer(sigma, sigma) * [[1, model.correlation], [model.correlation, 1]]
    for j, step in reversed(list(enumerate(np.diff(times, prepend=0)))):
        w = u[:, j:].sum(axis=1)
        a, b = 0.5 * (w @ cov @ w - w @ sigma**2), xi * w @ (sigma * model.variance_correlation) - speed

        def slopes(_, y, a=a, b=b):
            return [speed * model.variance_level * y[1], a + b * y[1] + 0.5 * xi**2 * y[1] ** 2]

        state = integrate.solve_ivp(slopes, (0, step), state, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    return state[0] + model.variance * state[1]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.floats(0.01, 4),
    st.floats(0.01, 3),
    st.floats(-0.8, 0.8),
    st.floats(0.1, 30),
    st.floats(0.3, 2.8),
    st.integers(0, 99),
)
def test_hestons_logarithm_stays_on_its_branch(xi, speed, rho, maturity, angle, seed):
    model = Heston(
        **TWO, variance_reversion=speed, variance_volatility=xi, variance_correlation=[rho, 0.5 * rho]
    )
    rng, times = np.random.default_rng(seed), [0.4 * maturity, maturity]
    u = np.eye(5, 4)[seed % 5] + np.exp(rng.uniform(-2, 3) + 1j * angle) * rng.standard_normal(4)
    found = batch_of(model, times).log_moment(u[None, None])[0, 0]
    assert found == pytest.approx(riccati(model, u, times), rel=1e-7, abs=1e-8)


def test_hestons_moments_explode_when_they_should():
    # Andersen and Piterbarg (2007), proposition 3.1, for the second moment.
    xi, speed, rho = 1.0, 0.5, 0.3
    b, root = 2 * rho * xi - speed, (2 * xi**2 - (2 * rho * xi - speed) ** 2) ** 0.5
    end = 2 / root * np.arctan(root / b)
    model = Heston(
        spot=1,
        volatility=1,
        variance=0.04,
        variance_reversion=speed,
        variance_volatility=xi,
        variance_correlation=rho,
    )
    moments = Batch.of(Option([1], 1, [0.999 * end, 1.001 * end, 9 * end]), model).log_moment(
        np.full((3, 1, 1), 2.0)
    )
    assert np.isfinite(moments[:, 0]).tolist() == [True, False, False]


@pytest.mark.parametrize(("xi", "maturity"), [(0.3, 1), (1, 1), (1, 10)])
def test_the_gamma_series_has_the_exact_mean_and_a_small_bias(xi, maturity):
    variance = variance_series.Variance(0.04, 0.5, 0.04, xi)
    (series,), (scale, rate) = variance_series._plan(variance, (maturity,)), variance.transition(maturity)
    by_ends = series.by_ends[0] + (series.lambdas / series.gammas).sum()
    by_shape = series.by_shape[0] + (1 / series.gammas).sum()
    assert 0.08 * by_ends + (variance.shape + 0.08 * rate) * by_shape == pytest.approx(
        0.04 * maturity, rel=1e-14
    )
    assert scale * (variance.shape + 0.04 * rate) == pytest.approx(0.04)
    assert 0 < variance_series.bias(variance, np.array([maturity])) < 2e-8


@settings(max_examples=60, deadline=None, derandomize=True)
@example(0.4, 2.99, None)
@given(st.floats(-4, 3), st.floats(-11, 3), st.sampled_from([None, 1.0, 0.94, 1.05, 2.0]))
def test_the_table_of_faded_spikes_has_their_moment_function(log_count, log_fading, ratio):
    count = 10**log_count
    fading = 10**log_fading if ratio is None else count / ratio
    z = np.linspace(-8, 8, 80001)
    values, weights = mean_reverting._faded_sum(count, fading)(z), stats.norm.pdf(z) * (z[1] - z[0])
    for u in np.array([-1, 0.3]) / max(weights @ values, 1):
        exact = count / fading * np.log1p(-np.expm1(-fading) * u / (1 - u))
        assert np.log(weights @ np.exp(u * values)) == pytest.approx(exact, abs=1e-8)  # the atom's kink


@pytest.mark.parametrize("shape", [0.003, 0.5, 4, 1e6])
def test_quantile_tables_agree_with_scipy(shape):
    z = np.linspace(-7, 7, 57)
    lower = special.gammaincinv(shape, special.ndtr(z))
    exact = np.where(z < 0, lower, special.gammainccinv(shape, special.ndtr(-z))) / shape
    assert quantiles.gamma(shape)(z) == pytest.approx(exact, rel=1e-6, abs=1e-12)
    middle = z[np.abs(z) < 4]
    chances = stats.invgauss.cdf(quantiles.inverse_gaussian(shape)(middle), 1 / shape, scale=shape)
    assert chances == pytest.approx(special.ndtr(middle), abs=1e-9)
    assert (quantiles.poisson(shape)(middle) == stats.poisson.ppf(special.ndtr(middle), shape)).all()


@pytest.mark.parametrize(
    ("model", "given", "key", "words"),
    [
        (VarianceGamma, {"clock_variance": 2, "clock_drift": 0.46}, "clock_variance", "forward is infinite"),
        (NIG, {"clock_variance": 2, "clock_drift": 0.21}, "clock_variance", "< 0.5"),
        (Merton, {"jump_rate": 1, "jump_volatility": 40}, "jump_mean", "forward overflows"),
        (NIG, CLOCK | {"fx": "composite", "fx_volatility": 0.1}, "fx_volatility", "NIG"),
        (NIG, CLOCK | {"fx": "quanto", "fx_volatility": 0.1, "fx_correlation": 0.2}, "fx_correlation", "NIG"),
        (
            Heston,
            VARIANCE | {"variance_volatility": 1, "variance_correlation": [0.9, -0.9]},
            "variance_correlation",
            "definite",
        ),
    ],
)
def test_parameters_without_a_meaning_are_refused(model, given, key, words):
    with pytest.raises(InputError, match=words) as caught:
        batch_of(model(**TWO, **given))
    assert caught.value.key == key


def test_a_market_is_dear_only_if_it_may_not_be_lognormal():
    for name, model in MODELS.items():
        values = dict.fromkeys(model.switches, 0.0) | {"model": name}
        assert expense(values) == 1
        assert (
            not model.switches
            or expense(values, model.switches[:1]) == expense(values | {model.switches[-1]: 1}) > 1
        )
