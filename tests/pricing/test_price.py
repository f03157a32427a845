"""`pricing.price`: its shapes, its messages, and the input that it refuses."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pricing import GBM, InputError, Option, Status, _price, price
from testbed.markets import random_market, stack

OPTION = {"weights": [1, -1], "strike": 20, "maturity": 1}
MODEL = {"correlation": 0, "spot": [100, 80], "volatility": 0.3}
INDEFINITE = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]


def priced(method="ebs", option=None, model=None, **keywords):
    return price(Option(**OPTION | (option or {})), GBM(**MODEL | (model or {})), method, **keywords)


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("weights", [], "empty"),
        ("weights", [1, np.nan], "finite"),
        ("weights", [[1, -1], [1]], "rows of one length"),
        ("strike", "20", "only numbers"),
        ("strike", None, "is missing"),
        ("strike", True, "only numbers"),
        ("strike", np.array([1j]), "only numbers"),
        ("strike", 10**400, "only numbers"),
        ("strike", np.inf, "finite"),
        ("strike", np.ones((2, 2, 2)), "leading axis"),
        ("maturity", -1, "negative"),
        ("kind", "Cal", "did you mean 'call'"),
        ("fixing_times", [0.5, 0.2], "increasing"),
        ("fixing_times", [0.5, 2], "after maturity"),
        ("fixing_times", [-0.1, 1], "negative"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_bad_option_names_its_key(key, value, reason):
    with pytest.raises(InputError, match=f"^{key}: .*{reason}"):
        priced(option={key: value})


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("spot", [100, 0], "positive"),
        ("spot", [100, 80, 60], "3 assets, but weights is for 2"),
        ("volatility", [0.3, -0.1], "negative"),
        ("volatility", [0.3, 0.2, 0.1], "3 assets, but spot is for 2"),
        ("correlation", 1.01, "between -1 and 1"),
        ("correlation", [0.5, 0.5], "matrix"),
        ("correlation", [[1, 0.5], [0.4, 1]], "symmetric"),
        ("correlation", [[0.9, 0.5], [0.5, 1]], "diagonal"),
        ("correlation", INDEFINITE, "semi-definite"),
        ("rate", np.nan, "finite"),
        ("fx", "quanta", "did you mean 'quanto'"),
    ],
)
def test_a_bad_model_names_its_key(key, value, reason):
    with pytest.raises(InputError, match=f"^{key}: .*{reason}"):
        priced(model={key: value})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "sobb"}, "method: .*did you mean 'sob'"),
        ({"method": ["sob"]}, "method: must be a name"),
        ({"method": "choi", "lamb": 3}, "lamb: .*did you mean 'lam'"),
        ({"method": "choi", "max_nodes": 2.5}, "max_nodes: must be a whole number"),
        ({"greeks": ["detla"]}, "greeks: .*did you mean 'delta'"),
        ({"greeks": True}, "greeks: must be a list"),
        ({"seed": -1}, "seed"),
        ({"seed": 0.5}, "seed"),
        ({"option": {"maturity": [1, 2]}, "model": {"rate": [0, 0, 0]}}, "rate: is for 3 markets"),
        ({"option": {"weights": [1] * 3}, "model": {"spot": 1, "correlation": -0.6}}, "3 assets cannot all"),
        ({"model": {"fx": "quanto", "fx_correlation": [0.9, -0.9]}}, "fx_correlation: .*semi-definite"),
    ],
)
def test_a_bad_call_says_what_to_mend(keywords, message):
    with pytest.raises(InputError, match=message):
        priced(**keywords)


def test_swapped_arguments_are_refused():
    with pytest.raises(InputError, match="option: must be an Option, not GBM"):
        price(GBM(**MODEL), Option(**OPTION), "ebs")


def test_an_error_tells_which_markets_are_at_fault():
    with pytest.raises(InputError) as caught:
        GBM(spot=100, volatility=0.3, correlation=[np.eye(3), INDEFINITE])
    assert caught.value.markets.tolist() == [False, True]


@pytest.mark.parametrize(
    ("option", "model", "shape"),
    [
        ({}, {}, ()),
        ({"strike": [20]}, {}, (1,)),
        ({"maturity": [1]}, {}, (1,)),
        ({}, {"rate": [0, 0.1, 0.2]}, (3,)),
        ({"strike": [10, 20, 30, 40]}, {"volatility": np.full((3, 2), 0.3)}, (3, 4)),
    ],
)
def test_the_result_has_the_axes_of_the_input(option, model, shape):
    result = priced("sob", option, model, greeks=["theta", "delta", "gamma_matrix"])
    assert np.shape(result.price) == np.shape(result.status) == np.shape(result.greeks["theta"]) == shape
    assert result.greeks["delta"].shape == (*shape, 2)
    assert result.greeks["gamma_matrix"].shape == (*shape, 2, 2)
    assert np.ravel(result.price)[0 if len(shape) < 2 else 1] == priced("sob").price


def test_a_missing_price_cannot_become_a_float():
    result = priced("sob", {"weights": [1, 1]})
    assert result.status is Status.NOT_APPLICABLE and np.isnan(result.price)
    with pytest.raises(ValueError, match="sob applies to: spreads"):
        float(result)
    with pytest.raises(TypeError, match="2 prices"):
        float(priced(option={"strike": [10, 20]}))


def test_the_seed_chooses_the_paths():
    first, again, other = (priced("mc", paths=1000, seed=seed).price for seed in (1, np.int64(1), 2))
    assert first == again != other


def test_blocks_change_nothing(monkeypatch):
    contract = stack([random_market(seed, 2, 1) for seed in range(5)]).contract()
    whole = price(*contract, "sob", greeks=["delta"])
    monkeypatch.setattr(_price, "BLOCK", 2 * 3**2)
    parts = price(*contract, "sob", greeks=["delta"])
    assert_array_equal(parts.price, whole.price)
    assert_array_equal(parts.greeks["delta"], whole.greeks["delta"])


def test_inputs_are_copied_and_can_be_replaced_and_pickled():
    spot = np.array([100.0, 80.0])
    option, model = Option(**OPTION), GBM(spot=spot, volatility=0.3, correlation=0)
    spot[0] = 1.0
    assert price(option, model, "ebs").price == priced().price
    option, model = dataclasses.replace(option, maturity=2), dataclasses.replace(model, volatility=0.1)
    expected = priced(option={"maturity": 2}, model={"volatility": 0.1}).price
    assert price(option, model, "ebs").price == expected
    assert price(*pickle.loads(pickle.dumps((option, model))), "ebs").price == expected
