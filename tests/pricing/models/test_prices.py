"""Prices and Greeks under Merton, variance gamma, NIG and Heston, against papers and exact formulas."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad_vec

import pricing
from pricing import GBM, NIG, Heston, InputError, Leg, Merton, Option, Status, VarianceGamma
from testbed.markets import black

FOURIER = ["ecf", "caldana_lower", "caldana_ag", "hurd_zhou"]
GREEKS = ["delta", "gamma", "vega", "cega", "theta", "rho"]
TWO = {"spot": [100, 80], "volatility": [0.3, 0.2], "correlation": 0.4, "rate": 0.03}
OWN = {
    Merton: {
        "jump_rate": [1, 0.5],
        "jump_mean": -0.1,
        "jump_volatility": 0.1,
        "common_jump_rate": 0.5,
        "common_jump_volatility": 0.15,
    },
    VarianceGamma: {"clock_variance": 0.2, "clock_drift": [-0.2, 0.1]},
    NIG: {"clock_variance": 0.3, "clock_drift": [-0.2, 0.1]},
    Heston: {"variance_reversion": 1.5, "variance_volatility": 2.0, "variance_correlation": [-0.6, -0.2]},
}

HURD_ZHOU = {"spot": [100, 96], "rate": 0.1}
COMMON = {"common_jump_rate": 0.2, "common_jump_mean": [0.06, 0.03], "common_jump_volatility": [0.03, 0.09]}
JUMPS = {"jump_rate": [0.2, 0.1], "jump_mean": [0.02, -0.07], "jump_volatility": [0.06, 0.01]}
VARIANCE = {"variance": 0.04, "variance_level": 0.04, "variance_reversion": 1, "variance_volatility": 0.05}
# Spreads of one year. The first prices are table 4 of Choi (2018); the others come from a separate
# implementation of the double integral, and are right to 1e-7.
SPREADS = {
    "gbm": (
        GBM(**HURD_ZHOU, dividend=0.05, volatility=[0.2, 0.1], correlation=0.5),
        {0: 8.5132252, 0.4: 8.3124607, 2: 7.5423239, 4: 6.6530651},
    ),
    "heston": (
        Heston(
            **HURD_ZHOU,
            **VARIANCE,
            dividend=0.05,
            volatility=[1, 0.5],
            correlation=0.5,
            variance_correlation=[-0.5, 0.25],
        ),
        {2: 7.54850215, 3: 7.08177497, 4: 6.63524158},
    ),
    "merton": (
        Merton(
            **HURD_ZHOU,
            **COMMON,
            **JUMPS,
            dividend=[0.03, 0.05],
            volatility=[0.15, 0.1],
            correlation=0.5,
            common_jump_correlation=-0.8,
        ),
        {2: 7.67378052, 4: 6.65154755},
    ),
    "nig": (
        NIG(
            **HURD_ZHOU, volatility=[0.3, 0.2], correlation=0.4, clock_variance=0.25, clock_drift=[-0.2, -0.1]
        ),
        {2: 12.00395801, 15: 7.08333379},
    ),
}


def assert_within(truth, expected, slack=0.0):
    assert (np.abs(truth.price - expected) <= 4 * truth.stderr + slack).all()


@pytest.mark.parametrize("name", SPREADS)
def test_spreads_of_known_price(name):
    model, prices = SPREADS[name]
    option, expected = Option([1, -1], list(prices), 1), np.array(list(prices.values()))
    assert pricing.price(option, model, "hurd_zhou").price == pytest.approx(expected, abs=1e-7)
    for method in ("ecf", "caldana_lower"):
        gaps = expected - pricing.price(option, model, method).price
        assert (gaps > -1e-7).all() and (gaps < 0.01 * expected).all()
    assert_within(pricing.reference(option, model, paths=1 << 14), expected, 1e-7)
    assert_within(pricing.reference(option, model, "plain", paths=1 << 16), expected)
    chosen = pricing.price(option, model, "auto", tolerance=1e-3)
    assert (np.abs(chosen.price - expected) < chosen.error_estimate + 1e-7).all()
    sampled = pricing.price(option, model, "mc")
    assert (np.abs(sampled.price - expected) < 4 * sampled.error_estimate).all()


def nig(alpha, beta, delta):
    gamma = np.sqrt(alpha**2 - beta**2)
    usual = {"volatility": np.sqrt(delta / gamma), "clock_drift": beta * delta / gamma}
    return NIG(spot=100, rate=0.0367, clock_variance=1 / (delta * gamma), **usual)


@pytest.mark.parametrize(
    ("model", "expected", "precision"),
    [
        (nig(6.1882, -3.8941, 0.1622), [12.62243, 5.0606, 1.01355], 1e-4),
        (
            Merton(
                spot=100,
                rate=0.0367,
                volatility=0.126349,
                jump_rate=0.174814,
                jump_mean=-0.390078,
                jump_volatility=0.338796,
            ),
            [12.71066, 5.01127, 1.05162],
            3e-5,
        ),
    ],
)
def test_the_levy_asians_of_fusai_and_meucci(model, expected, precision):
    """Tables 4 and 7 of Fusai and Meucci's preprint. A convolution differs from them by `precision`."""
    option = Option([1], [90, 100, 110], 1, fixing_times=np.arange(13) / 12)
    truth = pricing.reference(option, model, paths=1 << 16)
    assert_within(truth, expected, precision)
    assert truth.stderr.max() < 3e-3


