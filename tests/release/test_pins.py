"""A number moves only with its version."""

from dataclasses import dataclass

import grimp
import numpy as np
import pytest

import pricing
from pricing._fields import per_asset
from pricing._registry import FAMILIES
from tests import pins


@pytest.mark.parametrize("name", pins.NAMES)
def test_the_numbers_are_those_of_their_version(name, request):
    expected = pins.recorded(name).get(pins.version(name))
    assert expected, f"record this version with: python -m tests.pins {name}"
    assert any(value is not None for values in expected.values() for value in values)
    found = pins.measured(
        name, **({"client": request.getfixturevalue("client")} if name == "scenarios" else {})
    )
    assert not found.keys() - expected.keys(), f"record the new rows with: python -m tests.pins {name}"
    for key, values in found.items():
        # Processors differ in the last bits of a price, and differencing magnifies that.
        tolerance = 1e-6 if key.endswith(pins.GREEKS) else 1e-9
        np.testing.assert_allclose(values, np.array(expected[key], float), tolerance, tolerance, err_msg=key)


def test_a_method_that_runs_the_references_code_takes_in_its_version():
    graph = grimp.build_graph("pricing", cache_dir=None)
    users = [
        name
        for name, family in FAMILIES.items()
        if any(
            module.startswith("pricing._reference.")
            for module in graph.find_upstream_modules(f"pricing._methods.{family}.{name}")
        )
    ]
    assert {"auto", "mc"} <= set(users)
    assert [name for name in users if not pins.version(name).endswith(f".{pins.version('reference')}")] == []


def test_a_new_parameter_enters_the_seed_only_when_it_is_set():
    @dataclass(frozen=True, eq=False, kw_only=True)
    class GBM(pricing.GBM):
        added: float = per_asset(0.5)

    option, released = pins.CONTRACTS["two assets"]

    def sampled(model):
        return [
            pricing.price(option, model, "mc").price,
            pricing.reference(option, model, "plain", paths=512).price,
        ]

    np.testing.assert_array_equal(sampled(GBM(**pins.TWO)), sampled(released))
    assert (np.array(sampled(GBM(**pins.TWO, added=[0.5, 0.6]))) != sampled(released)).all()
