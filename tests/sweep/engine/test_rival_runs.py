"""A run is suspended at one of its storage operations while others finish, and then goes on.

By default it is suspended at a seeded sample of them. ``SUSPEND=kinds`` takes the first and last of every
kind of operation, and ``SUSPEND=all`` each one.
"""

import contextlib
import errno
import fcntl
import itertools
import os
import random
import re
import sys
import uuid
from types import SimpleNamespace

import pytest
import s3fs
import xarray as xr

import store
import sweep
from store._format.layout import Layout
from store._format.reader import StoreReader
from tests.studies import NO_REFERENCE, assert_same_results, small

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds the lock in /proc")

SUSPEND = os.environ.get("SUSPEND", "sample")
FEW = ("price", "seconds", "effective_strike", "reference_status", "status")
STUDIES = {
    name: small({"rate": rate}, methods=["ebs"], reference=NO_REFERENCE, name=name)
    for name, rate in (("old", 0.0), ("early", 0.01), ("late", 0.02), ("last", 0.03))
}
TRUE = {}  # the results of each, from an undisturbed run
UPDATE, OVERWRITE = {"update": True}, {"overwrite": True}
RACES = {  # the store at first, the suspended run, and the runs that finish meanwhile
    "two new studies": (None, ("early", {}), [("late", OVERWRITE)]),
    "one study twice": (None, ("early", {}), [("early", {})]),
    "an update against two": ("old", ("early", UPDATE), [("late", UPDATE), ("last", UPDATE)]),
    "one update twice": ("old", ("early", UPDATE), [("early", UPDATE)]),
    "an overwrite against an update": ("old", ("early", OVERWRITE), [("late", UPDATE)]),
}


def go(name, out, options=None):
    return sweep.run(STUDIES[name], out, progress=False, **options or {})


def failing_with(code, flock=fcntl.flock):
    """`flock` as it is where stores lie on a file system without it. The compile cache keeps its locks."""

    def refused(descriptor, operation):
        if os.readlink(f"/proc/self/fd/{descriptor}").endswith("ledger/basket-sweep.lock"):
            raise OSError(code, os.strerror(code))
        return flock(descriptor, operation)

    return refused


class Watch:
    """Calls `action(operation)` before each storage operation but those that it makes itself."""

    action, busy = None, False

    def __call__(self, *operation):
        if self.action and not self.busy:
            self.busy = True
            try:
                self.action(" ".join(operation))
            finally:
                self.busy = False


ON_DISK = Watch()


def audit(event, arguments):
    if ON_DISK.action and (event == "open" or event.startswith("os.")):
        paths = [str(each).partition("/race-")[2] for each in arguments if "/race-" in str(each)]
        if paths:
            ON_DISK(event, *paths)


@pytest.fixture(scope="module")
def audited():
    sys.addaudithook(audit)  # it cannot be removed, and is idle without an action


@pytest.fixture(autouse=True)
def few_operations(monkeypatch):
    """Small stores, written in pieces, one request at a time, on a file system without locks."""
    variables = Layout.variables
    monkeypatch.setattr(Layout, "variables", lambda self: {name: variables(self)[name] for name in FEW})
    monkeypatch.setattr("store._format.files.REQUESTS", 1)
    monkeypatch.setattr("sweep._engine.dispatch.LONGEST_TASK", 1e-9)
    monkeypatch.setattr("sweep._engine.run.IN_PROCESS_SECONDS", 1e9)
    for name in STUDIES.keys() - TRUE.keys():
        TRUE[name] = go(name, f"memory://{uuid.uuid4().hex}").load()
    monkeypatch.setattr(fcntl, "flock", failing_with(errno.ENOLCK))


@pytest.fixture(params=["disk", "s3"])
def storage(request, tmp_path, monkeypatch):
    """A source of new paths, and the watch on them."""
    if request.param == "disk":
        request.getfixturevalue("audited")
        watch, folder = ON_DISK, tmp_path
    else:
        watch, folder = Watch(), request.getfixturevalue("bucket")
        monkeypatch.setattr(request.getfixturevalue("s3_mock"), "refusal", watch)
    yield (f"{folder}/race-{uuid.uuid4().hex}" for _ in itertools.count()), watch
    watch.action = None


def moments(operations, seed, on_s3):
    """At which of a run's operations to suspend it. Before its first, it is simply the later run."""
    kinds = {}
    for number, operation in list(enumerate(operations))[1:]:
        kind = re.sub(rf"[0-9a-f]{{32}}|{'|'.join(FEW)}|pricer|strike|correlation", "*", operation)
        kinds.setdefault(kind, []).append(number)
    if SUSPEND == "all":
        return range(1, len(operations))
    if SUSPEND == "kinds":
        return sorted({number for numbers in kinds.values() for number in (numbers[0], numbers[-1])})
    changes = [each for kind, each in kinds.items() if kind.startswith(("os.rename", "PUT", "DELETE"))]
    rng = random.Random(seed)
    return [rng.choice(numbers) for numbers in rng.sample(changes, 1 if on_s3 else 4)]


def assert_own_results(dataset):
    true = TRUE[dataset.attrs["name"]]
    assert dataset.price.equals(true.price.where(dataset.status != 0))
    assert dataset.attrs["partial"] or dataset.status.equals(true.status)


