import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from pricing._conditional.one_factor import one_factor_batch

GRID = np.linspace(-14, 14, 280_001)


def calls(f, b, strikes):
    return one_factor_batch(*(np.array([row], dtype=float) for row in (f, b, strikes)))[0]


def by_trapezoid(f, b, strikes):
    """Right to about 1e-9 of the gross forward: each kink costs the square of the step."""
    weighted_sum = np.asarray(f) @ norm.pdf(GRID - np.asarray(b)[:, None])
    return [np.trapezoid(np.maximum(weighted_sum - k * norm.pdf(GRID), 0), GRID) for k in strikes]


@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([0.05, 0.5, 2.5]))
def test_any_signs_agree_with_direct_integration(seed, size, scale):
    rng = np.random.default_rng(seed)
    f, b, strikes = rng.normal(size=size), scale * rng.uniform(-1, 1, size), [*rng.normal(size=2), 0]
    assert calls(f, b, strikes) == pytest.approx(by_trapezoid(f, b, strikes), abs=1e-8)


def test_five_roots_are_all_found():
    coefficients = np.poly(np.exp(0.5 * np.array([-2, -1, 0, 1, 2])))[::-1]  # in powers of exp(z/2)
    b = 0.5 * np.arange(1, 6)
    f, strike = coefficients[1:] * np.exp(b**2 / 2), -coefficients[0]
    assert calls(f, b, [strike]) == pytest.approx(by_trapezoid(f, b, [strike]), abs=1e-8)


@pytest.mark.parametrize("gap", [0, 4e-16, 1e-13, 1e-10])
def test_terms_that_cancel_hide_no_root(gap):
    black = 2 * norm.cdf(0.05) - 1
    assert calls([1, -1, 1], [2, 2 + gap, 0.1], [1]) == pytest.approx([black], abs=1e-9)


def test_far_tail_keeps_its_relative_accuracy():
    d1 = np.log(1 / 50) / 0.2 + 0.1
    assert calls([1], [0.2], [50])[0] == pytest.approx(norm.cdf(d1) - 50 * norm.cdf(d1 - 0.2), 1e-9, 0)


def test_constant_sums_give_the_intrinsic_value():
    assert list(calls([0, 0], [0.3, 0], [-2, 0, 2])) == [2, 0, 0]
    assert list(calls([3, -1], [0, 0], [-2, 2, 5])) == [4, 0, 0]


def test_a_term_that_is_not_finite_gives_nan():
    assert np.isnan(calls([np.inf, 1], [0.1, 0.2], [1])).all()
    assert np.isnan(calls([1, -1], [np.nan, 0.2], [1])).all()
    assert np.isnan(calls([1, -1, 1], [np.nan, np.nan, np.inf], [1])).all()
