"""How many workers the driver and a scheduler can feed: ``python -m benchmarks.simulation [PART ...]``.

These are simulations. The driver's loop, the plan, Dask's scheduler and its workers are the real ones, on
loopback, but a task only sleeps for its estimated time, and nothing is priced or stored.

- ``threads``: 1,000 threads on the study `cluster`, from the first task to the last.
- ``paths``: 1e9 paths of one market on 256 workers.
- ``adaptive``: a cluster that may grow from 0 to 32 workers, on ten core-minutes.
"""

import asyncio
import contextlib
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import dask
import numpy as np
import psutil
from distributed import Client, LocalCluster, Worker

from benchmarks.measure import machine, print_table, verdict
from benchmarks.slices import cluster_slice
from pricing._reference.run import Run
from sweep._engine import dispatch
from sweep._engine.executors.cluster import QUIET
from sweep._engine.executors.pool import Pool
from sweep._engine.planning.backlog import Backlog
from sweep._engine.planning.plan import plan
from sweep._engine.pricers.resolve import resolve
from sweep._engine.progress import Meter
from sweep._engine.work.references import MarketReference, References, Round, RoundPart
from sweep._engine.work.tasks import Order, OrderResult
from sweep._study.scenarios.batches import Points, scenarios
from sweep._study.study_file.load import load
from testbed.processes import Processes

GATHER_SECONDS = 0.5
ROOT = Path(__file__).parent.parent


class Job(NamedTuple):
    """What the stand-ins get in place of a job."""

    log: Path
    run: Run | None  # of a study that is one long reference


def work(job: Job, seconds: float) -> None:
    with open(job.log, "a") as file:
        file.write(f"{time.time()} {time.time() + seconds}\n")
    time.sleep(seconds)


def run_spans(job: Job, order: Order) -> OrderResult:
    if job.run is None:
        work(job, seconds := sum(order.spans.values()))
        return OrderResult(dict.fromkeys(order.spans, False), seconds=seconds)
    work(job, 0.0)
    (span,) = order.spans
    state = order.state or References(span, {"market": MarketReference(job.run)})
    run = state.markets["market"].run
    if order.state:
        run.absorb(
            [np.ones((len(cells), sum(len(c.replicates) for c in chunks), 1)) for cells, chunks in run._round]
        )
    if not run.wanted():
        return OrderResult({span: False})
    return OrderResult(
        state=state, rounds=[Round(span, "market", run, list(run.wanted()), run.round_seconds())]
    )


def run_part(job: Job, part: RoundPart) -> None:
    work(job, part.seconds)


def gather_block(job: Job, _: Any) -> list[Any]:
    time.sleep(GATHER_SECONDS)  # this does not count as busy
    return []


class Watch(Meter):
    """Notes the driver's memory and the most threads."""

    def __init__(self, backlog: Backlog) -> None:
        super().__init__(backlog.seconds, backlog.scenarios, visible=False)
        self.memory, self.threads, self._looked = 0.0, 0, 0.0

    def show(self, threads: int, compiling: bool = False) -> None:
        self.threads = max(self.threads, threads)
        if (now := time.time()) > self._looked + 1:
            self.memory, self._looked = max(self.memory, psutil.Process().memory_info().rss / 1e6), now


def simulate(client: Client, source: Any, log: Path, one_market: bool = False) -> Watch:
    from benchmarks import simulation as stand_ins  # under the name by which workers import it

    study = load(source)
    planned = plan(study, resolve(study))
    backlog = Backlog(planned, np.ones(len(planned.blocks), bool))
    watch, run = Watch(backlog), None
    if one_market:
        (group,) = scenarios(study, Points.of(study.market_axes, {}), Points.of(study.column_axes, {}))
        run = Run(group.batch, study.reference)
    names = {name: getattr(stand_ins, name) for name in ("run_spans", "run_part", "gather_block")}
    with mock.patch.multiple(dispatch, **names):
        dispatch.Dispatcher(stand_ins.Job(log, run), backlog, watch).run(Pool(client))
    return watch


