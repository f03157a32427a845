"""Running a study into a store."""

import contextlib
import dataclasses
import functools
import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import xarray as xr

import store
from store._for_sweep import StoreReader, StoreWriter
from sweep._engine.destination import Destination
from sweep._engine.dispatch import Dispatcher
from sweep._engine.executors.in_flight import Executor, InProcess
from sweep._engine.executors.versions import versions
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.pricers.resolve import resolve
from sweep._engine.progress import Meter, duration
from sweep._engine.provenance import attributes
from sweep._engine.recheck import rechecked
from sweep._engine.search.resume import searched
from sweep._engine.work.job import Job
from sweep._engine.work.reuse import Donor, study_in
from sweep._errors import RunError, StudyError
from sweep._study.study import Study
from sweep._study.study_file.load import load
from sweep._study.study_file.sources import Source
from sweep._words import counted

IN_PROCESS_SECONDS = 3.0
"""Less work than this is done before a local cluster would have started."""

log = logging.getLogger("sweep")


def run(
    study: Source,
    out: str | os.PathLike[str],
    *,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | None = None,
    jobs: int | None = None,
    reuse: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    update: bool = False,
    retry_failed: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Compute what the store at `out` lacks of a study, and open it.

    Parameters
    ----------
    study
        The path of a study file, the name of a ready-made study, the path of a store whose study is to
        be run again, or a mapping of the form of a study file. Its ``methods`` may hold functions.
    out
        A path or URL that every worker sees.
    client, workers, scheduler
        At most one of: a Dask client or cluster object, which is left running; the number of processes
        of a local cluster (by default one per core); the address of a scheduler.
    cluster, jobs
        Instead: ``"slurm"``, ``"pbs"``, ``"sge"`` or ``"lsf"``, and how many jobs to keep in its queue (1).
        A job is as dask-jobqueue's configuration describes it.
    reuse
        Another store, from which every cell that is still valid is copied.
    overwrite
        Replace the store at `out`. Nothing but a store is ever removed.
    update
        Change the store at `out` to this study, computing only what it does not hold yet. It keeps its old
        results until the new ones are complete.
    retry_failed
        Also compute the cells that failed or timed out.
    progress
        Show progress on standard error.

    Raises
    ------
    StudyError, store.StoreError
        For bad input, before any work starts.
    RunError
        If the run stops early. The same call then resumes it.
    """
    start, choice = time.monotonic(), (client, scheduler, workers, cluster, jobs)
    if chosen := any(option is not None for option in choice):
        from sweep._engine.executors.cluster import check_choice  # Dask's scheduler is slow to import

        check_choice(*choice)
    if overwrite and update:
        raise StudyError("give only one of overwrite, which keeps nothing, and update")
    checked = load(study)
    pricers = resolve(checked)
    writer = StoreWriter(out)
    location = writer.location
    with refusing(location), writer.held(), contextlib.ExitStack() as stack:
        if any(pricer.code for pricer in pricers):
            stores = [] if overwrite else _stores_at(writer, checked, pricers)
            stores += [] if reuse is None else [StoreReader(reuse)]
            pricers = tuple(rechecked(pricer, checked, stores) for pricer in pricers)
        job = Job(location, writer.token, pricers, versions(pricers), checked.resolved.get("timeout"))
        new_pool = pools(stack, writer, job, choice)
        if "search" in checked.resolved:
            checked = searched(
                checked, pricers, writer, new_pool, overwrite=overwrite, update=update, progress=progress
            )
        place = Destination(writer, checked, pricers, overwrite=overwrite, update=update)
        donors = [] if reuse is None else [_weighed(_apart(reuse, location), place.attrs, checked)]
        if (complete := place.has_every_result(retry_failed)) and not writer.needs_upkeep():
            log.info("Nothing to do: %s is complete", location)
            return opened(writer)
        pool = new_pool() if chosen and not complete else None  # checked before an old store is given up
        writer.take()
        # Until now an earlier run could change the path, and the wait for a cluster may have been long.
        place = Destination(writer, checked, pricers, overwrite=overwrite, update=update)
        backlog, unchecked = place.begin(retry_failed, donors)
        if place.updating:
            donors.insert(0, _weighed(location, place.attrs, checked))
        elif complete and not backlog.scenarios:
            log.info("Nothing to do: %s is complete", location)
            return opened(writer)
        job = dataclasses.replace(job, root=writer.key, reuse=tuple(donors))
        size = f"{counted(checked.n_scenarios, 'scenarios')} x {counted(len(pricers), 'methods')}"
        left = (
            f", with {backlog.scenarios:,} scenarios left" if backlog.scenarios < checked.n_scenarios else ""
        )
        log.info("%s: %s%s", checked.resolved["name"], size, left)
        with Meter(backlog.seconds, backlog.scenarios, progress) as meter:
            dispatcher = Dispatcher(job, backlog, meter, unchecked)
            dispatch(dispatcher, pool, new_pool)
        writer.finish()
        dataset = opened(writer)
    if dispatcher.mended:
        log.warning("Repaired %s", counted(dispatcher.mended, "damaged blocks"))
    if dispatcher.reused and dispatcher.references:
        log.info("Computed the reference in %s", counted(dispatcher.references, "scenarios"))
    computed, took = counted(dispatcher.computed, "prices"), duration(time.monotonic() - start)
    log.info("Computed %s and reused %s in %s", computed, f"{dispatcher.reused:,}", took)
    return dataset


def _stores_at(writer: StoreWriter, study: Study, pricers: tuple[Pricer, ...]) -> list[StoreReader]:
    """The store that is at the path, and its unfinished update."""
    current = writer.inspect(False, attributes(study, pricers), study.attachments.values())
    return [each for each in (current, current and writer.successor()) if each]


def dispatch(dispatcher: Dispatcher, pool: Executor | None, new_pool: Callable[[], Executor]) -> None:
    """Do all of its work on `pool`; without one, here if that is quick and otherwise on a new one."""
    if pool is not None or not dispatcher.run(InProcess(), IN_PROCESS_SECONDS):
        dispatcher.run(new_pool() if pool is None else pool)


def opened(writer: StoreWriter) -> xr.Dataset:
    dataset = store.open(writer.location)
    if dataset.attrs["store_id"] != writer.store_id:
        raise RunError(f"another run took over {writer.location}, and has replaced its store")
    return dataset


def pools(
    stack: contextlib.ExitStack, writer: StoreWriter, job: Job, choice: tuple[Any, ...]
) -> Callable[[], Executor]:
    """A source of pools on one cluster, which is started and checked when the first is asked for."""
    client, scheduler, _, cluster, _ = choice

    @functools.cache
    def connected() -> Any:
        from sweep._engine.executors.cluster import connect
        from sweep._engine.executors.remote import check_workers

        found = stack.enter_context(connect(*choice))
        writer.take()
        check_workers(found, job.fault)
        return found

    def new_pool() -> Executor:
        from sweep._engine.executors.pool import Pool

        return Pool(connected(), fixed=client is None and scheduler is None and cluster is None)

    return new_pool


def _apart(reuse: str | os.PathLike[str], location: str) -> str:
    old = StoreReader(reuse).location
    first, second = (path if "://" in path else os.path.realpath(path) for path in (old, location))
    if f"{first}/".startswith(f"{second}/") or f"{second}/".startswith(f"{first}/"):
        raise StudyError(
            "--reuse needs a store apart from --out, since the old one is never changed; "
            "--update changes a store in place"
        )
    return old


def _weighed(donor: str, attrs: Mapping[str, Any], study: Study) -> str:
    """The path of an old store, after a warning if that is of less use than the user may think."""
    old = StoreReader(donor)
    if not Donor(old, study_in(old), attrs, study).pairs:
        log.warning("Nothing in %s can be reused: its seed, Greeks, methods or their versions differ", donor)
    elif (processor := old.attrs["processor"]) != attrs["processor"]:
        log.warning("Times taken from %s were measured on another processor: %s", donor, processor)
    return donor


@contextlib.contextmanager
def refusing(location: str) -> Iterator[None]:
    """Give the driver's own trouble with the storage a plain message."""
    try:
        yield
    except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise store.StoreError(f"cannot use {location}: {error}") from None
    except OSError as error:
        raise RunError(f"cannot use {location}: {error}") from None
