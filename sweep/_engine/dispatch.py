"""The driver's loop: it keeps a bounded number of tasks in flight until every wanted block is written."""

import dataclasses
import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from store._for_sweep import Span
from sweep._engine.executors.in_flight import Executor, WorkerDied
from sweep._engine.planning.backlog import Backlog
from sweep._engine.progress import Meter
from sweep._engine.work.job import Job
from sweep._engine.work.references import RoundPart
from sweep._engine.work.tasks import Order, OrderResult, check_blocks, gather_block, run_part, run_spans
from sweep._errors import RunError

SHORTEST_TASK, LONGEST_TASK = 0.25, 20.0
"""Seconds. A kill loses one task, which may overrun by half and then finish a round of a reference."""

SCHEDULER_SECONDS = 0.005
"""What a task costs the driver and the scheduler: more threads need longer tasks."""

GATHER_SECONDS, GATHER_PIECES = 5.0, 64
"""An unfinished block's pieces are merged, and shown to readers, after this time or at this number."""

CHECKED_AT_ONCE = 4
MAX_ATTEMPTS = 3
"""How often Dask may give up on one task after several workers died with it, or a block may lose pieces."""


@dataclass(frozen=True)
class _Task:
    function: Callable[..., Any]
    argument: Any
    settle: Callable[[Any, Any], None]  # takes the argument and the result
    deaths: int = 0


@dataclass
class _Block:
    """A block that is partly computed."""

    left: int  # markets without a saved result
    new: int = 0  # pieces since it was last gathered
    since: float = field(default_factory=time.monotonic)
    gathering: bool = False
    losses: int = 0


@dataclass
class _Waiting:
    """A span whose references wait for their parts."""

    order: Order
    parts: int


