"""An open dataset gives its own store's values, or an error."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import store
import sweep
from store._format.reader import StoreReader
from store._format.writer import StoreWriter
from tests.studies import NO_REFERENCE, command, small, snapshot

DATA = Path(__file__).parent.parent / "data"
pytestmark = pytest.mark.filterwarnings(
    "ignore:The data type", "ignore:Consolidated metadata", "ignore:Object at"
)


def go(out, rate=0.05, **options):
    return sweep.run(small({"rate": rate}, reference=NO_REFERENCE), out, progress=False, **options)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    out = tmp_path_factory.mktemp("made") / "out.zarr"
    sweep.run(small(greeks=["rho"]), out, progress=False)
    return out


@pytest.fixture
def out(made, tmp_path):
    return shutil.copytree(made, tmp_path / "out.zarr")


@pytest.mark.parametrize("kind", ["format 1", "format 2", "no ledger"])
@pytest.mark.parametrize("anew", [False, True])
def test_a_dataset_outlives_its_store_without_another_studys_prices(out, kind, anew):
    if kind == "format 1":
        shutil.rmtree(out)
        shutil.copytree(DATA / "format-1.zarr", out)
    elif kind == "no ledger":
        shutil.rmtree(out / "ledger")
    stale = store.open(out)
    stale.status.compute()  # which reads the records
    if anew:
        shutil.rmtree(out)
    for rate in (0.01,) if anew else (0.01, 0.02):
        go(out, rate, update=True)
    for ask in (lambda: stale.price.compute(), lambda: store.summary(stale), lambda: StoreReader.of(stale)):
        with pytest.raises(store.StoreError, match="open it again"):
            ask()


@pytest.fixture
def unfinished(tmp_path, monkeypatch):
    """A store with one of its two markets saved."""
    out, save = tmp_path / "unfinished.zarr", StoreWriter.save

    def only_the_first(writer, span, pieces):
        if span.start:
            raise OSError("the disk is full")
        return save(writer, span, pieces)

    with monkeypatch.context() as patch, pytest.raises(sweep.RunError):
        patch.setattr("sweep._engine.dispatch.LONGEST_TASK", 1e-9)
        patch.setattr(StoreWriter, "save", only_the_first)
        go(out)
    return out


def test_what_was_pending_stays_so_while_a_run_goes_on(unfinished):
    early = store.open(unfinished)
    price, sent = early.price.compute(), pickle.loads(pickle.dumps(early))
    whole = go(unfinished).load()
    for dataset in (early, sent):
        assert (dataset.status == 1).equals(price.notnull())
        assert dataset.price.equals(whole.price.where(whole.correlation == 0))


def test_a_lost_piece_is_no_value(unfinished):
    opened = store.open(unfinished)
    next(unfinished.glob("ledger/*/pieces/0/*")).write_bytes(b"")
    with pytest.raises(store.StoreError, match="unfinished block 0 are lost"):
        opened.price.compute()


def test_a_block_that_has_lost_its_record_is_pending(out):
    next(out.glob("ledger/*/done/0/0.json")).unlink()
    (out / "price/c.0.0.0").unlink()
    opened = store.open(out)
    assert (opened.attrs["partial"], opened.status.any().compute()) == (1, False)


@pytest.mark.parametrize("name", ["price", "status", "reference", "error", "forward", "rho", "rho_error"])
def test_a_lost_chunk_is_no_value_without_the_ledger(out, name):
    shutil.rmtree(out / "ledger")
    assert store.open(out).equals(xr.open_zarr(out))
    next(out.glob(f"{name}/c.*")).unlink()
    with pytest.raises(store.StoreError, match=f"{name} has lost a chunk"):
        store.open(out)[name].compute()


def test_a_repair_leaves_no_chunk_of_a_variable_that_is_now_empty(tmp_path, capsys):
    out, switch = tmp_path / "out.zarr", tmp_path / "broken"

    def fickle(option, model):
        if switch.exists():
            raise ValueError("no price today")
        return 1.0

    study = small(methods=[fickle], reference=NO_REFERENCE)
    sweep.run(study, out, progress=False)
    switch.touch()
    (out / "seconds/c.0.0.0").write_bytes(b"damaged")
    repaired = sweep.run(study, out, progress=False).load()
    assert (repaired.status == 3).all()
    for dataset in (repaired, xr.open_zarr(out)):
        assert dataset.price.isnull().all()
        assert dataset.seconds.isnull().all()
    assert command(capsys, "status", out, "--verify").code == 0


def test_a_chunk_that_no_record_lists_is_damage(tmp_path, capsys):
    go(tmp_path)
    shutil.copy(tmp_path / "price/c.0.0.0", tmp_path / "error/c.0.0.0")  # as release 1.1 left after a repair
    assert store.open(tmp_path).error.isnull().all()
    assert "error/c.0.0.0" in command(capsys, "status", tmp_path, "--verify").out
    go(tmp_path)
    assert xr.open_zarr(tmp_path).error.isnull().all()


@pytest.mark.parametrize("ledger", [True, False])
def test_a_users_variable_is_read_and_never_removed(out, ledger):
    if not ledger:
        shutil.rmtree(out / "ledger")
    plain = xr.open_zarr(out).load()
    plain.assign(mine=plain.price.copy(data=2 * plain.price.values)).to_zarr(out, mode="a")
    opened, before = store.open(out), snapshot(out)
    np.testing.assert_array_equal(opened.mine, 2 * opened.price)
    for option in ("overwrite", "update"):
        with pytest.raises(store.StoreError, match="also holds mine"):
            go(out, **{option: True})
    assert all(path.read_bytes() == content for path, content in before.items() if "ledger" not in path.parts)


def test_attributes_that_xarray_wiped_by_appending_can_be_restored(tmp_path):
    out = tmp_path / "out.zarr"
    before = go(out).load()
    xr.Dataset({"mine": ("x", [1.0, 2.0])}).to_zarr(out, mode="a")
    for attempt in (store.open, go, lambda path: go(path, overwrite=True)):
        with pytest.raises(store.StoreError, match=r"xarray appends.*Move zarr\.json away"):
            attempt(out)
    (out / "zarr.json").unlink()
    assert go(out).identical(before)
    assert xr.open_zarr(out, consolidated=False).mine.values.tolist() == [1, 2]


def test_a_copy_made_by_xarray_is_read_and_can_be_overwritten(out, tmp_path):
    whole = store.open(out).load()
    whole.drop_encoding().chunk(strike=1).to_zarr(tmp_path / "copy.zarr")
    assert store.open(tmp_path / "copy.zarr").equals(whole)
    assert go(tmp_path / "copy.zarr", overwrite=True).price.notnull().all()


@pytest.mark.parametrize("name", ["a::b.zarr", "zip::run.zarr", "run[1]*?.zarr", "run #2 %20.zarr"])
def test_a_local_name_is_taken_literally(tmp_path, name, capsys):
    assert go(tmp_path / name).price.notnull().all()
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert command(capsys, "report", tmp_path / name, "--out", tmp_path / "report.html").code == 0