@pytest.mark.parametrize(
    ("maturity", "nu", "expected", "intervals"),
    [
        (1, 0.5, [27.325, 13.589, 5.964, 1.2046, 0.0061], [0.013, 0.0109, 0.00765, 0.0032, 0.000251]),
        (1, 0.75, [27.448, 13.967, 6.4277, 1.398, 0.0051], [0.014, 0.0114, 0.00787, 0.00329, 0.00024]),
        (1, 0.9, [27.531, 14.169, 6.6574, 1.4925, 0.0047], [0.0144, 0.0115, 0.00795, 0.00331, 0.000235]),
        (2, 0.5, [29.615, 16.694, 9.499, 4.236, 0.554], [0.0188, 0.0163, 0.013, 0.00868, 0.00282]),
        (2, 0.75, [29.845, 17.249, 10.199, 4.8517, 0.7033], [0.0203, 0.0172, 0.0137, 0.0093, 0.00306]),
        (2, 0.9, [29.985, 17.54, 10.548, 5.1579, 0.7829], [0.021, 0.0176, 0.014, 0.00958, 0.00317]),
    ],
)
def test_the_variance_gamma_baskets_of_linders_and_stassen(maturity, nu, expected, intervals):
    """Table 2 of Linders and Stassen (2016): simulated prices, and their confidence intervals' lengths."""
    market = {"spot": [100, 200, 300], "volatility": [0.1099, 0.1677, 0.0365], "correlation": 0, "rate": 0.03}
    model = VarianceGamma(**market, clock_variance=nu, clock_drift=[-0.1368, -0.056, -0.1984])
    truth = pricing.reference(
        Option([1 / 3, 1 / 6, 1 / 9], [75, 90, 100, 110, 125], maturity), model, tolerance=2e-5
    )
    assert_within(truth, expected, 0.5 * np.array(intervals) + 5e-5)
    assert (truth.stderr < 0.1 * np.array(intervals)).all()


def test_the_heston_asian_of_zeng_and_kwok():
    """Table 4 of Zeng and Kwok (2013), as in QuantLib's tests, which allow 0.03."""
    variance = {"variance": 0.0175, "variance_level": 0.0398, "variance_reversion": 1.5768}
    model = Heston(
        spot=100,
        volatility=1,
        rate=0.03,
        **variance,
        variance_volatility=0.5751,
        variance_correlation=-0.5711,
    )
    option = Option([1], [60, 80, 100, 120, 140], 10, fixing_times=np.arange(1, 121) / 12)
    truth = pricing.reference(option, model, paths=1 << 14)
    assert_within(truth, [42.599, 29.3698, 18.236, 10.0565, 4.9609], 0.03)
    assert truth.stderr.max() < 0.05


