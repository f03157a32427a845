import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing._conditional.one_factor import one_factor_batch
from pricing._conditional.series import add_calls, series_basis


def assert_agrees_with_the_exact_call(amounts, b, strikes):
    weights, calls = np.linspace(1, 2, len(amounts)), np.zeros(len(strikes))
    add_calls(series_basis(amounts[0], b, 0.0), b, amounts.T.copy(), weights, strikes, calls)
    exact = one_factor_batch(amounts, np.tile(b, (len(amounts), 1)), np.tile(strikes, (len(amounts), 1)))
    assert calls == pytest.approx(weights @ exact, abs=1e-10)


@given(st.integers(0, 10**6), st.integers(1, 20), st.sampled_from([1e-6, 0.3, 2.5, 20.0]))
def test_any_signs(seed, size, scale):
    rng = np.random.default_rng(seed)
    b = scale * rng.uniform(-1, 1, size)
    amounts = rng.normal(size=size) * rng.lognormal(0, 0.3, (rng.choice([1, 3, 150]), size))
    assert_agrees_with_the_exact_call(amounts, b, np.array([*rng.normal(size=4), 0]))


@pytest.mark.parametrize("peak", np.linspace(0, 0.25, 6))
def test_two_roots_within_one_cell(peak):
    b = np.array([0.5, 1.0])
    amounts = np.array([[2.0, -1.0]]) * np.exp(b**2 / 2 - b * peak)  # the sum's maximum is 1, at `peak`
    assert_agrees_with_the_exact_call(amounts, b, 1 - np.array([3e-3, 1e-3, 1e-5, -1e-5]))
