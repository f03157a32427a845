"""A store that is damaged, copied, half finished or of an earlier format, and how many files it has."""

import json
import logging
import shutil
from pathlib import Path

import pytest
import xarray as xr
import zarr

import store
import sweep
from store._format.claim import Claim
from store._format.reader import StoreReader
from store._format.writer import StoreWriter
from sweep._engine import dispatch
from sweep._engine.planning import plan
from sweep._engine.pricers.resolve import resolve
from sweep._engine.provenance import attributes
from sweep._engine.work import references
from sweep._study.study_file.load import load
from tests.studies import NO_REFERENCE, assert_same_results, command, generated, small, snapshot

FORMAT_1 = Path(__file__).parents[2] / "data" / "format-1.zarr"
STUDY = generated(grid={"n_assets": [2, 3, 4], "correlation": [0.1, 0.5]})  # 6 markets, 24 prices


@pytest.fixture
def small_blocks(monkeypatch):
    """A block for each market."""
    monkeypatch.setattr(plan, "MAX_PRICES", 4)


@pytest.fixture
def small_tasks(monkeypatch):
    """A task for each market."""
    monkeypatch.setattr(dispatch, "LONGEST_TASK", 1e-9)


def interrupted(study, out, monkeypatch, after, **options):
    """Run in this process, on a disk that is full after so many saves."""
    saves, save = iter(range(after)), StoreWriter.save

    def until_full(*arguments):
        if next(saves, None) is None:
            raise OSError("the disk is full")
        return save(*arguments)

    with monkeypatch.context() as patch, pytest.raises(sweep.RunError, match="the disk is full"):
        patch.setattr(StoreWriter, "save", until_full)
        patch.setattr("sweep._engine.run.IN_PROCESS_SECONDS", 1e9)
        sweep.run(study, out, progress=False, **options)


def computed(caplog, run, *arguments, **options):
    """A run's results, and its last line."""
    with caplog.at_level(logging.INFO, "sweep"):
        return run(*arguments, **options), caplog.messages[-1]


@pytest.mark.parametrize(
    "study",
    [
        generated(grid={"n_assets": [2, 200, 5], "correlation": {"start": 0, "stop": 0.9, "num": 80_000}}),
        generated({"n_assets": 3}, cases=[{"name": str(n), "dividend": n / 1e5} for n in range(2000)]),
        generated(
            {"n_assets": 3}, {"strike": {"start": 0, "stop": 9, "num": 200_000}}, reference=NO_REFERENCE
        ),
        generated(
            grid={"n_assets": [2, 8], "correlation": {"start": 0, "stop": 0.9, "num": 120_000}},
            greeks=["delta", "gamma", "vega", "theta"],
        ),
    ],
)
def test_under_a_million_prices_take_at_most_300_files(study):
    checked = load(study)
    assert checked.n_scenarios * 2 < 10**6
    assert plan.plan(checked, resolve(checked)).files <= 300


def test_the_count_of_files_holds_and_no_piece_is_left(run, tmp_path, small_tasks):
    run(STUDY, tmp_path / "out.zarr")
    checked = load(STUDY)
    assert 0 <= plan.plan(checked, resolve(checked)).files - len(snapshot(tmp_path / "out.zarr")) <= 10
    assert not list(tmp_path.glob("out.zarr/ledger/*/pieces"))
    cluster = load("cluster")
    assert plan.plan(cluster, resolve(cluster)).files <= 50_000


def test_saved_pieces_are_shown_reused_and_not_computed_again(
    run, tmp_path, monkeypatch, small_tasks, caplog
):
    out, whole = tmp_path / "out.zarr", run(STUDY)
    monkeypatch.setattr(dispatch, "GATHER_PIECES", 2)
    interrupted(STUDY, out, monkeypatch, after=4)  # three markets, and the merger of the first two
    assert sorted(path.stem for path in out.glob("ledger/*/pieces/0/*")) == ["0-2-0", "2-3-0"]
    partial = store.open(out).load()
    assert (partial.attrs["partial"], int(partial.price.count())) == (1, 12)
    assert partial.price.equals(whole.price.where(partial.status == 1))
    for path, options in ((None, {"reuse": out}), (out, {})):
        results, line = computed(caplog, run, STUDY, path, **options)
        assert line.startswith("Computed 12 prices")
        assert_same_results(results, whole)


def test_a_damaged_piece_is_computed_again(run, tmp_path, monkeypatch, small_tasks):
    out = tmp_path / "out.zarr"
    interrupted(STUDY, out, monkeypatch, after=3)
    piece = min(out.glob("ledger/*/pieces/0/*"))
    piece.write_bytes(piece.read_bytes()[:-30])
    assert_same_results(run(STUDY, out), run(STUDY))