@pytest.mark.parametrize("race", RACES)
def test_a_suspended_run_spoils_nothing_that_others_finish(storage, race):
    (paths, watch), (first, (name, options), others) = storage, RACES[race]

    def suspended(action):
        out = next(paths)
        if first:
            go(first, out)
        watch.action = lambda operation: action(out, operation)
        with contextlib.suppress(sweep.RunError, store.StoreError):
            assert go(name, out, options).attrs["name"] == name
        watch.action = None
        return out

    operations = []
    on_s3 = suspended(lambda _, operation: operations.append(operation)).startswith("s3")
    for moment in moments(operations, race, on_s3):
        count, readers, finished = itertools.count(), [], []

        def rivals(out, _, count=count, moment=moment, readers=readers, finished=finished):
            if next(count) == moment:
                with contextlib.suppress(store.StoreError):
                    readers.append(store.open(out))
                finished.extend([go(name, out, options) for name, options in others][-1:])

        out = suspended(rivals)
        assert finished, operations[moment]
        found = StoreReader(out).progress(verify=True)
        assert (found.done.all(), found.damaged) == (True, []), operations[moment]
        for dataset in (finished[0], xr.open_zarr(out)):
            assert_same_results(dataset.load(), TRUE[others[-1][0]])
        for dataset in readers:
            try:
                assert_own_results(dataset.load())
            except store.StoreError as error:
                assert "open it again" in str(error), operations[moment]


def test_a_reader_that_is_suspended_over_two_updates_mixes_nothing(storage):
    paths, watch = storage
    operations, out = [], next(paths)
    go("old", out)
    watch.action = operations.append
    store.open(out).load(scheduler="sync")
    some = random.Random(0).sample(range(len(operations)), 1 if out.startswith("s3") else 6)
    for moment in some if SUSPEND == "sample" else range(len(operations)):
        watch.action, count, out = None, itertools.count(), next(paths)
        go("old", out)

        def updates(_, count=count, moment=moment, out=out):
            if next(count) == moment:
                go("late", out, UPDATE)
                go("last", out, UPDATE)

        watch.action = updates
        try:
            assert_own_results(store.open(out).load(scheduler="sync"))
        except store.StoreError as error:
            assert "open it again" in str(error), operations[moment]


@pytest.mark.parametrize("location", ["disk", "s3"])
def test_a_run_that_waited_for_its_cluster_looks_again(request, tmp_path, location, client, monkeypatch):
    from sweep._engine.executors import cluster

    out = f"{tmp_path if location == 'disk' else request.getfixturevalue('bucket')}/out.zarr"
    connect = cluster.connect
    monkeypatch.setattr(cluster, "connect", lambda *choice: (go("late", out), connect(*choice))[1])
    with pytest.raises(sweep.RunError, match="another run took over"):
        go("early", out, {"client": client})
    assert_same_results(store.open(out).load(), TRUE["late"])


@pytest.fixture
def no_waiting(monkeypatch):
    monkeypatch.setattr("botocore.retryhandler.random", SimpleNamespace(random=lambda: 1e-4))


@pytest.mark.parametrize("when", ["refusal", "failure"])
def test_an_object_store_that_often_answers_503_or_500_loses_nothing(
    bucket, s3_mock, monkeypatch, no_waiting, when
):
    answers, out = itertools.cycle([503, *[None] * 5, 500, *[None] * 6]), f"{bucket}/out.zarr"
    monkeypatch.setattr(s3_mock, when, lambda method, key: next(answers))
    for name, options in (("old", {}), ("late", UPDATE)):
        assert_same_results(go(name, out, options).load(), TRUE[name])
    assert not StoreReader(out).progress(verify=True).damaged


def test_an_object_store_that_fails_for_good_stops_the_run_and_keeps_the_old_results(
    bucket, s3_mock, monkeypatch, no_waiting
):
    out = f"{bucket}/out.zarr"
    go("old", out)
    for method, key in (
        ("GET", "/zarr.json"),
        ("GET", "price/c.0"),
        ("PUT", "/done/"),
        ("PUT", "zarr/zarr.json"),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(
                s3_mock,
                "refusal",
                lambda m, k, method=method, key=key: 500 if m == method and key in k else None,
            )
            with pytest.raises(sweep.RunError, match="InternalError"):
                sweep.run(STUDIES["old"] | {"name": "renamed"}, out, update=True, progress=False)
        assert_same_results(store.open(out).load(), TRUE["old"])


def test_an_object_store_without_conditional_deletes_is_still_written(bucket, monkeypatch):
    call = s3fs.S3FileSystem.call_s3

    def unconditional(fs, method, **request):
        if "IfMatch" in request:
            raise OSError(errno.ENOSYS, "NotImplemented")  # as s3fs reports a 501
        return call(fs, method, **request)

    monkeypatch.setattr(s3fs.S3FileSystem, "call_s3", unconditional)
    for name, options in (("old", {}), ("late", UPDATE)):
        assert_same_results(go(name, f"{bucket}/out.zarr", options).load(), TRUE[name])


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_without_locks_a_killed_run_blocks_no_other(tmp_path, monkeypatch, code):
    monkeypatch.setattr(fcntl, "flock", failing_with(code))
    (tmp_path / "ledger/basket-sweep.drafts/0123").mkdir(parents=True)
    (tmp_path / "ledger/basket-sweep.lock").write_text("4711\nanother-host\n")
    assert_same_results(go("old", tmp_path).load(), TRUE["old"])
    assert not (tmp_path / "ledger/basket-sweep.drafts").exists()
