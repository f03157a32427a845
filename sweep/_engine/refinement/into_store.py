"""Refining a store's reference, round by round. Each round is an update, which takes effect at one stroke."""

import contextlib
import dataclasses
import hashlib
import json
import logging
import math
import os
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import store
from pricing import InputError
from pricing._for_sweep import Array, Settings
from store import StoreError
from store._for_sweep import Layout, StoreReader, StoreWriter, Where, deciding_scenarios
from sweep._engine.dispatch import Dispatcher
from sweep._engine.executors.versions import versions
from sweep._engine.planning.backlog import Backlog
from sweep._engine.planning.plan import Plan
from sweep._engine.progress import Meter, duration
from sweep._engine.provenance import numerics_versions
from sweep._engine.refinement.targets import Targets, undecided
from sweep._engine.run import dispatch, opened, pools, refusing
from sweep._engine.work.job import Job
from sweep._engine.work.reuse import study_in
from sweep._errors import StudyError
from sweep._study.study import Study
from sweep._words import counted

BUDGET, LEAST_BUDGET = 10, 60.0
"""By default: so many times the CPU time of the stored reference, or these seconds if more."""

MOST_PATHS = 10**11
UNMOVED = 1e-3  # of a standard error; one that comes from sampling moves far more in a round
COPY_SECONDS = 2e-7  # of a price, from the old store to the new
MARK = "refinement"
"""The attribute with a digest of a round's scenarios and paths, and of the results that it starts from."""

log = logging.getLogger("sweep")