@pytest.mark.parametrize(
    ("maturity", "variance", "expected"),
    [
        (10, (0.04, 0.5, 1.0, -0.9), [44.32997507, 13.08467014, 0.29577444]),
        (15, (0.04, 0.3, 0.9, -0.5), [45.28686397, 16.64922292, 5.13819049]),
    ],
)
def test_heston_at_long_maturities_far_from_feller(maturity, variance, expected):
    """The prices are those of QuantLib's AnalyticHestonEngine."""
    level, speed, xi, rho = variance
    own = {"variance_reversion": speed, "variance_volatility": xi, "variance_correlation": rho}
    model, option = (
        Heston(spot=100, volatility=1, variance=level, variance_level=level, **own),
        Option([1], [60, 100, 140], maturity),
    )
    for method in FOURIER:
        assert pricing.price(option, model, method).price == pytest.approx(expected, abs=1e-7)
    assert_within(pricing.reference(option, model, paths=1 << 14), expected)
    assert_within(pricing.reference(option, model, "plain", paths=1 << 15), expected)


@pytest.mark.parametrize(("maturity", "nu"), [(1 / 365, 0.5), (0.1, 0.3), (1, 0.001), (10, 1)])
def test_variance_gamma_is_a_gamma_mixture_of_black_prices(maturity, nu):
    """At a short maturity its characteristic function hardly falls at all."""
    strikes, q, clock = (
        np.array([5, 90, 100, 100.02, 101, 400]),
        -0.1 + 0.02,
        stats.gamma(maturity / nu, scale=nu),
    )

    def given(z):
        time = max(clock.isf(stats.norm.sf(z)), 1e-300)
        forward = 100 * np.exp(q * time + maturity * np.log1p(-nu * q) / nu)
        return stats.norm.pdf(z) * black(forward, strikes, 0.2 * np.sqrt(time))

    expected = quad_vec(given, -8, 8, epsabs=1e-9, epsrel=0)[0]
    model = VarianceGamma(spot=100, volatility=0.2, clock_variance=nu, clock_drift=-0.1)
    for method in FOURIER:
        assert pricing.price(Option([1], strikes, maturity), model, method).price == pytest.approx(
            expected, abs=2e-8
        )


@pytest.mark.parametrize("family", OWN)
def test_each_model_tends_to_gbm(family):
    small = {key: np.multiply(value, 1e-6) for key, value in OWN[family].items() if key in family.switches}
    near, limit = (
        family(**TWO, **OWN[family] | {k: share * v for k, v in small.items()}) for share in (1, 0)
    )
    spread, asian = Option([1, -1], [0, 20, 40], 2), Option([1, -1], 20, 2, fixing_times=[0.5, 2])
    for method in [*FOURIER, "sln"]:
        expected = pricing.price(spread, GBM(**TWO), method).price
        assert pricing.price(spread, near, method).price == pytest.approx(expected, abs=2e-5)
    assert_within(
        pricing.reference(asian, near, paths=1 << 12), pricing.reference(asian, GBM(**TWO)).price, 2e-5
    )
    found, expected = (pricing.price(spread, model, "sob", greeks=GREEKS) for model in (limit, GBM(**TWO)))
    assert found.price == pytest.approx(expected.price, abs=1e-12)
    for name in GREEKS:
        assert found.greeks[name] == pytest.approx(expected.greeks[name], abs=1e-7)


@pytest.mark.parametrize("xi", [2e-8, 1e-14, 1e-200])
@pytest.mark.parametrize("engine", ["conditional", "plain"])
def test_a_vanishing_volatility_of_variance_does_not_amplify_rounding(engine, xi):
    option, model = Option([1, -1], 20, 1), Heston(**TWO, **OWN[Heston] | {"variance_volatility": xi})
    exact = pricing.price(option, GBM(**TWO), "hybmm_icub").price
    assert_within(pricing.reference(option, model, engine, paths=1 << 14), exact, 1e-6)


