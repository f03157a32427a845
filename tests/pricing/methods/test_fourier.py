"""`ecf`, `caldana_lower`, `caldana_ag` and the inversion that they share."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad_vec
from scipy.special import ive, ndtr

import pricing
from pricing import GBM, HuangKou, MeanReverting, Merton, Option, Status
from pricing._methods.fourier.half_space import best_half_space_values, half_space_values
from pricing._methods.fourier.terms import Terms
from pricing._models.law import Offer
from pricing._registry import lookup
from pricing._terms.batch import Batch
from testbed.markets import black, random_market
from testbed.published import TABLES, WITH_JUMPS, contract

FOURIER = ["ecf", "caldana_lower", "caldana_ag"]
MATURITIES = [1 / 52, 1.0, 10.0]
PROMISED = 1e-7  # of the notional


@pytest.mark.parametrize("method", FOURIER)
@pytest.mark.parametrize("name", WITH_JUMPS)
def test_pellegrinos_tables(name, method):
    column, prices = TABLES[name]["methods"][method], pricing.price(*contract(name), method).price
    assert prices == pytest.approx(column["recomputed"], abs=2e-7)
    if column["reproduces"]:
        assert prices == pytest.approx(column["printed"], abs=1.6e-4)


@pytest.mark.parametrize("name", WITH_JUMPS)
def test_lower_bounds_lie_below_the_reference(name):
    truth = pricing.reference(*contract(name), paths=1 << 14)
    for method in ("ecf", "caldana_lower"):
        prices = pricing.price(*contract(name), method).price
        assert (prices <= truth.price + 4 * truth.stderr).all()
        assert (prices >= 0.95 * truth.price - 4 * truth.stderr).all()


@given(st.integers(0, 10**6), st.integers(0, 3), st.integers(0, 3), st.sampled_from([0, *MATURITIES]))
def test_ecf_is_ebs_under_gbm(seed, n_long, n_short, maturity):
    market = random_market(seed, n_long or int(not n_short), n_short, maturity=maturity)
    shorts = np.minimum(market.weights, 0) @ market.spot * np.exp(market.rate * maturity)
    market = market._replace(strike=np.append(market.strike, [0, 0.9 * shorts, 1.1 * shorts, -1e4, 1e4]))
    assert market.price("ecf").price == pytest.approx(market.price("ebs").price, abs=1e-7)


def over_the_clock(function, expected_jumps):
    """The mean of a function of a sum of Poisson many standard exponentials, which has a Bessel density."""

    def integrand(root):
        z = 2 * root * np.sqrt(expected_jumps)
        density = 2 * np.sqrt(expected_jumps) * ive(1, z) * np.exp(z - expected_jumps - root**2)
        return density * function(root**2)

    return np.exp(-expected_jumps) * function(0.0) + quad_vec(integrand, 0, 22, epsabs=1e-10, epsrel=0)[0]


@pytest.mark.parametrize("maturity", MATURITIES)
@pytest.mark.parametrize(
    ("volatility", "mean", "size"), [(0.05, -0.1, 0.3), (0.4, 0.2, 0.9), (1e-9, -0.1, 0.3)]
)
def test_one_asset_with_jumps_is_a_mixture_of_black_prices(maturity, volatility, mean, size):
    strikes, q = np.array([-10, 30, 95, 100, 101, 150, 600]), mean + size**2 / 2

    def given_clock(clock):
        forward = 100 * np.exp(q * clock - maturity * q / (1 - q))
        return black(forward, strikes, np.sqrt(volatility**2 * maturity + size**2 * clock))

    expected = over_the_clock(given_clock, maturity)
    model = HuangKou(spot=100, volatility=volatility, jump_rate=1, jump_mean=mean, jump_volatility=size)
    for method in FOURIER:
        long = pricing.price(Option(1, strikes, maturity), model, method).price
        short = pricing.price(Option(-1, -strikes, maturity, "put"), model, method).price
        assert long == pytest.approx(expected, abs=100 * PROMISED)
        assert short == pytest.approx(expected, abs=100 * PROMISED)


@pytest.mark.parametrize("maturity", MATURITIES)
def test_a_half_space_with_common_jumps_is_a_mixture_of_normal_ones(maturity):
    mean, size, b = np.array([-0.1, 0.1]), np.array([0.3, 0.4]), np.array([1.0, -0.7])
    jumps = {"common_jump_mean": mean, "common_jump_volatility": size, "common_jump_correlation": 0.5}
    model = HuangKou(spot=[100, 80], volatility=[0.2, 0.25], correlation=0.9, common_jump_rate=2, **jumps)
    batch, thresholds = Batch.of(Option([1, -1], 20, maturity), model), np.array([-30, -1, 0, 0.02, 0.5, 30])
    q = mean + size**2 / 2

    def given_clock(clock):
        cov = batch.covariance[0] + clock * np.outer(size, size) * [[1, 0.5], [0.5, 1]]
        growth, deviation = q * clock - 2 * maturity * q / (1 - q), np.sqrt(b @ cov @ b)
        d = (b @ (growth - np.diag(cov) / 2) - thresholds) / deviation
        return batch.forwards[0] * np.exp(growth) @ ndtr(d + (cov @ b / deviation)[:, None]) - 20 * ndtr(d)

    values = half_space_values(Terms.of(batch), np.array([0]), b[None], np.full((1, 6), 20), thresholds[None])
    assert values[0] == pytest.approx(over_the_clock(given_clock, 2 * maturity), abs=100 * PROMISED)


@pytest.mark.parametrize("maturity", MATURITIES)
def test_spikes_with_no_variance_against_lewis_integral(maturity):
    spikes = {"up_rate": 3, "up_mean": 0.8, "down_rate": 1, "down_mean": 1.5}
    model, strikes = MeanReverting(spot=50, volatility=0.6, reversion=4, **spikes), np.array([20, 50, 200])
    option = Option(1, strikes, maturity)
    forward, fade = Batch.of(option, model).forwards[0, 0], np.exp(-4 * maturity)

    def log_moment(u):  # Pellegrino (30)
        up, down = np.log((1 - 0.8 * u * fade) / (1 - 0.8 * u)), np.log((1 + 1.5 * u * fade) / (1 + 1.5 * u))
        return 0.36 * (1 - fade**2) / 16 * u * u + 3 / 4 * up + 1 / 4 * down

    def integrand(x):
        u = 0.5 + 1j * x
        return (strikes * (50 / strikes) ** u * np.exp(log_moment(u))).real / (x * x + 0.25) / np.pi

    expected = forward - quad_vec(integrand, 0, 100, epsabs=1e-10, epsrel=0)[0]
    for method in FOURIER:
        assert pricing.price(option, model, method).price == pytest.approx(expected, abs=50 * PROMISED)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Crashes(GBM):
    """A new model with only a moment function: each asset loses 30%, at the rate of one crash a year."""

    offers = Offer.LOG_MOMENTS

    def lognormal(self):
        return np.zeros(len(self.rate), dtype=bool)

    def jump_log_moment(self, u, times):
        return (times[:, :, None] * (0.7**u - 1 + 0.3 * u)).sum(axis=2)


def test_what_a_model_does_not_offer_has_no_default():
    option, model = Option(1, 100, 1), Crashes(spot=100, volatility=0.1)
    for method in ("mc", "ext_kirk"):
        assert pricing.price(option, model, method).status == pricing.Status.NOT_APPLICABLE
    for engine in ("conditional", "plain"):
        with pytest.raises(pricing.InputError, match="Crashes offers no"):
            pricing.reference(option, model, engine=engine)


@pytest.mark.parametrize("method", FOURIER)
def test_a_new_model_needs_only_its_moment_function(method):
    strikes, counts = np.array([60, 100, 140]), np.arange(30)
    expected = stats.poisson.pmf(counts, 1) @ black(100 * np.exp(0.3) * 0.7 ** counts[:, None], strikes, 0.1)
    result = pricing.price(Option(1, strikes, 1), Crashes(spot=100, volatility=0.1), method)
    assert result.price == pytest.approx(expected, abs=100 * PROMISED)


@given(st.integers(0, 10**6))
def test_the_best_threshold_is_the_global_one(seed):
    market = random_market(seed, 2, 2)
    option, model = market.contract()
    jumps = HuangKou(
        spot=model.spot, volatility=0.3 * model.volatility, jump_rate=0.3, jump_mean=[0.3, -0.4] * 2
    )
    terms, b = Terms.of(Batch.of(option, jumps)), np.random.default_rng(seed).normal(size=(1, 4))
    thresholds = np.concatenate([np.linspace(-1, 1, 1000), 1 / np.linspace(-1, 1, 400)])
    strikes, thresholds = (grid.reshape(1, -1) for grid in np.meshgrid(market.strike, thresholds))
    scanned = half_space_values(terms, np.array([0]), b, strikes, thresholds).reshape(-1, 5).max(axis=0)
    best = best_half_space_values(terms, np.array([0]), b, market.strike[None])[0]
    assert (best >= scanned - 100 * PROMISED).all()
    assert best == pytest.approx(scanned, abs=1e-2)  # the scan's own coarseness


def test_ecf_reverses_the_spread_where_the_power_of_the_short_leg_has_no_mean():
    model = MeanReverting(spot=[30, 100], volatility=0.3, correlation=0, reversion=1, up_rate=1, up_mean=0.4)
    call = pricing.price(Option([1, -1], -110, 1), model, "ecf")
    mirrored = pricing.price(Option([-1, 1], 110, 1, "put"), model, "ecf")
    assert float(call) == pytest.approx(float(mirrored), abs=100 * PROMISED)


@pytest.mark.parametrize("method", FOURIER)
class TestLimits:
    def test_jumps_of_one_size_without_diffusion_fail_alone(self, method):
        model = Merton(spot=100, volatility=[[0, 0], [0.2, 0.2]], correlation=0, jump_rate=1, jump_mean=0.2)
        result = pricing.price(Option([1, -1], 5, 1), model, method)
        assert result.status.tolist() == [Status.FAILED, Status.OK]
        assert "does not converge" in result.message

    def test_at_maturity_the_price_is_the_payoff(self, method):
        model = HuangKou(spot=[100, 80], volatility=0.2, correlation=0, jump_rate=1, jump_volatility=0.2)
        prices = pricing.price(Option([1, -1], [-200, 5, 20, 30], 0), model, method).price
        assert prices == pytest.approx([220, 15, 0, 0], abs=1e-10)

    def test_wild_jumps_in_an_asset_not_held_change_nothing(self, method):
        model = MeanReverting(
            spot=100, volatility=[0.2, 0], correlation=0, reversion=0, up_rate=[0, 2], up_mean=0.5
        )
        price = pricing.price(Option([1, 0], 110, 1), model, method).price
        assert price == pytest.approx(black(100 * np.exp(0.02), 110, 0.2), abs=100 * PROMISED)

    def test_asian_options_are_outside_the_domain(self, method):
        result = pricing.price(
            Option(1, 100, 1, fixing_times=[0.5, 1]), GBM(spot=100, volatility=0.2), method
        )
        assert result.status == Status.NOT_APPLICABLE


def mixed_markets(family):
    """Markets of three assets that differ in signs, maturity and jumps, with strikes on every branch."""
    weights = [[1, -0.5, -0.4], [1, 1, 0.5], [-1, 0, -2], [2, 1, -1], [1, -1, 0], [0.3, 1, -1]]
    option = Option(weights, [-350, -85, -20, 0, 15, 260], [1, 0.1, 2, 5, 0.5, 1])
    rates, diffusion = (
        np.array([1, 2, 0.5, 0.2, 0, 1]),
        {"spot": [100, 90, 110], "volatility": [0.2, 0.3, 0.25]},
    )
    if family is HuangKou:
        jumps = {"jump_volatility": 0.15, "common_jump_rate": rates, "common_jump_mean": [-0.1, 0.05, -0.2]}
        return option, HuangKou(
            **diffusion, correlation=0.4, rate=0.04, jump_rate=np.outer(rates, [1, 0, 2]), **jumps
        )
    spikes = {"up_rate": np.outer(rates, [1, 0, 2]), "up_mean": 0.2, "down_rate": np.outer(rates, [1, 1, 0])}
    return option, MeanReverting(**diffusion, reversion=[0, 1, 2], level=95, down_mean=0.3, **spikes)


@pytest.mark.parametrize("family", [HuangKou, MeanReverting])
@pytest.mark.parametrize("name", [*FOURIER, "sln", "bachelier"])
def test_a_price_under_jumps_has_the_same_bits_in_any_batch(name, family):
    batch, method = Batch.of(*mixed_markets(family)), lookup(name)
    together, status = method.quote(batch, method.configure({}))
    assert (status == Status.OK).all()
    for row, column in np.ndindex(together.shape):
        assert method.quote(batch.take([row], [column]), method.configure({})).values == together[row, column]


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("family", [HuangKou, MeanReverting])
@pytest.mark.parametrize(("name", "settings"), [("ecf", {}), ("sln", {}), ("sln", {"zero_shift": True})])
def test_analytic_deltas_are_differences_of_the_same_formula(name, settings, family, kind):
    option, model = mixed_markets(family)
    option = dataclasses.replace(option, kind=kind, strike=option.strike + 1)  # no bump crosses a branch

    def price(change):
        return pricing.price(
            option, dataclasses.replace(model, spot=model.spot + change), name, **settings
        ).price

    expected = np.stack([(price(step) - price(-step)) / 2e-3 for step in 1e-3 * np.eye(3)], axis=2)
    with np.errstate(all="ignore"):
        deltas = lookup(name).analytic(Batch.of(option, model), ["delta"], **settings)["delta"]
    assert deltas == pytest.approx(expected, abs=1e-6)
