"""Feeding tasks to a Dask scheduler."""

import contextlib
import functools
import logging
import operator
import queue
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import dask
from distributed import Client, Future, KilledWorker, get_worker
from distributed.comm import CommClosedError

from sweep._engine.executors.in_flight import WorkerDied
from sweep._engine.executors.remote import sealed, unfit
from sweep._engine.work.compiling import told
from sweep._errors import RunError
from sweep._words import counted

TASKS_PER_THREAD = 3
AT_ONCE = 100  # tasks that are sent, or results fetched, in one message
PATIENCE = 30  # seconds, for fetching a result
FEWEST_THREADS = 16
"""A cluster that may grow is given work for at least these, or it would see no reason to."""

PAUSE_SECONDS = 30.0
"""How long a worker may be paused for lack of memory before it is given up."""

log = logging.getLogger("sweep")


class Pool:
    """An `Executor` on a Dask cluster. A `fixed` one keeps the number of its threads."""

    def __init__(self, client: Client, fixed: bool = False) -> None:
        self._client, self._fixed = client, fixed
        self._tags: dict[Future, Any] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._unsent: dict[bool, dict[str, tuple[Any, Callable[[], Any]]]] = {True: {}, False: {}}
        self._results: dict[Future, Any] = {}
        self._paused: dict[str, float] = {}  # since when, by address
        self._topic = f"basket-sweep-{uuid.uuid4().hex}"
        self.threads, self.compiling = 0, False
        self.refresh()
        client.subscribe_topic(self._topic, lambda _: setattr(self, "compiling", True))

    def __len__(self) -> int:
        return len(self._tags) + sum(map(len, self._unsent.values()))

    @property
    def breadth(self) -> int:
        return max(self.threads, 1 if self._fixed else FEWEST_THREADS)

    def has_room(self) -> bool:
        return len(self) < TASKS_PER_THREAD * self.breadth

    def refresh(self) -> None:
        with self._connected():
            workers, now = self._client.nthreads(), time.monotonic()
            running = self._client.sync(self._client.scheduler.ncores_running)
            self.threads = sum(running.values())
            paused = {at: self._paused.get(at, now) for at in workers.keys() - running.keys()}
            lasting = [at for at, since in paused.items() if now - since > PAUSE_SECONDS]
            self._paused = paused
            if lasting:
                self._give_up(lasting, alone=len(lasting) == len(workers))

    def _give_up(self, paused: list[str], alone: bool) -> None:
        """Take back the tasks that wait on paused workers: with nothing to spill, they may never resume."""
        held = {key for keys in self._client.processing(paused).values() for key in keys}
        waiting = [future for future in self._tags if future.key in held and not future.done()]
        if waiting and self._client.call_stack(waiting):  # the task that runs may yet free the memory
            return
        cause = f"Dask has paused {counted(len(paused), 'workers')} near the limit of memory"
        if alone:
            raise RunError(f"{cause}, and no other is left: give each more, as `sweep plan` says")
        if waiting:
            log.warning("%s, such as %s. The others take over", cause, paused[0])
        for future in waiting:
            self._results[future] = WorkerDied()
            future.release()

    def submit(self, tag: Any, function: Callable[..., Any], *arguments: Any, urgent: bool = False) -> None:
        """Tasks are sent together, by the next call of `next_done`."""
        key = f"{function.__name__}-{uuid.uuid4().hex}"
        self._unsent[urgent][key] = tag, sealed(_on_worker, self._topic, function, arguments)
        if len(self._unsent[urgent]) >= AT_ONCE:
            self._send()

    def next_done(self, seconds: float) -> tuple[Any, Any] | None:
        """A finished task's tag with its result or its exception; None if there is none in time."""
        if not self._results:
            self._send()
            with self._connected():
                self._collect(seconds)
        if not self._results:
            return None
        future, result = self._results.popitem()
        self.compiling = False
        return self._tags.pop(future), result

    def _send(self) -> None:
        for urgent, tasks in self._unsent.items():
            calls = [call for _, call in tasks.values()]
            with (
                self._connected(),
                dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}),
            ):
                futures = (
                    self._client.map(operator.call, calls, key=list(tasks), priority=int(urgent))
                    if calls
                    else []
                )
            for future, (tag, _) in zip(futures, tasks.values(), strict=True):
                self._tags[future] = tag
                future.add_done_callback(self._finished.put)
            tasks.clear()

    def _collect(self, seconds: float) -> None:
        """Fetch the results of the tasks that have ended, in one request if all is well."""
        ended: list[Future] = []
        with contextlib.suppress(queue.Empty):
            while len(ended) < AT_ONCE:
                if (future := self._finished.get(timeout=0 if ended else seconds)) in self._tags:
                    ended.append(future)
        if len(ended) > 1 and all(future.status == "finished" for future in ended):
            with contextlib.suppress(Exception):  # one by one, it then shows which went wrong and how
                gather = functools.partial(self._client.gather, ended, asynchronous=True)
                self._results |= zip(ended, self._client.sync(gather, callback_timeout=PATIENCE), strict=True)
                return
        for future in ended:
            self._collect_one(future)

    def _collect_one(self, future: Future) -> None:
        try:
            self._results[future] = future.result(timeout=PATIENCE)
        except KilledWorker:
            self._results[future] = WorkerDied()
        except CancelledError:
            raise
        except Exception as error:
            if future.status == "error":
                self._results[future] = RunError(f"a worker {fault}") if (fault := unfit(error)) else error
            elif isinstance(error, TimeoutError):  # its worker died with the result, and it runs again
                future.add_done_callback(self._finished.put)
            else:
                raise

    def cancel(self) -> None:
        """Drop what is in flight, so that a shared cluster is left free."""
        for future in self._tags:
            future.release()
        self._tags.clear()
        with contextlib.suppress(Exception):  # the connection may be lost
            self._client.unsubscribe_topic(self._topic)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        lost = RunError("the connection to the scheduler is lost")
        if self._client.status != "running":
            raise lost
        try:
            yield
        except (CancelledError, CommClosedError):
            raise lost from None
        except Exception:
            if self._client.status != "running" or self._client.scheduler_comm.closed():
                raise lost from None
            raise


def _on_worker(topic: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    with told(lambda: get_worker().log_event(topic, "compiling")):
        return function(*arguments)
