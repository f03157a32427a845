"""Clusters that are not fit to work, and batch systems as far as they can be tried without one."""

import asyncio
import os
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from distributed import Client, Scheduler, SpecCluster, Status, Worker

import store
import sweep
from sweep._engine.executors import batch_queue, pool
from sweep._engine.executors.batch_queue import SYSTEMS
from testbed.processes import wait_until
from tests.studies import NO_REFERENCE, assert_same_results, small
from tests.sweep.engine.test_deployments import certificate

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
# As `sitecustomize`, this makes a process one in which basket-sweep is not installed.
UNINSTALLED = """
import sys

class Absent:
    def find_spec(name, path=None, target=None):
        if name in ("sweep", "pricing", "store"):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)

sys.meta_path.insert(0, Absent)
"""
STUDY = small(reference=NO_REFERENCE)


def test_a_scheduler_needs_no_package_and_a_worker_without_it_is_named(processes, run, tmp_path, caplog):
    (tmp_path / "bare").mkdir()
    (tmp_path / "bare" / "sitecustomize.py").write_text(UNINSTALLED)
    bare, out = {"PYTHONPATH": str(tmp_path / "bare")}, tmp_path / "out.zarr"
    before = run(STUDY, out)
    _, address = processes.scheduler(env=bare)
    caplog.set_level("INFO", "sweep")
    with ThreadPoolExecutor() as threads:
        running = threads.submit(sweep.run, STUDY, out, scheduler=address, overwrite=True, progress=False)
        wait_until(lambda: "Waiting for the first worker" in caplog.text or running.done())
        late = processes.worker(address, env=bare)
        with pytest.raises(sweep.StudyError, match="worker does not have basket-sweep installed"):
            running.result(120)
    assert store.open(out).load().identical(before)

    processes.kill(late)
    processes.worker(address)
    assert_same_results(
        sweep.run(STUDY, out, scheduler=address, overwrite=True, progress=False).load(), before
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jobs": 2}, "needs a cluster"),
        ({"cluster": "slrum"}, "did you mean 'slurm'"),
        ({"cluster": "slurm", "jobs": 0}, "at least 1"),
        ({"cluster": "slurm", "workers": 2}, "only one of"),
        ({"cluster": "pbs"}, "give the cores and memory of one job"),
    ],
)
def test_bad_choices_of_cluster_are_refused(options, message, tmp_path):
    with pytest.raises(sweep.StudyError, match=message):
        sweep.run(STUDY, tmp_path / "out.zarr", **options)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def two_workers(monkeypatch):
    monkeypatch.setattr(pool, "PAUSE_SECONDS", 0.1)
    worker = {"cls": Worker, "options": LOOPBACK | {"nthreads": 1, "memory_limit": 0}}
    with (
        dask.config.set({"distributed.scheduler.work-stealing": False}),
        SpecCluster({0: worker, 1: worker}, {"cls": Scheduler, "options": LOOPBACK}) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def pause(dask_worker):
    """What Dask's monitor does at 80% of the memory."""
    dask_worker.status = Status.paused


def test_a_run_whose_workers_are_all_paused_stops_with_the_cause(two_workers, tmp_path):
    two_workers.run(pause)
    with pytest.raises(sweep.RunError, match="paused 2 workers near the limit of memory"):
        sweep.run(STUDY, tmp_path / "out.zarr", client=two_workers, progress=False)


def test_the_tasks_of_a_paused_worker_are_taken_back(two_workers):
    window, results = pool.Pool(two_workers), []
    for number in range(6):
        window.submit(number, time.sleep, 0.3)
    window.next_done(0)
    wait_until(lambda: all(len(keys) > 1 for keys in two_workers.processing().values()))
    two_workers.run(pause, workers=[min(two_workers.nthreads())])

    def all_are_back():
        window.refresh()
        if finished := window.next_done(0.05):
            results.append(finished)
        return not window

    wait_until(all_are_back, 30)
    assert sorted(number for number, _ in results) == list(range(6))
    assert {type(result) for _, result in results} == {type(None), pool.WorkerDied}


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Configures a batch system, with shell scripts in place of its commands."""
    pytest.importorskip("dask_jobqueue")
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    def configured(system, cores, **scripts):
        for name, script in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o700)
        job = {"cores": cores, "memory": f"{cores}GB", "scheduler-options": LOOPBACK}
        return dask.config.set({f"jobqueue.{system}.{key}": value for key, value in job.items()})

    return configured


@pytest.mark.parametrize("system", SYSTEMS)
def test_each_system_is_handed_a_job_and_its_refusal_is_passed_on(system, stand_in, tmp_path):
    refuse = f'if [ -f "$1" ]; then cat "$1"; else cat; fi > {tmp_path}/job\necho no such queue >&2\nexit 1'
    with (
        stand_in(system, 6, sbatch=refuse, qsub=refuse, bsub=refuse, lsid="echo 'IBM Spectrum LSF 10.1'"),
        pytest.raises(
            sweep.StudyError, match=f"{system} refused the job: .*(no such queue|Exit code: 1.*bsub)"
        ),
    ):
        sweep.run(STUDY, tmp_path / "out.zarr", cluster=system)
    assert "--nthreads 1 " in (tmp_path / "job").read_text()
    assert "--nworkers 6 " in (tmp_path / "job").read_text()
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize("choice", [{"cluster": "slurm"}, {"workers": 1}])
def test_a_cluster_that_we_start_follows_the_tls_settings(choice, stand_in, run, tmp_path):
    file, before = certificate(tmp_path / "cluster.pem"), run(STUDY)
    keys = ("ca-file", "scheduler.cert", "worker.cert", "client.cert")
    # The job gets none of the driver's settings but through its script.
    on_loopback = "s/--nanny/--no-nanny --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0/"
    sbatch = f"sed '{on_loopback}' $1 > {tmp_path}/job"
    sbatch += f"\nsetsid sh {tmp_path}/job > {tmp_path}/log 2>&1 &\necho $!"
    with (
        stand_in("slurm", 1, sbatch=sbatch, scancel="kill -9 -$1"),
        dask.config.set({"distributed.comm.require-encryption": True}),
    ):
        with pytest.raises(sweep.StudyError, match="requires encryption: set .*ca-file"):
            sweep.run(STUDY, tmp_path / "out.zarr", **choice)
        with dask.config.set({f"distributed.comm.tls.{key}": file for key in keys}):
            assert_same_results(sweep.run(STUDY, tmp_path / "out.zarr", **choice).load(), before)


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.parametrize(("jobs", "ending"), [(1, [0, 0]), (2, [0, 1]), (2, [1, 1])])
def test_whichever_job_ends_is_replaced_even_after_a_refusal(
    jobs, ending, cores, stand_in, tmp_path, monkeypatch
):
    submitted, cancelled, busy = (tmp_path / name for name in ("submitted", "cancelled", "busy"))
    sbatch = f"rm {busy} && exit 1\necho $$ | tee -a {submitted}"
    monkeypatch.setattr(batch_queue, "PATROL_SECONDS", 0.02)

    async def work_awhile(cluster, name):
        async with Worker(cluster.scheduler_address, name=name, nthreads=1, **LOOPBACK):
            await asyncio.sleep(0.5)

    with (
        stand_in("slurm", cores, sbatch=sbatch, scancel=f"echo $1 >> {cancelled}"),
        batch_queue.queued_cluster("slurm", jobs) as cluster,
    ):
        busy.touch()
        for count, which in enumerate(ending, jobs + 1):
            cluster.sync(work_awhile, cluster, sorted(cluster.worker_spec)[which] + "-0" * (cores > 1))
            wait_until(lambda count=count: len(submitted.read_text().split()) == count, 30)
    assert sorted(cancelled.read_text().split()) == sorted(submitted.read_text().split())
