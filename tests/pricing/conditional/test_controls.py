"""The means of the polynomial controls."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pricing._conditional.controls import _moments


@given(st.integers(1, 5), st.integers(0, 10**6))
def test_the_means_are_those_of_gauss_hermite_quadrature(n, seed):
    rng = np.random.default_rng(seed)
    loadings, amounts = 0.2 * rng.normal(size=(n, 2)), rng.normal(size=(3, 2, n))
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    z, chances = np.array(list(itertools.product(nodes, nodes))).T, np.outer(weights, weights).ravel()
    d, e = (amounts @ np.expm1(loadings @ z - 0.5 * (loadings**2).sum(axis=1, keepdims=True))).swapaxes(0, 1)
    true = np.stack([d * d, d**3, d * d * e, d**4, d**3 * e, d * d * e * e], axis=1) @ chances / (2 * np.pi)
    np.testing.assert_allclose(_moments(np.expm1(loadings @ loadings.T), amounts, 6), true, 1e-9, 1e-12)
