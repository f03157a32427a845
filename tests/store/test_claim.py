"""Creating and replacing a store can be cut short at any step, and touches nothing that is not ours."""

import itertools
import json
import shutil
import uuid
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import store
from store._format import claim
from store._format.blocks import Blocks
from store._format.claim import Claim
from store._format.files import locate
from store._format.layout import Layout
from store._format.writer import StoreWriter
from tests.studies import snapshot

FORMAT_1 = Path(__file__).parent.parent / "data" / "format-1.zarr"
LAYOUT = Layout(Blocks(("strike",), (2,), (2,)), ("a",))


def create(path, name="new"):
    writer, attrs = StoreWriter(path), {"store_id": uuid.uuid4().hex, "name": name}
    with writer.held():
        writer.take()
        writer.inspect(overwrite=True)
        writer.create(
            lambda _, side: LAYOUT.metadata({"strike": ("strike", np.arange(2.0))}, attrs, side=side)
        )


def fill(path):
    writer = StoreWriter(path, key="zarr.json")
    with writer.held():
        writer.take()
        writer.write_block(0, {"price": np.ones((1, 2)), "status": np.ones((1, 2))}, [], [])


class Killed(BaseException):
    pass


def test_a_replacement_cut_at_any_step_leaves_the_old_store_or_the_new(tmp_path, monkeypatch):
    path, seen = tmp_path / "out.zarr", set()
    create(path, "old")
    count = len(snapshot(path))
    for last in itertools.count():
        fill(path)
        steps = itertools.count()

        def mortal(action, steps=steps, last=last):
            def step(*arguments):
                if next(steps) >= last * (1 + last // 6):
                    raise Killed
                action(*arguments)

            return step

        with monkeypatch.context() as patch:
            patch.setattr(Claim, "_move", mortal(Claim._move))
            patch.setattr(Claim, "_remove", mortal(Claim._remove))
            try:
                create(path)
            except Killed:
                pass
            else:
                break
        found = xr.open_zarr(path)
        seen.add(found.attrs["name"])
        assert int(found.price.count()) == {"old": 2, "new": 0}[found.attrs["name"]]
        create(path, "old")
        assert len(snapshot(path)) == count
    assert seen == {"old", "new"}


def test_a_lock_left_behind_does_not_make_later_files_ours(tmp_path):
    (tmp_path / "ledger").mkdir()
    (tmp_path / "ledger/basket-sweep.lock").touch()
    (tmp_path / "price").mkdir()
    (tmp_path / "price/0").write_text("precious")
    (tmp_path / "thesis.tex").write_text("precious")
    before = snapshot(tmp_path)
    for overwrite in (False, True):
        with pytest.raises(store.StoreError, match="not a basket-sweep store: it holds price"):
            StoreWriter(tmp_path).inspect(overwrite)
    assert snapshot(tmp_path) == before


def test_files_that_a_user_put_inside_our_folders_outlive_the_store(tmp_path):
    create(tmp_path)
    fill(tmp_path)
    mine = [tmp_path / "price/notes.txt", tmp_path / "ledger/2026.csv"]
    for file in mine:
        file.write_text("precious")
    create(tmp_path)
    assert all(file.exists() for file in mine)
    assert not (tmp_path / "price/c.0.0").exists()


@pytest.mark.parametrize("root", [None, b"", b'{"zarr_for', b"{}"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_store_with_a_damaged_root_is_no_free_place_but_can_be_overwritten(tmp_path, root, version):
    path, fresh = tmp_path / "out.zarr", tmp_path / "fresh.zarr"
    if version == 1:
        shutil.copytree(FORMAT_1, path)
        (path / "ledger/basket-sweep.run").touch()
    else:
        create(path, "old")
        fill(path)
    (path / "zarr.json").unlink() if root is None else (path / "zarr.json").write_bytes(root)
    with pytest.raises(store.StoreError, match="zarr.json"):
        store.open(path)
    if version == 1:
        with pytest.raises(store.StoreError, match="has results but no readable zarr.json.*--overwrite"):
            StoreWriter(path).inspect()
    else:
        assert StoreWriter(path).inspect().attrs["name"] == "old"
    create(path)
    create(fresh)
    assert store.open(path).price.isnull().all()
    assert len(snapshot(path)) == len(snapshot(fresh))


def test_chunks_reach_the_disk_before_their_record_appears(tmp_path, monkeypatch):
    create(tmp_path)
    synced, sync = [], claim._sync

    def watched(descriptor):
        if not any(tmp_path.glob("ledger/*/done/*/0.json")):
            synced.append(claim.os.fstat(descriptor).st_ino)
        sync(descriptor)

    monkeypatch.setattr(claim, "_sync", watched)
    fill(tmp_path)
    needed = ["price", "price/c.0.0", "status", "status/c.0.0"]
    assert {(tmp_path / key).stat().st_ino for key in needed} <= set(synced)


def test_a_later_format_is_refused(tmp_path):
    create(tmp_path)
    root = json.loads((tmp_path / "zarr.json").read_text())
    root["attributes"]["format_version"] = 3
    (tmp_path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(store.StoreError, match="format version 3.*upgrade"):
        store.open(tmp_path)
    with pytest.raises(store.StoreError, match="upgrade"):
        create(tmp_path)


@pytest.mark.parametrize(
    "url", ["s3://bucket/ann@desk/run.zarr", "abfs://container@account.dfs.core.windows.net/run.zarr"]
)
def test_an_at_sign_that_is_no_credential_is_taken(url):
    assert locate(url) == url


@pytest.mark.parametrize(
    "url",
    [
        "s3://key:hunter2@bucket/run.zarr",
        "s3://key:hunter2/more@bucket/run.zarr",
        "https://hunter2@host/run.zarr",
        "abfs://container:hunter2@account/run.zarr",
        "simplecache::s3://key:hunter2@bucket/run.zarr",
        "https://host/run.zarr?signature=hunter2",
    ],
)
def test_a_url_with_credentials_is_refused_without_repeating_them(url):
    with pytest.raises(store.StoreError, match="no credentials") as refusal:
        locate(url)
    assert "hunter2" not in str(refusal.value)
