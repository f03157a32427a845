"""The factors that are integrated and sampled."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricing._conditional.factors import factorise
from pricing._conditional.lognormal_sum import LognormalSum
from pricing._conditional.series import MAX_LOADING
from pricing._terms.batch import Batch
from testbed.hard_markets import KINDS, hard_market


@pytest.mark.filterwarnings("ignore::pricing.InputWarning")
@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from(KINDS), st.sampled_from([1e-6, 1.0, 40.0]))
def test_they_make_up_the_covariance_to_rounding(seed, kind, scale):
    batch = Batch.of(*hard_market(kind, seed))
    f, cov = batch.forwards[0], scale * batch.covariance[0]
    main, rest, importance = factorise(LognormalSum(f, cov, np.arange(len(f))))
    np.testing.assert_allclose(np.outer(main, main) + rest @ rest.T, cov, rtol=0, atol=1e-13 * cov.max())
    assert np.abs(main).max() <= MAX_LOADING * (1 + 1e-15) and len(importance) == rest.shape[1]
