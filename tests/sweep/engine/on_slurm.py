"""A study on a real SLURM of one node, on loopback. `make slurm` runs this, as root; `make test` does not."""

import getpass
import json
import os
import socket
import subprocess

import pytest

import store
from testbed.processes import SWEEP, wait_until
from tests.studies import NO_REFERENCE, assert_same_results, generated, save

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes={host} Default=YES State=UP
"""
# It holds every task until the test has cancelled its jobs.
HELD = """
import os, pathlib, time

def held(option, model, folder):
    if "SLURM_JOB_ID" in os.environ:
        pathlib.Path(folder, "job-" + os.environ["SLURM_JOB_ID"]).touch()
    while not pathlib.Path(folder, "go").exists():
        time.sleep(0.05)
    return option.strike

held.batched = True
"""
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def said(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


@pytest.fixture
def slurm(processes, tmp_path, monkeypatch):
    """Starts the daemons, and gives a function that writes dask-jobqueue's configuration."""
    names = {"host": socket.gethostname().partition(".")[0], "user": getpass.getuser(), "folder": tmp_path}
    (tmp_path / "slurm.conf").write_text(CONFIGURATION.format(ports=(free_port(), free_port()), **names))
    (tmp_path / "munge.key").write_bytes(os.urandom(128))
    monkeypatch.setenv("SLURM_CONF", str(tmp_path / "slurm.conf"))
    monkeypatch.setenv("DASK_CONFIG", str(tmp_path / "jobqueue.yaml"))
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    processes.start("munged", "-F", "-f", *(f"--{key}={tmp_path}/munge.{end}" for key, end in files.items()))
    wait_until((tmp_path / "munge.socket").exists)
    for daemon, folder in (("slurmctld", "state"), ("slurmd", "spool")):
        (tmp_path / folder).mkdir()
        processes.start(daemon, "-D")
    wait_until(lambda: said("sinfo", "-h", "-o", "%T") == ["idle"], step=0.5)

    def configure(**settings):
        scheduler = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        job = {"cores": 2, "memory": "2GB", "worker-extra-args": LOOPBACK, "scheduler-options": scheduler}
        (tmp_path / "jobqueue.yaml").write_text(json.dumps({"jobqueue": {"slurm": job | settings}}))

    yield configure
    said("scancel", "--user", names["user"])


def test_cancelled_jobs_are_replaced_and_the_results_are_those_of_a_laptop(slurm, processes, run, tmp_path):
    slurm()
    (tmp_path / "holding.py").write_text(HELD)
    methods = ["ebs", {"name": "holding:held", "folder": str(tmp_path)}]
    study = generated(grid={"n_assets": list(range(2, 26))}, methods=methods, reference={"paths": 500_000})
    path = save(study, tmp_path / "study.toml")
    arguments = ("run", path, "--out", "out.zarr", "--cluster", "slurm", "--jobs", 2)
    driver = processes.start(*SWEEP, *arguments, output=subprocess.PIPE)

    def working():
        assert driver.poll() is None, driver.communicate()
        return {path.name.removeprefix("job-") for path in tmp_path.glob("job-*")}

    wait_until(lambda: len(working()) == 2, 300)
    for count, job in enumerate(working(), 3):
        said("scancel", job)
        wait_until(lambda count=count: len(working()) == count, step=0.5)
    (tmp_path / "go").touch()
    _, messages = driver.communicate(timeout=300)
    assert driver.returncode == 0, messages
    assert "Replacing 1 job" in messages
    assert "Traceback" not in messages
    assert_same_results(store.open(tmp_path / "out.zarr").load(), run(path))
    wait_until(lambda: not said("squeue", "-h"), step=0.5)


def test_a_job_that_slurm_refuses_is_named_and_costs_no_store(slurm, processes, run, tmp_path):
    slurm(queue="absent")
    study = generated(grid={"n_assets": [2]}, reference=NO_REFERENCE)
    before = run(study, tmp_path / "out.zarr")
    arguments = ("run", save(study, tmp_path / "study.toml"), "-o", "out.zarr", "--overwrite")
    driver = processes.start(*SWEEP, *arguments, "--cluster", "slurm", output=subprocess.PIPE)
    _, messages = driver.communicate(timeout=120)
    assert driver.returncode == 2
    assert "slurm refused the job" in messages and "partition" in messages
    assert "Traceback" not in messages
    assert store.open(tmp_path / "out.zarr").load().identical(before)
