"""Creating and replacing a store can be cut short at any step."""

import itertools
import json

import numpy as np
import pytest

import store
from store._blocks import Blocks
from store._chunks import Chunks
from store._claim import Claim
from store._files import Files
from store._layout import Layout


def create(path, store_id):
    layout = Layout(Blocks(("strike",), (2,), (2,)), ("a",))
    claim = Claim(path)
    with claim.held():
        claim.announce()
        claim.create(layout.metadata({"strike": ("strike", np.arange(2.0))}, {"store_id": store_id}))


class Killed(BaseException):
    pass


def test_a_replacement_cut_at_any_step_leaves_a_place_that_the_next_run_can_take(tmp_path, monkeypatch):
    path = tmp_path / "out.zarr"
    create(path, "old")
    for last in itertools.count(step=3):
        Chunks(path, writable=True).write(0, {"price": np.ones((1, 2)), "status": np.ones((1, 2))}, [], [])
        steps = itertools.count()

        def mortal(action, steps=steps, last=last):
            def step(*arguments):
                if next(steps) >= last:
                    raise Killed
                action(*arguments)

            return step

        with monkeypatch.context() as patch:
            patch.setattr(Files, "write", mortal(Files.write))
            patch.setattr(Files, "remove", mortal(Files.remove))
            try:
                create(path, "cut")
            except Killed:
                pass
            else:
                break
        create(path, "new")
        fresh = store.open(path)
        assert fresh.attrs["partial"] == 1
        assert fresh.price.isnull().all()
    assert last > 30


def test_results_without_their_root_are_not_taken_for_a_free_place(tmp_path):
    create(tmp_path / "out.zarr", "old")
    Chunks(tmp_path / "out.zarr", writable=True).write(0, {"price": np.ones((1, 2))}, [], [])
    (tmp_path / "out.zarr/zarr.json").unlink()
    with pytest.raises(store.StoreError, match="has results but no zarr.json"):
        Claim(tmp_path / "out.zarr").inspect()


def test_a_later_format_is_refused(tmp_path):
    create(tmp_path / "out.zarr", "old")
    root = json.loads((tmp_path / "out.zarr/zarr.json").read_text())
    root["attributes"]["format_version"] = 2
    (tmp_path / "out.zarr/zarr.json").write_text(json.dumps(root))
    with pytest.raises(store.StoreError, match="format version 2.*upgrade"):
        store.open(tmp_path / "out.zarr")
