"""Real processes are killed, interrupted and starved. Each store must end as an undisturbed one."""

import multiprocessing
import os
import random
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import store
import sweep
from pricing import Status
from pricing._reference.run import Run
from testbed.processes import SWEEP, Processes, alive, finished, markets_saved, wait_until
from tests.studies import assert_same_results, command, generated, save, small

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and limits")

# A method that lets only so many markets pass, so that a test decides when a run is "mid-task".
GATE = """
import pathlib, time

def gate(option, model, folder):
    folder = pathlib.Path(folder)
    for matrix in model.correlation:
        ticket = folder / f"passed-{len(matrix)}-{matrix[0, 1]}"
        while not ticket.exists():
            if len(list(folder.glob("passed-*"))) < int((folder / "allowed").read_text() or 0):
                ticket.touch()
            else:
                (folder / "held").touch()
                time.sleep(0.02)
    return option.strike

gate.batched = True
"""
# As `sitecustomize`, this makes a built-in method kill any process in which it meets three assets.
CRASH = """
import os, signal
from pricing._method import Method

def quote(self, batch, *rest, real=Method.quote):
    if self.name == "sln" and batch.n_assets == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(self, batch, *rest)

Method.quote = quote
"""
SIZES = list(range(2, 10))


class Gated:
    """A study of 16 markets whose run stops at the gate."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "gated.py").write_text(GATE)
        methods = ["ebs", {"name": "gated:gate", "folder": str(folder)}]
        # Many strikes make a task of every few markets.
        grid = {"n_assets": SIZES, "correlation": [0.1, 0.5], "strike": {"start": 0, "stop": 40, "num": 40}}
        self.study = save(
            generated(grid=grid, methods=methods, reference={"paths": 60_000}), folder / "study.toml"
        )
        self.allow()

    def allow(self, markets=99):
        (self.folder / "held").unlink(missing_ok=True)
        (self.folder / "allowed").write_text(str(markets))

    def close(self):
        for ticket in self.folder.glob("passed-*"):
            ticket.unlink()
        self.allow(9)

    def wait(self, out):
        wait_until(lambda: (self.folder / "held").exists() and markets_saved(out))


@pytest.fixture(scope="module")
def shared(tmp_path_factory, client):
    gated = Gated(tmp_path_factory.mktemp("gated"))
    gated.undisturbed = sweep.run(
        gated.study, gated.folder / "calm.zarr", client=client, progress=False
    ).load()
    yield gated
    sys.modules.pop("gated", None)


@pytest.fixture
def gated(shared):
    shared.close()
    yield shared
    shared.allow()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a `dask scheduler` with one `dask worker`, and that worker."""
    started = Processes(tmp_path_factory.mktemp("cluster"))
    _, address = started.scheduler()
    yield address, started.worker(address)
    started.close()


def finish(gated, run, out):
    gated.allow()
    assert_same_results(run(gated.study, out), gated.undisturbed)


def test_workers_are_killed_mid_task_and_new_ones_join(gated, processes, tmp_path):
    _, address = processes.scheduler()
    first, out = processes.worker(address), tmp_path / "out.zarr"
    with ThreadPoolExecutor() as threads:
        running = threads.submit(sweep.run, gated.study, out, scheduler=address, progress=False)
        gated.wait(out)
        children = psutil.Process(first.pid).children()
        os.kill(first.pid, signal.SIGKILL)
        wait_until(lambda: not alive(children))
        gated.allow()
        time.sleep(0.5)
        assert not running.done()
        processes.worker(address)
        assert_same_results(running.result(120).load(), gated.undisturbed)


def test_a_built_in_method_that_kills_its_worker_costs_only_its_own_cells(processes, run, tmp_path):
    study = save(
        generated(grid={"n_assets": [2, 3], "correlation": [0.3]}, methods=["ebs", "sln"]),
        tmp_path / "study.toml",
    )
    (tmp_path / "sitecustomize.py").write_text(CRASH)
    _, address = processes.scheduler(env={"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"})
    workers = []
    with ThreadPoolExecutor() as threads:
        running = threads.submit(sweep.run, study, tmp_path / "out.zarr", scheduler=address, progress=False)
        while not running.done():
            workers.append(processes.worker(address, env={"PYTHONPATH": str(tmp_path)}))
            wait_until(lambda: running.done() or workers[-1].poll())
    results, calm = running.result().load(), run(study).load()

    lost = (calm.pricer == "sln") & (calm.n_assets == 3)
    assert len(workers) > 1
    assert results.status.equals(calm.status.where(~lost, Status.FAILED))
    assert results.price.equals(calm.price.where(~lost))
    assert results.reference.equals(calm.reference)


def test_the_scheduler_is_killed(gated, processes, run, tmp_path):
    scheduler, address = processes.scheduler()
    worker, out = processes.worker(address), tmp_path / "out.zarr"
    driver = processes.start(
        *SWEEP, "run", gated.study, "--out", out, "--scheduler", address, output=subprocess.PIPE
    )
    gated.wait(out)
    processes.kill(scheduler)
    _, told = driver.communicate(timeout=60)
    assert driver.returncode == 1
    assert "connection to the scheduler is lost" in told
    assert "Traceback" not in told
    processes.kill(worker)
    finish(gated, run, out)


