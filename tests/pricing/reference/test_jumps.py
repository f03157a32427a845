"""Both engines under jumps."""

import numpy as np
import pytest
from scipy.stats import poisson

import pricing
from pricing import HuangKou, MeanReverting, Merton, Option, Status
from testbed.coverage import assert_covered
from testbed.markets import black
from testbed.published import TABLES, WITH_JUMPS, contract
from testbed.truth import by_quadrature, scores

ENGINES = ["conditional", "plain"]
pytestmark = pytest.mark.filterwarnings("ignore:correlation:pricing.InputWarning")  # independent assets


def merton(spot, volatility, intensity=1.0, size=0.25):
    """Only the first asset jumps."""
    rates = intensity * (np.arange(np.size(spot)) == 0)
    return Merton(spot=spot, volatility=volatility, jump_rate=rates, jump_volatility=size)


def merton_calls(f, variances, strikes, maturity=1.0, intensity=1.0, size=0.25):
    """Merton's series, for independent assets."""
    total, count = 0.0, intensity * maturity
    for n in range(25):
        first = np.arange(len(f)) == 0
        moved = f * np.exp(first * (n * size**2 / 2 - count * np.expm1(size**2 / 2)))
        cov = np.diag(np.array(variances) * maturity + first * n * size**2)
        if len(f) == 1:
            total += poisson.pmf(n, count) * black(moved, np.array(strikes), np.sqrt(cov[0]))
        else:
            total += poisson.pmf(n, count) * by_quadrature(moved, cov, strikes)
    return total


@pytest.mark.parametrize("engine", ENGINES)
def test_mertons_series_has_honest_error_bars(engine):
    strikes = [-60, 0, 20, 60, 250]
    true = merton_calls(np.array([100.0, -80.0]), [0.04, 0.09], strikes)
    terms = Option([1, -1], strikes, 1), merton(spot=[100, 80], volatility=[0.2, 0.3])
    z = np.array(
        [scores(pricing.reference(*terms, engine, paths=2**14, seed=s), true, 180) for s in range(20)]
    )
    assert_covered(z)
    assert z.max() <= 6


@pytest.mark.parametrize("engine", ENGINES)
def test_greeks_of_mertons_series(engine):
    def true(spot=100.0, volatility=0.2, maturity=1.0):
        return merton_calls(np.array([spot]), [volatility**2], [110.0], maturity)[0]

    expected = {
        "delta": (true(100.01) - true(99.99)) / 0.02,
        "gamma": (true(100.05) - 2 * true() + true(99.95)) / 0.0025,
        "vega": (true(volatility=0.2001) - true(volatility=0.1999)) / 2e-4,
        "theta": (true(maturity=0.999) - true(maturity=1.001)) / 2e-3,
    }
    model = merton(spot=100, volatility=0.2)
    result = pricing.reference(
        Option([1], 110, 1), model, engine, paths=2**19 if engine == "plain" else 2**16, greeks=list(expected)
    )
    for name, value in expected.items():
        assert abs(result.greeks[name] - value) <= 4 * result.greeks_stderr[name] < 0.1 * abs(value)


@pytest.mark.parametrize("engine", ENGINES)
def test_jumps_too_rare_to_be_drawn_are_in_the_error_bar(engine):
    model = merton(spot=100, volatility=0.05, intensity=2e-5, size=1.0)
    true = merton_calls(np.array([100.0]), [0.0025], [150.0], intensity=2e-5, size=1.0)
    results = [pricing.reference(Option([1], 150, 1), model, engine, paths=4096, seed=s) for s in range(20)]
    z = np.array([scores(result, true, 0) for result in results])
    assert_covered(z)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", WITH_JUMPS)
def test_pellegrinos_tables(name, engine):
    result, table = (
        pricing.reference(*contract(name), engine, paths=2**18 if engine == "plain" else 2**15),
        TABLES[name],
    )
    spread = np.hypot(result.stderr, table["true_uncertainty"])
    assert (np.abs(result.price - table["true_price"]) <= 4 * spread).all()
    assert result.stderr.max() < (0.007 if engine == "conditional" else 0.1)


@pytest.mark.parametrize(
    ("times", "model"),
    [
        ([0, 0.5, 1], HuangKou(spot=100, volatility=0.2, common_jump_rate=2, common_jump_volatility=0.2)),
        (
            [0.8, 0.9, 1],
            MeanReverting(spot=100, level=80, volatility=0.6, reversion=5, up_rate=3, up_mean=0.2),
        ),
        ([1], HuangKou(spot=100, volatility=0, jump_rate=1, jump_volatility=0.3)),
        ([1], HuangKou(spot=100, volatility=0.2, jump_rate=1, jump_volatility=1.0)),  # no variance
    ],
)
def test_engines_agree(times, model):
    option = Option([1, 0, -0.9], [-20, 10, 60], 1, fixing_times=times)
    one, other = (
        pricing.reference(option, model, e, paths=2**16, greeks=["delta", "theta"]) for e in ENGINES
    )
    assert (np.abs(one.price - other.price) <= 4 * np.hypot(one.stderr, other.stderr)).all()
    for name in one.greeks:
        spread = np.hypot(one.greeks_stderr[name], other.greeks_stderr[name])
        assert (np.abs(one.greeks[name] - other.greeks[name]) <= 4 * spread).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_infinite_variance_is_priced_from_the_bounded_side(engine):
    terms = (
        Option([1], [60, 100, 300], 1),
        HuangKou(spot=100, volatility=0.2, jump_rate=1, jump_volatility=1.1),
    )
    true = pricing.price(*terms, "ecf").price  # exact for one asset
    z = np.array(
        [scores(pricing.reference(*terms, engine, paths=2**13, seed=s), true, 100) for s in range(30)]
    )
    assert_covered(z)
    assert z.max() <= 5


@pytest.mark.parametrize("engine", ENGINES)
def test_where_no_side_has_a_variance_it_says_so(engine):
    jumps = {"common_jump_rate": 1, "common_jump_volatility": 1.0, "common_jump_correlation": 0.9}
    result = pricing.reference(Option([1, -1], 0, 1), HuangKou(spot=100, volatility=0.2, **jumps), engine)
    assert result.status == Status.FAILED and np.isnan(result.price)
    assert "infinite variance" in result.message


@pytest.mark.parametrize("engine", ENGINES)
def test_gamma_without_a_diffusion_is_missing_and_not_zero(engine):
    model = HuangKou(spot=100, volatility=0, jump_rate=3, jump_volatility=0.2)
    result = pricing.reference(Option([1], 100, 1), model, engine, paths=4096, greeks=["delta", "gamma"])
    assert result.status == Status.OK and 0 < result.greeks["delta"] < 1
    assert np.isnan(result.greeks["gamma"]) and "diffusion" in result.message
