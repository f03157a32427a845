"""The means of the controls, and what they gain."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pricing
from pricing._conditional import controls
from pricing._conditional.controls import Controls, Draws, LowerBound
from pricing._conditional.factors import Factors
from testbed.hard_markets import hard_market


@given(st.integers(1, 5), st.integers(0, 10**6), st.sampled_from([1.0, 0.4]), st.sampled_from([2, 3, 4]))
def test_controls_with_any_coefficients_keep_their_means_under_gauss_hermite_quadrature(
    n, seed, share, degree
):
    rng, cells = np.random.default_rng(seed), np.arange(3)
    f, main, rest = rng.normal(size=n), 0.3 * rng.normal(size=n), 0.2 * rng.normal(size=(n, 2))
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    logs = rest @ np.array(list(itertools.product(nodes, nodes))).T
    y, tempered = (np.exp(s * logs - 0.5 * s * s * (rest**2).sum(axis=1, keepdims=True)) for s in (1, share))
    draws = Draws(np.outer(weights, weights).ravel() / (2 * np.pi), y, tempered)

    bound = LowerBound(rng.random((3, n)), rng.random(3), rng.normal(size=3))
    fitted = Controls(f, Factors(main, rest, np.ones(2)), rng.normal(size=3), bound, share, degree)
    forms = fitted.forms(cells, draws)
    calls = np.abs(forms[:, 2]) + np.sin(forms[:, 1])
    fitted.fit(cells, forms, calls, np.ones(len(draws.weights)))
    fitted.fit_gradients(cells, forms, calls, np.ones(len(draws.weights)))

    estimates = fitted.remainders(cells, forms, calls, draws.weights).sum(axis=1) + fitted.means(cells)
    np.testing.assert_allclose(estimates, calls @ draws.weights, 1e-8, 1e-9)
    gradients = fitted.gradient_controls(cells, forms, draws, 1)[:, 0]
    np.testing.assert_allclose(gradients, fitted.gradient_means(cells), 1e-8, 1e-9)


@pytest.mark.filterwarnings("ignore::pricing.InputWarning")
def test_tempered_controls_cut_the_error_in_volatile_markets(monkeypatch):
    def errors():
        results = [pricing.reference(*hard_market("volatile", seed), paths=8192) for seed in range(500, 506)]
        return np.array([result.stderr for result in results])

    controlled = errors()
    monkeypatch.setattr(controls.Controls, "fit", lambda *arguments: None)
    assert np.median(errors() / controlled) > 2