def busy(log: Path, threads: int) -> tuple[float, float, float]:
    """The share of the threads' time that went to work, over all and in the middle half, and the seconds."""
    starts, stops = np.loadtxt(log, ndmin=2).T
    first, took = starts.min(), stops.max() - starts.min()

    def share(begin: float, end: float) -> float:
        return float((stops.clip(begin, end) - starts.clip(begin, end)).sum() / threads / (end - begin))

    return share(first, first + took), share(first + took / 4, first + 3 * took / 4), took


@contextlib.contextmanager
def cluster_of(workers: int, threads: int) -> Iterator[tuple[Client, Path]]:
    """A scheduler in a process of its own, and two processes that hold the workers."""
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Processes(Path(folder))) as processes:
        _, address = processes.scheduler()
        for _ in range(2):
            command = ("-m", "benchmarks.simulation", "--serve", address, workers // 2, threads)
            processes.start(
                sys.executable, *command, env={"PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path])}
            )
        with Client(address) as client:
            client.wait_for_workers(workers, timeout=600)
            client.run(lambda: __import__("benchmarks.simulation") and None)
            yield client, Path(folder, "log")


async def serve(address: str, workers: int, threads: int) -> None:
    options = {
        "nthreads": threads,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "memory_limit": 0,
    }
    with dask.config.set(QUIET):
        started = [await Worker(address, **options) for _ in range(workers)]
        await asyncio.gather(*(worker.finished() for worker in started))


def many_threads() -> list[tuple[Any, ...]]:
    with cluster_of(50, 20) as (client, log):
        watch = simulate(client, "cluster", log)
        share, middle, took = busy(log, 1000)
    return [
        (f"1,000 threads on `cluster`, over all {took:,.0f} s: busy", share, ">= 0.9", verdict(share >= 0.9)),
        ("in the middle half of that time", middle, "", ""),
        ("the driver, MB", watch.memory, "<= 1000", verdict(watch.memory <= 1000)),
    ]


def many_paths() -> list[tuple[Any, ...]]:
    rows = []
    with cluster_of(256, 1) as (client, log):
        for n_assets, n_strikes in ((3, 1), (20, 21), (200, 21)):
            base = {"n_assets": n_assets, "volatility": 0.3, "correlation": 0.5, "maturity": 1.0}
            grid = {"moneyness": np.linspace(-2, 2, n_strikes).tolist()}
            simulate(
                client,
                {"methods": ["ebs"], "base": base, "grid": grid, "reference": {"paths": 1e9}},
                log,
                True,
            )
            share, _, took = busy(log, 256)
            log.unlink()
            name = f"1e9 paths on 256 workers, {n_assets} assets x {n_strikes} strikes, {took:.1f} s: busy"
            rows.append((name, share, "", ""))
    return rows


def adaptive() -> list[tuple[Any, ...]]:
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        dask.config.set(QUIET),
        LocalCluster(
            n_workers=0, threads_per_worker=1, memory_limit=0, silence_logs=50, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        cluster.adapt(minimum=0, maximum=32)
        watch = simulate(client, cluster_slice(12), Path(folder, "log"))
    return [
        ("most workers of adapt(minimum=0, maximum=32)", watch.threads, "32", verdict(watch.threads == 32))
    ]


PARTS = {"threads": many_threads, "paths": many_paths, "adaptive": adaptive}


def main() -> None:
    if sys.argv[1:2] == ["--serve"]:
        return asyncio.run(serve(sys.argv[2], int(sys.argv[3]), int(sys.argv[4])))
    print(machine("distributed").replace(", one thread", ""))
    rows = [row for name in sys.argv[1:] or PARTS for row in PARTS[name]()]
    print_table("Simulated, with sleeping tasks", ("figure", "measured", "target", ""), rows)


if __name__ == "__main__":
    main()