def test_a_local_run_is_read_contested_robbed_of_a_worker_and_interrupted(
    gated, processes, run, tmp_path, capsys
):
    out = tmp_path / "out.zarr"
    driver = processes.start(*SWEEP, "run", gated.study, "--out", out, "--workers", 2, output=subprocess.PIPE)
    gated.wait(out)

    assert store.open(out).attrs["partial"] == 1
    status = command(capsys, "status", out)
    assert status.code == 1
    assert re.search(r"partial, [1-9]\d* of 640 scenarios", status.out)
    for options in ({}, {"overwrite": True}):
        with pytest.raises(store.StoreError, match="another run is writing"):
            run(gated.study, out, **options)

    family = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children(recursive=True)]
    listening = [link for member in family for link in member.net_connections() if link.status == "LISTEN"]
    assert {link.laddr.ip for link in listening} == {"127.0.0.1"}

    workers = [member for member in family if "spawn_main" in " ".join(member.cmdline())]
    assert len(workers) == 2
    workers[0].kill()
    before = markets_saved(out)
    gated.allow(15)
    wait_until(lambda: markets_saved(out) > before)
    gated.wait(out)

    family += psutil.Process(driver.pid).children(recursive=True)
    os.killpg(driver.pid, signal.SIGINT)  # as a terminal does
    _, told = driver.communicate(timeout=30)
    assert driver.returncode == 130
    assert "run the same command to resume" in told
    assert "Traceback" not in told
    wait_until(lambda: not alive(family), 10)
    finish(gated, run, out)


def test_the_driver_is_killed_at_random_moments(gated, cluster, run, tmp_path):
    gated.allow()
    out, rng = tmp_path / "out.zarr", random.Random(0)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["sweep._engine.run"])
    moments = [out.exists, (out / "strike").exists, (out / "zarr.json").exists]
    moments += [lambda: markets_saved(out), lambda: markets_saved(out) > 8 or finished(out)]
    for moment in moments:
        options = {"scheduler": cluster[0], "progress": False}
        driver = context.Process(target=sweep.run, args=(gated.study, out), kwargs=options)
        driver.start()
        wait_until(moment, step=1e-4)
        if markets_saved(out):
            time.sleep(rng.uniform(0, 0.2))
        driver.kill()
        driver.join()
        assert driver.exitcode in (-signal.SIGKILL, 0)
    finish(gated, run, out)


def test_a_killed_local_driver_leaves_no_process_and_its_finished_paths_count(
    processes, run, tmp_path, monkeypatch
):
    study = save(
        generated({"n_assets": 10}, {"correlation": [0.3]}, reference={"paths": 2**24}),
        tmp_path / "long.toml",
    )
    out = tmp_path / "out.zarr"
    driver = processes.start(*SWEEP, "run", study, "--out", out, "--workers", 2)
    wait_until(lambda: list(out.glob("ledger/*/parts/*/*/*.npz")))
    family = psutil.Process(driver.pid).children(recursive=True)
    driver.kill()
    wait_until(lambda: not alive(family), 20)

    saved = {
        n for path in out.glob("ledger/*/parts/*/*/*.npz") for n in range(*map(int, path.stem.split("-")))
    }
    computed, compute = set(), Run.compute
    monkeypatch.setattr(Run, "compute", lambda self, block: (computed.add(block), compute(self, block))[1])
    resumed = run(study, out)
    assert saved
    assert not saved & computed
    assert not list(out.glob("ledger/*/parts/*"))
    assert_same_results(resumed, run(study))


def test_a_write_fails(gated, cluster, run, tmp_path):
    out, worker = tmp_path / "out.zarr", psutil.Process(cluster[1].pid)
    before = worker.rlimit(psutil.RLIMIT_FSIZE)
    with ThreadPoolExecutor() as threads:
        running = threads.submit(sweep.run, gated.study, out, scheduler=cluster[0], progress=False)
        gated.wait(out)
        worker.rlimit(psutil.RLIMIT_FSIZE, (200, before[1]))  # as on a full disk, a write stops part-way
        gated.allow()
        with pytest.raises(sweep.RunError, match="could not write"):
            running.result(120)
    worker.rlimit(psutil.RLIMIT_FSIZE, before)
    assert store.open(out).attrs["partial"] == 1
    finish(gated, run, out)


def test_one_worker_and_two_agree_from_a_script_without_a_main_guard(processes, run, tmp_path):
    study = generated(grid={"n_assets": [2, 5, 12]}, methods=["sob", {"name": "mc", "paths": 2000}])
    script = (
        f"import sweep\nfor n in (1, 2):\n    sweep.run({study}, f'{{n}}.zarr', workers=n, progress=False)\n"
    )
    (tmp_path / "script.py").write_text(script)
    done = processes.start(sys.executable, "script.py", output=subprocess.PIPE)
    assert done.communicate(timeout=200) == ("", "")
    assert_same_results(store.open(tmp_path / "1.zarr").load(), store.open(tmp_path / "2.zarr").load())


def test_a_path_that_workers_do_not_share_is_an_error(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # /proc/self/cwd is then another folder in the worker
    with pytest.raises(sweep.StudyError, match="does not see the store"):
        sweep.run(small(), "/proc/self/cwd/out.zarr", scheduler=cluster[0], progress=False)
    assert not list(tmp_path.iterdir())


def test_a_worker_of_another_version_is_an_error(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("pricing.__version__", "99.0")
    with pytest.raises(sweep.StudyError, match="the driver has 99.0"):
        sweep.run(small(), tmp_path / "out.zarr", scheduler=cluster[0], progress=False)
