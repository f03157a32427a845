"""Getting a Dask cluster, and checking it."""

import asyncio
import contextlib
import importlib.machinery
import importlib.util
import logging
import signal
import sys
from collections.abc import Iterator
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from pricing._for_sweep import suggest
from sweep._engine.executors.batch_queue import SYSTEMS, queued_cluster
from sweep._engine.executors.remote import required_tls
from sweep._errors import StudyError

CONNECT_SECONDS = 15

QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.work-stealing-interval": "1s",
    "distributed.scheduler.active-memory-manager.start": False,
}
"""For a local cluster, which by default spends a tenth of a core on watching itself."""

log = logging.getLogger("sweep")


def check_choice(
    client: Any, scheduler: str | None, workers: int | None, cluster: str | None, jobs: int | None
) -> None:
    """Refuse arguments of `connect` that contradict each other."""
    if sum(choice is not None for choice in (client, workers, scheduler, cluster)) > 1:
        raise StudyError("give only one of workers, scheduler, cluster and client")
    if jobs is not None and cluster is None:
        raise StudyError(f"jobs: needs a cluster, one of {', '.join(SYSTEMS)}")
    if cluster is not None and cluster not in SYSTEMS:
        raise StudyError(f"cluster: {cluster!r} is unknown; {suggest(cluster, SYSTEMS)}")
    for key, count in (("workers", workers), ("jobs", jobs)):
        if count is not None and count < 1:
            raise StudyError(f"{key}: must be at least 1, not {count}")


@contextlib.contextmanager
def connect(
    client: Any,
    scheduler: str | None,
    workers: int | None,
    cluster: str | None = None,
    jobs: int | None = None,
) -> Iterator[Client]:
    """A client for the caller's client, cluster or scheduler, for batch jobs, or else for a local cluster."""
    with contextlib.ExitStack() as stack:
        if cluster is not None:
            client = stack.enter_context(queued_cluster(cluster, jobs or 1))
        if not isinstance(client, Client):
            target = client or scheduler or stack.enter_context(_local_cluster(workers or CPU_COUNT))
            # A client that failed to connect must be closed too, or its finaliser can stall another's loop.
            client = Client.__new__(Client)
            stack.callback(_close, client)
            try:
                client.__init__(target, set_as_default=False, timeout=CONNECT_SECONDS)
            except (OSError, ValueError, RuntimeError, TypeError) as error:
                raise StudyError(f"cannot connect to the scheduler {scheduler or ''}: {error}") from None
        if client.status != "running":
            raise StudyError("the Dask client is closed")
        with contextlib.suppress(Exception):  # a link is never worth a run
            if client.run_on_scheduler(
                lambda dask_scheduler: bool(dask_scheduler.http_application.applications)
            ):
                log.info("Dashboard: %s", client.dashboard_link)
        yield client


@contextlib.contextmanager
def _local_cluster(workers: int) -> Iterator[LocalCluster]:
    # Memory is bounded by the size of a block, and Dask has no results of ours to spill.
    with (
        _main_module_hidden(),
        _interrupts_blocked(),
        dask.config.set(QUIET),
    ):
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            host="127.0.0.1",
            security=required_tls(),
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": importlib.util.find_spec("bokeh") is not None},
            silence_logs=logging.CRITICAL,
            config=QUIET,
        )
    try:
        with _main_module_hidden():  # also from the replacement of a worker that dies
            yield cluster
    finally:
        # Every write is atomic, so there is no need to wait for tasks that may be long, or hung.
        for nanny in cluster.workers.values():
            nanny.auto_restart = False
        with contextlib.suppress(TimeoutError):
            cluster.sync(_kill, list(cluster.workers.values()))
            cluster.close(timeout=10)


async def _kill(nannies: list[Any]) -> None:
    await asyncio.gather(*(nanny.close(timeout=0.2) for nanny in nannies), return_exceptions=True)


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep new workers from running the user's script again, so that it needs no ``__main__`` guard."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = importlib.machinery.ModuleSpec("__main__", None)  # multiprocessing skips this name
    try:
        yield
    finally:
        main.__spec__ = spec


@contextlib.contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Workers inherit the block, so that Ctrl-C reaches the driver alone and it ends them in order."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # its start would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _close(client: Client) -> None:
    with contextlib.suppress(Exception):  # it may be half built, or cut off
        client.close(timeout=2)
