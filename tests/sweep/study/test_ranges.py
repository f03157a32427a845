"""Ranges with a step, and samples in which each asset and each pair is drawn on its own."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import sweep
from sweep._study.scenarios.box import Box
from sweep._study.study_file.load import load
from tests.studies import NO_REFERENCE, generated, small

EACH = {"start": 0.1, "stop": 0.6, "each": True}


@pytest.mark.parametrize(
    ("span", "values"),
    [
        ((0, 0.9, 0.3), [0, 0.3, 0.6, 0.9]),
        ((0, 0.8, 0.3), [0, 0.3, 0.6]),
        ((0.3, -0.3, -0.1), [0.3, 0.2, 0.1, 0, -0.1, -0.2, -0.3]),
        (("10%", "30%", "10%"), [0.1, 0.2, 0.3]),
    ],
)
def test_a_step_gives_the_values_that_a_user_would_type(span, values):
    study = load(small(grid={"correlation": dict(zip(("start", "stop", "step"), span, strict=True))}))
    assert study.axes[0].labels.tolist() == values


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ({"step": -1}, "does not lead from 1 to 9"),
        ({"step": 0}, "does not lead"),
        ({"step": 1, "num": 3}, "either num or step"),
        ({"step": 1, "log": True}, "give num instead"),
        ({"step": 1e-9}, "more than the limit"),
    ],
)
def test_a_bad_step_is_refused(span, message):
    with pytest.raises(sweep.StudyError, match=message):
        load(small(grid={"strike": {"start": 1, "stop": 9} | span}))


def test_values_from_arange_are_found_by_the_numbers_that_they_stand_for(run):
    assert np.arange(0, 0.9, 0.1)[3] != 0.3
    results = run(small(grid={"correlation": np.arange(0, 0.9, 0.1)}, reference=NO_REFERENCE))
    assert results.sel(correlation=0.3).correlation == 0.3


@given(st.integers(2, 20), st.floats(-1, 0.9), st.floats(0.05, 2), st.floats(0, 0.3), st.integers(0, 999))
def test_every_drawn_matrix_is_valid_and_within_its_range(n, low, width, floor, seed):
    high, upper = min(low + width, 1), np.triu_indices(n, 1)
    level = min(max(0, low), high)
    assume(min(1 - level, 1 + (n - 1) * level) > floor + 1e-3)
    box = Box.of({"correlation": {"start": low, "stop": high, "each": True}, "min_eigenvalue": floor}, n)
    drawn = box.at(np.clip(np.random.default_rng(seed).uniform(-0.5, 1.5, (40, box.dimensions)), 0, 1))
    matrices = np.zeros((40, n, n))
    matrices[:, *upper] = pairs = np.stack(
        [drawn[f"correlation_{i + 1}_{j + 1}"] for i, j in zip(*upper, strict=True)], 1
    )
    assert np.linalg.eigvalsh(matrices + matrices.mT + np.eye(n)).min() >= floor
    assert low - 1e-9 <= pairs.min() <= pairs.max() <= high + 1e-9


def test_a_sample_draws_each_asset_on_its_own_at_every_size(run):
    sample = {"n": 8, "volatility": EACH, "correlation": EACH, "min_eigenvalue": 0.3}
    study = generated({"volatility": None}, {"correlation": None, "n_assets": [2, 4]}, sample=sample)
    results = run(study | {"reference": NO_REFERENCE})
    assert (results.status == 1).all()
    assert len({*results.volatility_1.values, *results.volatility_4.values}) == 16
    # Two legs worth 100 and 80 today.
    a, b, rho = results.volatility_1, results.volatility_2, results.correlation_1_2
    variance = 100**2 * np.expm1(a**2) + 80**2 * np.expm1(b**2) - 2 * 8000 * np.expm1(rho * a * b)
    np.testing.assert_allclose(results.stdev.sel(n_assets=2), np.exp(0.05) * np.sqrt(variance), 1e-12)


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ({"maturity": EACH}, "a value per asset or per pair"),
        ({"volatility": EACH, "volatility_2": [0.1, 0.2]}, "remove one of them"),
        ({"volatility": EACH, "min_eigenvalue": 0.1}, "needs correlation"),
        ({"correlation": EACH, "min_eigenvalue": 0.95}, "0.9 at best"),
        ({"correlation": EACH, "min_eigenvalue": -1}, "from 0 to below 1"),
    ],
)
def test_a_bad_sample_is_refused(sample, message):
    with pytest.raises(sweep.StudyError, match=message):
        load(small({"volatility": None}, {"correlation": None}, sample={"n": 4} | sample))