@pytest.mark.parametrize("family", OWN)
def test_the_references_greeks_are_those_of_the_exact_price(family):
    option, model = Option([1, -1], 25, 1), family(**TWO, **OWN[family])
    exact = pricing.price(option, model, "hurd_zhou", greeks=GREEKS, tolerance=1e-10).greeks
    truth = pricing.reference(option, model, paths=1 << 14, greeks=GREEKS)
    for name in GREEKS:
        assert (np.abs(truth.greeks[name] - exact[name]) < 4 * truth.greeks_stderr[name] + 1e-4).all(), name


@pytest.mark.parametrize("family", OWN)
def test_legs_with_their_own_times(family):
    legs = [Leg("a", 1), Leg("b", -1, fixing_times=[0.4])]
    option, model = (
        Option(legs=legs, strike=[-10, 20], maturity=1),
        family(**TWO, **OWN[family], names=["a", "b"]),
    )
    exact = pricing.price(option, model, "hurd_zhou").price
    assert_within(pricing.reference(option, model, paths=1 << 14), exact, 1e-6)
    assert_within(pricing.reference(option, model, "plain", paths=1 << 16), exact)
    assert pricing.price(option, model, "ecf").price == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize("family", [Merton, VarianceGamma, NIG])
def test_a_converted_leg_grows_at_the_domestic_rate(family):
    model = family(**TWO | {"spot": [100, 1.2]}, **OWN[family], dividend=[0.01, 0.05], names=["a", "fx"])
    option = Option(legs=[Leg("a", 1, currency="fx")], strike=[0, 120], maturity=2)
    exact = pricing.price(option, model, "ecf").price
    assert exact[0] == pytest.approx(120 * np.exp(-0.02))
    assert_within(pricing.reference(option, model, paths=1 << 13), exact, 1e-7)


def test_what_has_no_meaning_is_refused_by_name():
    model = Heston(**TWO, **OWN[Heston], names=["a", "fx"])
    with pytest.raises(InputError, match="Heston"):
        pricing.price(Option(legs=[Leg("a", 1, currency="fx")], strike=100, maturity=1), model, "ecf")
    with pytest.raises(InputError, match="volatility_curve.*NIG"):
        NIG(spot=100, volatility_curve={"times": [1], "values": [[0.2]]}, clock_variance=0.1)


def test_moment_methods_apply_where_their_moments_exist():
    # The moment of order p exists while nu p^2 volatility^2 / 2 < 1.
    model = VarianceGamma(spot=100, volatility=0.5, clock_variance=[0.5, 1.5, 3])
    ok, outside = Status.OK, Status.NOT_APPLICABLE
    for method, expected in {
        "sln": [ok, outside, outside],
        "levy": [ok, ok, outside],
        "ecf": [ok] * 3,
    }.items():
        assert pricing.price(Option([1], 100, 1), model, method).status.tolist() == expected


@pytest.mark.parametrize("family", OWN)
def test_hurd_zhou_is_within_its_error_estimate_and_keeps_its_bits(family):
    model, strikes = family(**TWO, **OWN[family]), [-30, 0, 1e-4, 18, 150]
    sharp = pricing.price(Option([1, -1], strikes, 1), model, "hurd_zhou", tolerance=1e-11)
    rough = pricing.price(Option([1, -1], strikes, 1), model, "hurd_zhou", tolerance=1e-5)
    assert (np.abs(rough.price - sharp.price) <= rough.error_estimate + sharp.error_estimate).all()
    assert sharp.price[1] == pytest.approx(sharp.price[2], abs=1e-4)
    for method, given in {"hurd_zhou": {"tolerance": 1e-5}, "ecf": {}, "caldana_lower": {}}.items():
        together = pricing.price(Option([1, -1], strikes, 1), model, method, **given).price
        assert pricing.price(Option([1, -1], 18, 1), model, method, **given).price == together[3]


def test_hurd_zhou_fails_where_the_density_has_a_spike_at_the_strike():
    model = VarianceGamma(**TWO, clock_variance=0.5)
    result = pricing.price(Option([1, -1], [20, 90], 0.02), model, "hurd_zhou", nodes=200_000)
    assert result.status.tolist() == [Status.FAILED, Status.OK]
    assert "raise `nodes`" in result.message
