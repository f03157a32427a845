"""Every column of the papers' lognormal tables."""

import numpy as np
import pytest

import pricing
from pricing._registry import lookup
from testbed.published import LOGNORMAL, TABLES, contract

FOURIER = {"ecf", "caldana_lower", "caldana_ag"}
COLUMNS = [(name, method) for name in LOGNORMAL for method in TABLES[name]["methods"]]
BOUNDS = [method for method in pricing.METHODS if lookup(method).bound]


@pytest.mark.parametrize(
    ("name", "method"), [(n, m) for n, m in COLUMNS if "recomputed" in TABLES[n]["methods"][m]]
)
def test_recomputed_column(name, method):
    expected = TABLES[name]["methods"][method]["recomputed"]
    tolerance = 2e-4 if method in FOURIER else 2e-6
    assert pricing.price(*contract(name), method).price == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("name", "method"), [(n, m) for n, m in COLUMNS if TABLES[n]["methods"][m]["reproduces"]]
)
def test_printed_column(name, method):
    expected, last_digit = TABLES[name]["methods"][method]["printed"], 10.0 ** -TABLES[name]["digits"]
    assert pricing.price(*contract(name), method).price == pytest.approx(expected, abs=1.6 * last_digit)


@pytest.mark.parametrize("name", LOGNORMAL)
def test_bounds_hold_against_the_true_price(name):
    truth, slack = np.array(TABLES[name]["true_price"]), 3 * np.array(TABLES[name]["true_uncertainty"])
    for method in BOUNDS:
        result = pricing.price(*contract(name), method)
        if (result.status == pricing.Status.NOT_APPLICABLE).all():
            parameters = TABLES[name]["parameters"]
            asian = "n_fixings" in parameters and lookup(method).applies_to.startswith("European")
            assert asian or (method == "clb" and len(parameters["weights"]) > 2), method
        else:
            assert (
                (result.price - truth) * {"lower": 1, "upper": -1}[lookup(method).bound] <= slack
            ).all(), method


@pytest.mark.parametrize("name", LOGNORMAL)
def test_choi_converges_to_the_true_price(name):
    # An Asian has 60 to 120 factors, and the budget reaches only the first dozen.
    tolerance = 5e-5 if "n_fixings" in TABLES[name]["parameters"] else 1e-6
    price = pricing.price(*contract(name), "choi", lam=40).price
    assert price == pytest.approx(TABLES[name]["true_price"], abs=tolerance)
