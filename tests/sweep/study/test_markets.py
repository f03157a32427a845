"""Generated baskets, correlation shapes and stresses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep._study.parameters.correlations import repaired
from sweep._study.parameters.declared import DEFAULTS
from sweep._study.scenarios.markets import build_markets


def market(size=1, seed=0, **values):
    given = {"n_assets": 4, "volatility": 0.2, "correlation": 0.5, "maturity": 1.0} | values
    return build_markets(DEFAULTS | given, size, seed)[0]


@pytest.mark.parametrize(
    ("values", "weights"),
    [
        ({}, [0.5, 0.5, -0.4, -0.4]),
        ({"n_assets": 3}, [0.5, 0.5, -0.8]),
        ({"n_assets": 1}, [1.0]),
        ({"long_share": 1.0}, [0.25] * 4),
        ({"long_share": 0.0, "short_value": 90}, [1, -0.3, -0.3, -0.3]),
        ({"n_assets": 10, "long_share": 0.7, "long_value": 70, "short_value": 30}, [0.1] * 7 + [-0.1] * 3),
        ({"n_long": 0}, [-0.2] * 4),
        ({"weight_decay": 0.25}, [0.8, 0.2, -0.64, -0.16]),
        ({"weight_decay": 4.0}, [0.2, 0.8, -0.16, -0.64]),
    ],
)
def test_weights(values, weights):
    np.testing.assert_allclose(market(**values).term_weights[0], weights, rtol=1e-14)


@given(st.integers(2, 300), st.floats(0.01, 0.5), st.floats(0.01, 100), st.integers(0, 99))
def test_each_leg_has_its_value_at_any_size(n, share, decay, seed):
    spot = np.random.default_rng(seed).uniform(1, 500, n)
    value = (
        market(n_assets=n, long_share=share, weight_decay=decay, spot=spot.tolist()).term_weights[0] * spot
    )
    np.testing.assert_allclose([value[value > 0].sum(), value[value < 0].sum()], [100, -80], rtol=1e-12)


def test_volatility_spread_and_scale():
    volatility = market(n_assets=3, volatility_spread=0.5, volatility_scale=2.0).model.volatility[0]
    np.testing.assert_allclose(volatility, [0.2, 0.4, 0.6], rtol=1e-14)


@pytest.mark.parametrize(
    ("values", "first_row"),
    [
        ({}, [1, 0.5, 0.5, 0.5]),
        ({"correlation_shape": "decaying"}, [1, 0.5, 0.25, 0.125]),
        ({"correlation_shape": "decaying", "correlation": -0.5}, [1, -0.5, 0.25, -0.125]),
        ({"correlation_shape": "alternating"}, [1, -0.5, 0.5, -0.5]),
        ({"correlation_shape": "legs", "cross_correlation": 0.25}, [1, 0.5, 0.25, 0.25]),
        ({"correlation_shift": 0.25}, [1, 0.75, 0.75, 0.75]),
    ],
)
def test_shapes(values, first_row):
    assert market(**values).model.correlation[0, 0].tolist() == first_row


@given(st.integers(3, 30), st.floats(-0.03, 0.99), st.integers(0, 1000))
def test_a_random_matrix_is_valid_averages_rho_and_depends_only_on_its_draw(n, rho, draw):
    values = {"n_assets": n, "correlation": rho, "correlation_shape": "random"}
    first, second = market(2, draw=np.array([draw, draw + 1]), **values).model.correlation
    assert np.linalg.eigvalsh(first)[0] > -1e-10
    assert (first.sum() - n) / (n * (n - 1)) == pytest.approx(rho, abs=1e-12)
    assert not np.array_equal(first, second)
    assert np.array_equal(second, market(draw=draw + 1, **values).model.correlation[0])


def test_repair_gives_highams_matrix():
    # Higham (2002), "Computing the nearest correlation matrix", section 4.
    (nearest, valid), distance = repaired(np.array([[[1.0, 1, 0], [1, 1, 1], [0, 1, 1]], np.eye(3)]))
    np.testing.assert_allclose(nearest[0], [1, 0.7607, 0.1573], atol=5e-5)
    np.testing.assert_allclose(distance, [0.5278, 0], atol=5e-5)
    assert np.array_equal(valid, np.eye(3))


def test_fixings_end_at_maturity():
    np.testing.assert_allclose(market(n_fixings=3, fixing_step=0.25).times[0], [0.5, 0.75, 1.0])
