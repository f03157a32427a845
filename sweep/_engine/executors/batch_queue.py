"""A cluster of jobs in a batch system, through dask-jobqueue and its configuration."""

import contextlib
import logging
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import dask
from distributed import Status

from sweep._engine.executors.remote import required_tls
from sweep._errors import StudyError
from sweep._words import counted

SYSTEMS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
PATROL_SECONDS = 2.0
GRACE_PATROLS = 8
"""How long a job may have no worker before it is replaced; its nanny may be restarting the only one."""

log = logging.getLogger("sweep")


@contextlib.contextmanager
def queued_cluster(system: str, jobs: int) -> Iterator[Any]:
    """A cluster that keeps `jobs` jobs in the queue, and cancels them at the end."""
    with _configured(system) as cluster:
        try:
            cluster.sync(_submit, cluster, jobs)
        except FileNotFoundError as error:
            raise StudyError(
                f"cluster: {error.filename} is not found: run where jobs are submitted"
            ) from None
        except (RuntimeError, ValueError, OSError) as error:
            # dask-jobqueue throws away what LSF says, and only its own account is left.
            said = " ".join(str(error).rpartition("stderr:")[2].split() or str(error).split())
            raise StudyError(f"cluster: {system} refused the job: {said}") from None
        log.info("Submitted %s to %s; a job that fails says why in its log", counted(jobs, "jobs"), system)
        stop = threading.Event()
        patrol = threading.Thread(target=_replace_ended, args=(cluster, stop), daemon=True)
        patrol.start()
        try:
            yield cluster
        finally:
            stop.set()
            patrol.join()


def _configured(system: str) -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise StudyError(f"cluster: {system} needs the extra `jobqueue` of basket-sweep") from None
    settings = dask.config.get(f"jobqueue.{system}")
    if missing := [key for key in ("cores", "memory") if settings.get(key) is None]:
        raise StudyError(
            f"cluster: give the {' and '.join(missing)} of one job in ~/.config/dask/jobqueue.yaml, as in "
            f"jobqueue: {{{system}: {{cores: 32, memory: 32GB}}}}"
        )
    try:
        # Python's share of a task holds the GIL, so each core gets a process unless the user says otherwise.
        processes = settings.get("processes") or settings["cores"]
        return getattr(dask_jobqueue, SYSTEMS[system])(
            processes=processes, security=required_tls(), silence_logs="critical"
        )
    except (ValueError, TypeError, RuntimeError, OSError) as error:
        raise StudyError(f"cluster: the settings under jobqueue.{system} do not work: {error}") from None


async def _submit(cluster: Any, jobs: int, ended: Sequence[str] = ()) -> None:
    # `scale` would submit in the background, where a refusal is only logged.
    for _ in range(jobs):
        cluster.worker_spec.update(cluster.new_worker_spec())
    for name in ended:  # only now, or Dask gives a new job an old one's name and takes it for that job
        del cluster.worker_spec[name]
    try:
        await cluster
    except Exception:
        for job in cluster.workers.values():
            job.status = Status.failed  # or closing the cluster would trip over a job that never started
        raise


def _replace_ended(cluster: Any, stop: threading.Event) -> None:
    """Submit a job for each that had workers and has lost them all, to its wall time or to pre-emption.

    Dask's adaptive scaling does not notice the end of a job of several processes.
    """
    absent: dict[str, int] = {}  # patrols since a worker of the job was seen

    async def patrol() -> None:
        names = {worker.name for worker in cluster.scheduler.workers.values()}
        for job, spec in cluster.worker_spec.items():
            if any(job + suffix in names for suffix in spec.get("group", [""])):
                absent[job] = 0
            elif job in absent:
                absent[job] += 1
        if ended := [job for job, patrols in absent.items() if patrols >= GRACE_PATROLS]:
            log.info("Replacing %s that ended", counted(len(ended), "jobs"))
            for job in ended:
                del absent[job]
            try:
                await _submit(cluster, len(ended), ended)
            finally:  # one that is refused gets another turn
                absent.update({name: 0 for name, job in cluster.workers.items() if job.job_id is None})

    while not stop.wait(PATROL_SECONDS):
        try:
            cluster.sync(patrol)
        except (RuntimeError, OSError) as error:
            log.warning("A job could not be replaced: %s", " ".join(str(error).split()))
