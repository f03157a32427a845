"""Sobol direction numbers come from a private file of SciPy, which may move or change."""

import numpy as np
import pytest

import pricing
from pricing._conditional import sobol


@pytest.mark.parametrize("change", ["moved", "renamed", "renumbered"])
def test_other_direction_numbers_are_refused_with_the_remedy(change, tmp_path, monkeypatch):
    polynomials, first = sobol._initial_numbers()
    if change == "renamed":
        np.savez(tmp_path / "numbers.npz", polynomials=polynomials, vinit=first)
    if change == "renumbered":
        np.savez(tmp_path / "numbers.npz", poly=polynomials, vinit=first[::-1])
    monkeypatch.setattr(sobol, "_SCIPY_FILE", tmp_path / "numbers.npz")
    sobol._table.cache_clear()
    model = pricing.GBM(spot=100, volatility=[0.2, 0.3, 0.4, 0.5], correlation=0.3)
    with pytest.raises(ImportError, match="Sobol direction numbers .* install SciPy"):
        pricing.reference(pricing.Option([1, 1, -1, -1], 0, 1.0), model)