class Dispatcher:
    """Computes a backlog, and has the workers verify the finished blocks `unchecked`."""

    def __init__(self, job: Job, backlog: Backlog, meter: Meter, unchecked: Iterable[int] = ()) -> None:
        self._job, self._backlog, self._meter, self._unchecked = job, backlog, meter, deque(unchecked)
        self._follow_ups: deque[_Task] = deque()
        self._open: dict[int, _Block] = {}
        self._waiting: dict[Span, _Waiting] = {}
        self._credit: dict[Span, float] = {}  # estimated seconds that a span's parts have been counted for
        self._slowness = 1.0  # measured time over estimated
        self._in_parts = 0.0  # estimated seconds of the parts that are not done
        self._breadth = 1
        self.computed = self.reused = self.references = self.mended = 0
        for number in backlog.begun:
            self._block(number).new += 1

    def run(self, pool: Executor, patience: float = math.inf) -> bool:
        """Says whether all is done. It stops early, between tasks, if the rest would take over `patience`."""
        looked = -math.inf
        try:
            while True:
                if time.monotonic() - looked > 2:
                    pool.refresh()
                    self._breadth, looked = pool.breadth, time.monotonic()
                    for number in self._open:
                        self._gather_if_due(number)
                if not pool and self._left > patience:
                    return False
                while pool.has_room():
                    urgent = bool(self._follow_ups)
                    if (task := self._follow_ups.popleft() if urgent else self._fresh()) is None:
                        break
                    pool.submit(task, task.function, self._job, task.argument, urgent=urgent)
                if not pool:
                    return True
                if finished := pool.next_done(0.5):
                    self._settle(*finished)
                self._meter.show(pool.threads, pool.compiling)
        finally:
            pool.cancel()

    @property
    def _left(self) -> float:
        """Seconds of the markets that no task has yet, and of the parts that are not done."""
        return self._backlog.seconds * self._slowness + self._in_parts

    @property
    def _length(self) -> float:
        """Seconds for the next task: long while much is left, then shorter, so that all end together."""
        left = self._left / self._breadth
        total = max(self._slowness * self._meter.total / self._breadth, left)
        return min(max(left / 2, min(SCHEDULER_SECONDS * self._breadth, total), SHORTEST_TASK), LONGEST_TASK)

    def _fresh(self) -> _Task | None:
        if spans := self._backlog.take(self._length / self._slowness):
            return _Task(run_spans, Order(spans, self._length), self._spans_done)
        if numbers := [self._unchecked.popleft() for _ in range(min(CHECKED_AT_ONCE, len(self._unchecked)))]:
            return _Task(check_blocks, numbers, self._checked)
        return None

    def _settle(self, task: _Task, result: Any) -> None:
        if isinstance(result, WorkerDied):
            if task.deaths + 1 >= MAX_ATTEMPTS:
                raise RunError("workers keep dying on one task: they may be out of memory")
            again = task.argument
            again = dataclasses.replace(again, apart=True) if isinstance(again, Order) else again
            self._follow_ups.append(dataclasses.replace(task, argument=again, deaths=task.deaths + 1))
        elif isinstance(result, RunError):
            raise result
        elif isinstance(result, OSError):
            raise RunError(f"on a worker: {result}")
        elif isinstance(result, MemoryError):
            raise RunError(f"a worker ran out of memory: use fewer on each machine ({result})")
        elif isinstance(result, Exception):
            raise RunError(f"a task failed with {type(result).__name__}: {result}") from result
        else:
            task.settle(task.argument, result)

    def _spans_done(self, order: Order, report: OrderResult) -> None:
        planned = self._backlog.plan
        self.computed += report.computed
        self.reused += report.reused
        self.references += report.references
        self._backlog.put_back(report.left)
        estimated = 0.0
        for span, finished in report.saved.items():
            estimated += (seconds := order.spans.get(span) or planned.span_seconds(span))
            self._meter.advance(seconds - self._credit.pop(span, 0.0), planned.blocks.scenarios(span))
            if not finished:
                block = self._block(span.block)
                block.left, block.new = block.left - span.markets, block.new + 1
                self._gather_if_due(span.block)
        if report.state is not None:
            span = report.state.span
            self._in_parts += sum(one.seconds for one in report.rounds)
            parts = [part for one in report.rounds for part in one.parts(self._count_parts(one.seconds))]
            resumed = Order({span: planned.span_seconds(span)}, order.length, report.state, order.apart)
            self._waiting[span] = _Waiting(resumed, len(parts))
            self._follow_ups.extend(_Task(run_part, part, self._part_done) for part in parts)
            estimated += resumed.spans[span]
        if order.state is None:
            took = report.seconds + sum(one.seconds for one in report.rounds)
            ratio = max(took / estimated, 1e-4) / self._slowness
            weight = (
                1.0 if report.left and ratio > 1 else 0.3
            )  # running out of time shows a lasting difference
            self._slowness *= ratio**weight

    def _count_parts(self, seconds: float) -> int:
        """Into how many parts to cut a round: if it is to fill the cluster, then a whole number of times."""
        count, threads = math.ceil(seconds / self._length), self._breadth
        return count if 2 * count <= threads else threads * math.ceil(count / threads - 0.25)

    def _part_done(self, part: RoundPart, _: None) -> None:
        waiting, credited = self._waiting[part.span], self._credit.get(part.span, 0.0)
        credit = min(part.seconds, (waiting.order.spans[part.span] - credited) / 4)  # never all, until it is
        self._credit[part.span] = credited + credit
        self._meter.advance(credit, 0)
        self._in_parts -= part.seconds
        waiting.parts -= 1
        if not waiting.parts:
            del self._waiting[part.span]
            self._follow_ups.appendleft(_Task(run_spans, waiting.order, self._spans_done))

    def _block(self, number: int) -> _Block:
        if number not in self._open:
            self._open[number] = _Block(sum(span.markets for span in self._backlog.gaps(number)))
        return self._open[number]

    def _gather_if_due(self, number: int) -> None:
        """This is the only place that starts a writer of a block's chunks, and it starts one at a time."""
        block = self._open[number]
        stale = block.new and time.monotonic() - block.since > max(GATHER_SECONDS, 3 * self._length)
        if not block.gathering and (not block.left or stale or block.new >= GATHER_PIECES):
            block.gathering, block.new = True, 0
            settle = self._gathered if block.left else self._gathered_last
            self._follow_ups.appendleft(_Task(gather_block, self._backlog.whole(number), settle))

    def _gathered(self, whole: Span, _: list[Span]) -> None:
        block = self._open[whole.block]
        block.gathering, block.since = False, time.monotonic()
        self._gather_if_due(whole.block)

    def _gathered_last(self, whole: Span, gaps: list[Span]) -> None:
        block = self._open[whole.block]
        if not gaps:
            del self._open[whole.block]
            return
        block.left, block.losses = sum(span.markets for span in gaps), block.losses + 1
        if block.losses >= MAX_ATTEMPTS:
            raise RunError(f"results that workers saved in {self._job.location} keep getting lost or damaged")
        self._again(gaps)
        self._gathered(whole, gaps)

    def _checked(self, _: list[int], damaged: list[int]) -> None:
        for number in damaged:
            self.mended += 1
            self._again(self._backlog.gaps(number))
            self._block(number)
            self._gather_if_due(number)

    def _again(self, spans: list[Span]) -> None:
        planned = self._backlog.plan
        self._meter.extend(sum(map(planned.span_seconds, spans)), sum(map(planned.blocks.scenarios, spans)))
        self._backlog.put_back(spans)