def test_threads_that_change_zarrs_settings_lose_no_chunk(run, tmp_path, small_blocks, small_tasks, capsys):
    study = small(
        {"rate": 0.0}, {"strike": [0.0], "correlation": [n / 20 for n in range(16)]}, reference=NO_REFERENCE
    )
    with zarr.config.set({"array.write_empty_chunks": False}):  # as another thread may, at any moment
        results = run(study, tmp_path / "out.zarr")
    assert command(capsys, "status", tmp_path / "out.zarr", "--verify").code == 0
    assert (results.effective_strike == 0).all()
    assert results.equals(xr.open_zarr(tmp_path / "out.zarr"))


@pytest.mark.parametrize("by_workers", [False, True])
def test_only_what_is_damaged_is_computed_again(run, tmp_path, small_blocks, capsys, monkeypatch, by_workers):
    monkeypatch.setattr("store._format.writer.CHECKED_BY_DRIVER", 0 if by_workers else 99)
    out = tmp_path / "out.zarr"
    first = run(STUDY, out)
    cut, lost, swapped = out / "price/c.0.0.0.0", out / "reference/c.0.0.1", out / "error/c.0.0.0.2"
    cut.write_bytes(cut.read_bytes()[:-9])
    lost.unlink()
    swapped.write_bytes((out / "error/c.0.0.0.1").read_bytes())
    next(out.glob("ledger/*/done/0/3.json")).write_text("{")
    answer = command(capsys, "status", out, "--verify")
    assert answer.code == 1
    assert all(
        name in answer.out for name in ("price/c.0.0.0.0", "reference/c.0.0.1", "error/c.0.0.0.2", "block 3")
    )
    with pytest.raises(store.StoreError, match="reference/c.0.0.1 is missing"):
        store.open(out).reference[:, 0, 1].load()
    second = run(STUDY, out)
    assert_same_results(second, first)
    assert int((second.seconds != first.seconds).any(["pricer", "strike"]).sum()) == 2
    assert command(capsys, "status", out, "--verify").code == 0


@pytest.mark.parametrize("key", ["zarr.json", "price/zarr.json", "ledger/*/root.json", "ledger/inputs/*"])
def test_lost_metadata_is_restored_without_computing(run, tmp_path, monkeypatch, key, caplog):
    monkeypatch.setattr("store._format.inputs.LONGEST", 100)
    out = tmp_path / "out.zarr"
    whole = run(small(), out)
    before = snapshot(out).keys()
    for file in out.glob(key):
        file.write_text('{"zarr_')
    results, line = computed(caplog, run, small(), out)
    assert "Nothing to do" in line
    assert results.identical(whole)
    assert not any(content == b'{"zarr_' for content in snapshot(out).values())
    assert snapshot(out).keys() == before


@pytest.mark.parametrize("older", ["format 1", "format 2"])
def test_a_half_finished_store_copied_over_another_is_refused_and_mended(
    run, tmp_path, monkeypatch, small_blocks, small_tasks, older, capsys
):
    out, half, study = tmp_path / "out.zarr", tmp_path / "half.zarr", STUDY | {"reference": NO_REFERENCE}
    shutil.copytree(FORMAT_1, out) if older == "format 1" else run(
        STUDY | {"seed": 1, "greeks": ["rho"]}, out
    )
    interrupted(study, half, monkeypatch, after=3)
    shutil.copytree(half, out, dirs_exist_ok=True)
    with pytest.raises(store.StoreError, match="copied over another"):
        store.open(out)
    assert command(capsys, "status", out).code == 1
    assert_same_results(run(study, out), run(study, half))
    assert {path.relative_to(out) for path in snapshot(out)} == {
        path.relative_to(half) for path in snapshot(half)
    }


@pytest.fixture
def old_store(tmp_path):
    """The store of format 1, as if today's methods had made it."""
    out, study = tmp_path / "old.zarr", load(FORMAT_1)
    shutil.copytree(FORMAT_1, out)
    root, attrs = json.loads((out / "zarr.json").read_text()), attributes(study, resolve(study))
    root["attributes"] |= {key: attrs[key] for key in ("study", "pricers", "versions")}
    (out / "zarr.json").write_text(json.dumps(root))
    return out


def test_a_complete_store_of_format_1_is_left_as_it_is(run, old_store):
    before = snapshot(old_store)
    assert run(old_store, old_store).attrs["format_version"] == 1
    assert before.items() <= snapshot(old_store).items()


@pytest.mark.parametrize("record", [None, {"store_id": "another"}])
def test_an_unfinished_store_of_format_1_is_carried_over(run, old_store, record):
    old, first = store.open(FORMAT_1).load(), old_store / "ledger/done/0/0.json"
    if record is None:
        first.unlink()
    else:
        first.write_text(json.dumps(json.loads(first.read_text()) | record))
        with pytest.raises(store.StoreError, match="copied over another"):
            store.open(old_store)
    new = run(old_store, old_store)
    assert (new.attrs["format_version"], new.attrs["partial"]) == (2, 0)
    assert new.status.equals(old.status.assign_coords(new.status.coords))
    xr.testing.assert_allclose(new.price.variable, old.price.variable)
    assert 0 < int((new.seconds.variable == old.seconds.variable).sum()) < int(old.seconds.count())
    assert not list(old_store.glob("*/c*")) + list(old_store.glob("ledger/done"))


