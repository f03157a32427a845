"""Growing a study from an old store."""

import dataclasses
import logging
import re

import pytest

from pricing._methods.boundary import ebs
from pricing._registry import lookup
from sweep import StudyError
from sweep._engine.planning import plan
from tests.studies import assert_same_results, generated, small, snapshot

OLD = generated(grid={"n_assets": [2, 3]})  # 8 scenarios x 2 methods
LADDERS = [{"name": "a", "strike": [10, 20]}, {"name": "b", "strike": [30], "n_assets": 3}]


@pytest.fixture
def grow(run, tmp_path, caplog):
    """Check that reuse gives the store of a fresh run, and return how many prices it computed and reused."""

    def grow(old, new, meanwhile=lambda path: None):
        path = tmp_path / "old.zarr"
        run(old, path)
        meanwhile(path)
        before = snapshot(path)
        with caplog.at_level(logging.INFO, "sweep"):
            grown = run(new, reuse=path)
        counts = re.findall(r"Computed (\d+) prices? and reused (\d+)", caplog.text)[-1]
        assert snapshot(path) == before
        assert_same_results(grown, run(new))
        return tuple(map(int, counts))

    return grow


@pytest.mark.parametrize(
    ("new", "counts"),
    [
        (OLD, (0, 16)),
        (generated(grid={"strike": [30, 20, 10], "n_assets": [4, 3, 2]}), (20, 16)),
        (OLD | {"methods": ["sob", {"name": "ebs", "label": "renamed"}]}, (8, 8)),
        (generated(grid={"n_assets": [2], "kind": ["put", "call"], "rate": [0.05, 0.0]}), (24, 8)),
        (generated({"n_assets": 2}, {"strike": None}, cases=LADDERS), (4, 8)),
        (generated({"dividend": 0.01}, {"n_assets": [2, 3]}), (16, 0)),
        (generated({"kind": "put"}, {"n_assets": [2, 3]}), (16, 0)),
        (generated(grid={"n_assets": [2, 3], "strike": [10 + 1e-9]}), (8, 0)),
        (OLD | {"reference": {"tolerance": 1e-5}}, (0, 16)),
        (OLD | {"seed": 1}, (16, 0)),
        (OLD | {"greeks": ["rho"]}, (16, 0)),
    ],
)
def test_only_equal_cells_are_reused(grow, new, counts):
    assert grow(OLD, new) == counts


def test_reuse_across_many_blocks_of_other_shapes(grow, monkeypatch):
    monkeypatch.setattr(plan, "MAX_PRICES", 6)
    old = small(grid={"strike": None, "moneyness": [-1, 0, 1, 2], "kind": ["call", "put"]})
    grid = {"kind": ["put"], "moneyness": [2, 0.5, -1, 1, 0], "correlation": [0.5, 0.2, 0.0]}
    assert grow(old, old | {"grid": grid}) == (14, 16)


def test_a_larger_sample_keeps_the_draws_it_had(grow):
    old, new = (small({"rate": None}, sample={"n": n, "rate": [0, 0.1]}) for n in (3, 5))
    assert grow(old, new) == (16, 24)


def test_other_settings_are_not_reused(grow):
    old, new = (small(methods=[{"name": "mc", "paths": paths}]) for paths in (1000, 2000))
    assert grow(old, new) == (4, 0)


def test_another_version_of_a_method_is_not_reused(grow, monkeypatch, request):
    def upgrade(path):
        monkeypatch.setattr(ebs, "METHOD", dataclasses.replace(ebs.METHOD, version=1000))
        lookup.cache_clear()

    request.addfinalizer(lookup.cache_clear)
    assert grow(OLD, OLD, upgrade) == (8, 8)


@pytest.mark.parametrize(("variable", "counts"), [("price", (8, 8)), ("reference", (0, 16))])
def test_what_a_lost_chunk_held_is_not_reused(grow, monkeypatch, variable, counts):
    monkeypatch.setattr(plan, "MAX_PRICES", 8)
    assert grow(OLD, OLD, lambda path: min(path.glob(f"{variable}/c.*")).unlink()) == counts


def test_the_old_store_cannot_be_the_new_one(run, tmp_path):
    run(OLD, tmp_path / "old.zarr")
    with pytest.raises(StudyError, match="never changed"):
        run(OLD, tmp_path / "old.zarr", reuse=tmp_path / "old.zarr", overwrite=True)