def refine(
    path: str | os.PathLike[str],
    by: str | list[str] | None = None,
    *,
    where: Where = None,
    quantity: str = "price",
    unit: str | None = None,
    pricer: str | None = None,
    tolerance: float | None = None,
    max_paths: int | None = None,
    core_hours: float | None = None,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | None = None,
    jobs: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Give the reference more paths where they decide what its noise leaves open, and open the store.

    Each round gives them 8 times their paths, until nothing is open or a limit is reached. The variable
    ``reference_refined`` marks them. No method is run.

    Parameters
    ----------
    path
        A finished store, at a path or URL that every worker sees.
    by, where, quantity, unit
        The summary whose open figures and ranks are to be settled, as for `store.summary`. By default it is
        grouped by the kind of contract.
    pricer, tolerance
        Instead, settle the scenarios that `store.check` leaves undecided.
    max_paths
        The most paths for one scenario.
    core_hours
        No round is begun that would take the estimated CPU time beyond this. By default it is 10 times that
        of the stored reference, and at least a minute. With 0, only the next round's cost is shown.
    client, workers, scheduler, cluster, jobs, progress
        As for `sweep.run`.

    Raises
    ------
    StudyError, store.StoreError
        For bad input, before any work starts.
    RunError
        If it stops early. The store then has the last finished round, and the same call resumes the next.
    """
    choice = client, scheduler, workers, cluster, jobs
    if chosen := any(option is not None for option in choice):
        from sweep._engine.executors.cluster import check_choice  # Dask's scheduler is slow to import

        check_choice(*choice)
    deciding = _question(by, where, quantity, unit, pricer, tolerance)
    most = _checked_limits(max_paths, core_hours)
    writer = StoreWriter(StoreReader(path).location)  # which must be a store already
    job = Job(writer.location, writer.token, (), versions(()), refining=True)
    with refusing(writer.location), writer.held(), contextlib.ExitStack() as stack:
        new_pool, study, left, last = pools(stack, writer, job, choice), None, None, None
        while True:
            current, dataset = _sound(writer), opened(writer)
            study, numbers = study or _refinable(current), deciding(dataset)
            targets = Targets.of(dataset, numbers, most)
            if not len(targets) or (last is not None and _unmoved(dataset, quantity, *last)):
                log.info("%s", _conclusion(len(numbers), max_paths is not None and not len(targets)))
                return dataset
            planned = _plan(study, current, dataset, targets)
            seconds, size = float(planned.block_seconds.sum()), counted(len(targets), "scenarios")
            if left is None:
                usual = max(BUDGET * float(dataset["reference_seconds"].sum()), LEAST_BUDGET)
                left = usual if core_hours is None else 3600 * core_hours
            work = (
                f"{size} with up to {targets.paths.max():,} paths, in about {duration(seconds)} of CPU time"
            )
            if seconds > left:
                log.info("Still open. The next round would refine %s: raise --core-hours for it", work)
                return dataset
            log.info("Refining %s", work)
            last = targets, _noise(dataset, quantity, targets)
            pool = new_pool() if chosen else None
            writer.take()
            backlog, unchecked = _begin(writer, current, planned, targets)
            with Meter(backlog.seconds, backlog.scenarios, progress) as meter:
                job = dataclasses.replace(job, root=writer.key)
                dispatch(Dispatcher(job, backlog, meter, unchecked), pool, new_pool)
            writer.finish()
            left -= seconds


def _question(
    by: Any, where: Where, quantity: str, unit: str | None, pricer: str | None, tolerance: float | None
) -> Callable[[xr.Dataset], NDArray[np.int64]]:
    """What finds the scenarios to refine."""
    if pricer is None and tolerance is None:
        return lambda dataset: deciding_scenarios(dataset, by, where=where, quantity=quantity, unit=unit)
    if pricer is None or tolerance is None or by:
        raise StudyError("to settle a check, give both --pricer and --tolerance, and no --by")
    options: dict[str, Any] = {"where": where, "quantity": quantity, "unit": unit or "price"}
    return lambda dataset: undecided(dataset, store.check(dataset, pricer, tolerance, **options))


def _checked_limits(max_paths: int | None, core_hours: float | None) -> int:
    if core_hours is not None and not core_hours >= 0:
        raise StudyError(f"core_hours: must be 0 or more, not {core_hours}")
    try:
        return MOST_PATHS if max_paths is None else Settings(max_paths=max_paths).max_paths
    except InputError as error:
        raise StudyError(str(error)) from None


def _refinable(current: StoreReader) -> Study:
    """The store's study, once it is known that new references can stand beside its old ones."""
    if current.study["reference"]["engine"] == "none":
        raise StoreError(f"{current.location} has no reference to refine")
    made = json.loads(current.attrs["versions"])
    study = study_in(current) if current.can_grow() else None
    if study is None or any(made[key] != version for key, version in numerics_versions(study).items()):
        raise StoreError(
            f"{current.location} has no ledger, or the reference of another release: "
            "first bring it up to date with `sweep run --update`"
        )
    return study


def _sound(writer: StoreWriter) -> StoreReader:
    current = writer.inspect()
    if current is None or not current.is_complete():
        raise StoreError(f"{writer.location} is unfinished or damaged: first complete it with `sweep run`")
    if (begun := writer.successor()) and MARK not in begun.attrs:
        raise StoreError(
            f"{writer.location} has an unfinished update: first finish it with `sweep run --update`"
        )
    return current


def _noise(dataset: xr.Dataset, quantity: str, targets: Targets) -> Array:
    stderr = dataset["reference_stderr" if quantity == "price" else f"{quantity}_reference_stderr"]
    return stderr.values.reshape(dataset["reference"].size, -1)[targets.numbers]


def _unmoved(dataset: xr.Dataset, quantity: str, targets: Targets, before: Array) -> bool:
    """Whether a round left its standard errors as they were: they are numerical, or the reference failed."""
    return np.allclose(_noise(dataset, quantity, targets), before, rtol=UNMOVED, atol=0, equal_nan=True)


def _conclusion(n_open: int, at_most_paths: bool) -> str:
    if not n_open:
        return "The reference's noise leaves nothing open"
    why = "--max-paths is reached" if at_most_paths else "more paths do not help"
    return f"What is still open rests on {counted(n_open, 'scenarios')}, where {why}"


def _plan(study: Study, current: StoreReader, dataset: xr.Dataset, targets: Targets) -> Plan:
    """The stored time of each market that has a target, grown as its paths are; and for all, the copying."""
    columns, shape = [axis.name for axis in study.column_axes], [len(axis) for axis in study.market_axes]
    index, markets = targets.points(study).index, np.zeros(len(targets), dtype=np.int64)
    for axis in study.market_axes:
        markets = markets * len(axis) + index[axis.name]
    markets, which = np.unique(markets, return_inverse=True)
    paths = np.zeros(len(markets))
    np.maximum.at(paths, which, targets.paths)
    stored = dataset["reference_seconds"].sum(columns) / dataset["reference_paths"].max(columns).clip(min=1)
    size_of = np.zeros(math.prod(shape), dtype=np.intp)
    size_of[markets] = 1 + np.arange(len(markets))
    seconds = np.append(0.0, paths * stored.values.ravel()[markets])
    copying = COPY_SECONDS * dataset["price"].size / len(size_of)
    return Plan(study, Layout(current.blocks, ()), [], seconds, size_of.reshape(shape), copying)


def _begin(
    writer: StoreWriter, seen: StoreReader, planned: Plan, targets: Targets
) -> tuple[Backlog, list[int]]:
    """Make the store that is to replace the current one, or go on with that of the very same round."""
    current = writer.inspect()
    if current is None or current.attrs["store_id"] != seen.attrs["store_id"]:
        raise StoreError(f"another run has replaced {writer.location} meanwhile: refine it again")
    records = repr(sorted(current.ledger.records().items()))
    digest = hashlib.sha256((targets.digest + records).encode()).hexdigest()

    def metadata(marks: Mapping[str, Any], side: int) -> dict[str, bytes]:
        return current.refined_metadata({"store_id": uuid.uuid4().hex, MARK: digest, **marks}, side)

    begun = writer.successor()
    if begun and begun.attrs.get(MARK) == digest:
        left = writer.resume(begun, metadata)
    else:
        left = writer.create(metadata, update=True)
    writer.save_targets(vars(targets))
    return Backlog(planned, left.wanted, left.revisions, left.saved), left.unchecked
