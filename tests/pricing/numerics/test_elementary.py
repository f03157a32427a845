import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pricing._numerics import elementary, normal
from pricing._numerics.black import black_call
from pricing._numerics.elementary import exp, log
from pricing._numerics.normal import norm_cdf, norm_pdf
from testbed.markets import black
from tests.coefficients import fit


def each(function, numbers):
    return np.array([function(number) for number in numbers])


@pytest.mark.parametrize(("module", "name"), [(elementary, "_EXP"), (elementary, "_LOG"), (normal, "_TAIL")])
def test_the_coefficients_are_those_that_the_script_makes(module, name):
    assert getattr(module, name) == fit(name)[0]


def test_the_logarithm_of_two_is_split_exactly():
    with mp.workdps(50):
        high = mp.floor(mp.ln2 * 2**32) / 2**32
        expected = tuple(map(float, (high, mp.ln2 - high, 1 / mp.ln2)))
    assert expected == (elementary._LN2_HIGH, elementary._LN2_LOW, elementary._PER_LN2)


def test_exp_and_log_are_right_to_the_last_place_or_two():
    x = np.concatenate([np.linspace(-707, 708, 3001), np.random.default_rng(0).normal(size=3000)])
    assert_allclose(each(exp, x), np.exp(x), rtol=4.5e-16)
    for positive in (np.exp(x), 1 + x * 1e-9):
        assert_allclose(each(log, positive), np.log(positive), rtol=4.5e-16)


def test_the_normal_law_keeps_its_relative_accuracy_in_the_tail():
    x = np.linspace(-37, 9, 4001)
    assert (np.abs(each(norm_cdf, x) / stats.norm.cdf(x) - 1) < 1e-15 * (1 + x * x)).all()
    assert_allclose(each(norm_pdf, x), stats.norm.pdf(x), rtol=1e-15)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (exp, [0, 0, 1, np.inf, np.inf, np.nan]),
        (log, [np.nan, np.nan, -np.inf, np.log(1e300), np.inf, np.nan]),
        (norm_cdf, [0, 0, 0.5, 1, 1, np.nan]),
    ],
)
def test_the_ends_of_the_range(function, expected):
    assert_array_equal(each(function, [-np.inf, -1e300, 0.0, 1e300, np.inf, np.nan]), expected)


@pytest.mark.parametrize("deviation", [0.0, 0.3, 2.5])
def test_black_takes_any_signs(deviation):
    for forward, strike in np.mgrid[-100:101:50, -100:101:25].reshape(2, -1).T.astype(float):
        expected = black(forward, strike, deviation)
        assert_allclose(black_call(forward, strike, deviation), expected, atol=1e-13)