def test_text_coordinates_work_in_xarray(run, tmp_path):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    run(small(cases=[{"name": "base"}, {"name": "høj", "dividend": 0.1}]), tmp_path / "out.zarr")
    for results in (
        store.open(tmp_path / "out.zarr"),
        xr.open_zarr(tmp_path / "out.zarr"),
        store.open(FORMAT_1),
    ):
        errors = abs(results.error).max([dim for dim in results.error.dims if dim not in ("pricer", "case")])
        assert set(errors.idxmin("pricer").values) <= {"ebs", "li", "sln"}
        for along in (errors.isel(case=0), errors.isel(pricer=0)):
            assert along.plot(ax=figure.add_subplot())


@pytest.mark.parametrize(
    "fault", [MemoryError(), OSError(28, "No space left"), ImportError("no memory to map")]
)
def test_a_fault_of_the_machine_is_not_the_references_failure(run, tmp_path, monkeypatch, fault):
    def broken(*_):
        raise fault

    with monkeypatch.context() as patch, pytest.raises(sweep.RunError):
        patch.setattr(references.Run, "compute", broken)
        run(small(), tmp_path / "out.zarr")
    assert (run(small(), tmp_path / "out.zarr").reference_status == 1).all()


def test_an_update_computes_what_changed_and_leaves_no_old_file(run, tmp_path, caplog):
    out, sizes = tmp_path / "out.zarr", []
    run(small(greeks=["rho"]), out)
    stale = store.open(out)
    steps = [
        (small(greeks=["rho"], methods=["sob", "ebs"]), "Computed 4 prices and reused 4 "),
        (small(grid={"strike": [10, 20, 30]}, methods=["sob", "ebs"]), "Computed 4 prices and reused 8 "),
        (small(grid={"strike": [10, 20, 30]}, methods=["sob", "ebs"]), "Nothing to do"),
    ]
    for number, (study, expected) in enumerate(steps):
        results, line = computed(caplog, run, study, out, update=True)
        assert line.startswith(expected)
        assert_same_results(results, run(study, fresh := tmp_path / f"fresh-{number}.zarr"))
        assert results.equals(xr.open_zarr(out))
        assert results.price.equals(xr.open_dataset(out, engine="zarr", consolidated=False).price)
        sizes.append(len(snapshot(out)) - len(snapshot(fresh)))
        if not number:
            with pytest.raises(store.StoreError, match="open it again"):
                stale.price.load()
    assert sizes == [0, 0, 0]


@pytest.mark.filterwarnings("ignore:The data type")
def test_an_update_never_removes_what_a_user_added(run, tmp_path):
    out = tmp_path / "out.zarr"
    attrs = run(small(), out).attrs
    with pytest.warns(UserWarning):
        xr.Dataset({"mine": ("strike", [1.0, 2.0])}, attrs=attrs).to_zarr(out, mode="a")
    assert run(small(), out).mine.values.tolist() == [1, 2]
    with pytest.raises(store.StoreError, match="also holds mine"):
        run(small({"rate": 0.01}), out, update=True)


def test_an_interrupted_update_goes_on_where_it_stopped(run, tmp_path, monkeypatch, small_tasks, caplog):
    out, new = tmp_path / "out.zarr", STUDY | {"methods": ["ebs", "sob"]}
    old = run(STUDY, out)
    interrupted(new, out, monkeypatch, after=4, update=True)
    assert run(STUDY, out).identical(old)
    results, line = computed(caplog, run, new, out, update=True)
    assert line.startswith("Computed 4 prices and reused 4 ")
    assert_same_results(results, run(new))


def test_an_update_that_is_cut_at_any_write_leaves_the_old_results_or_the_new(tmp_path, monkeypatch):
    studies = small(reference=NO_REFERENCE), small({"rate": 0.01}, {"kind": ["put"]}, reference=NO_REFERENCE)
    old, new = (
        sweep.run(study, tmp_path / f"{n}.zarr", progress=False).load() for n, study in enumerate(studies)
    )
    moments, change = [], {"_move": Claim._move, "_remove": Claim._remove}

    def watched(action):
        def step(*arguments):
            moments.append(shutil.copytree(tmp_path / "0.zarr", tmp_path / f"cut-{len(moments)}"))
            action(*arguments)

        return step

    with monkeypatch.context() as patch:
        patch.setattr("store._format.files.REQUESTS", 1)
        for name, action in change.items():
            patch.setattr(Claim, name, watched(action))
        sweep.run(studies[1], tmp_path / "0.zarr", update=True, progress=False)
    flip = next(n for n, moment in enumerate(moments) if "updates" in StoreReader(moment).attrs)
    for n in {*range(0, len(moments), 9), flip - 1, flip, len(moments) - 1}:
        for opened in (store.open, xr.open_zarr):
            assert_same_results(opened(moments[n]).load(), old if n < flip else new)
        assert_same_results(sweep.run(studies[1], moments[n], update=True, progress=False).load(), new)
        assert len(snapshot(moments[n])) == len(snapshot(tmp_path / "1.zarr"))
