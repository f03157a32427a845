"""What an executor of tasks offers, and the one for studies too small to be worth a cluster."""

import queue
import threading
from collections.abc import Callable
from typing import Any, Protocol

from sweep._engine.work.compiling import told


class WorkerDied(Exception):
    """Several workers died while they had this task, or one was paused for lack of memory."""


class Executor(Protocol):
    """Tasks in flight, each under a tag of the caller's."""

    threads: int
    compiling: bool  # whether a task has begun to compile since the last one ended

    @property
    def breadth(self) -> int:
        """The number of threads to cut the work for."""

    def __len__(self) -> int: ...

    def has_room(self) -> bool: ...

    def refresh(self) -> None:
        """Count the threads again."""

    def submit(
        self, tag: Any, function: Callable[..., Any], *arguments: Any, urgent: bool = False
    ) -> None: ...

    def next_done(self, seconds: float) -> tuple[Any, Any] | None:
        """A finished task's tag with its result or its exception; None if there is none in time."""

    def cancel(self) -> None:
        """Drop what is in flight."""


class InProcess:
    """One task at a time, on a thread of this process, which leaves the main one free for Ctrl-C."""

    threads = breadth = 1

    def __init__(self) -> None:
        self.compiling, self._busy = False, False
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._finished: queue.SimpleQueue[tuple[Any, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._serve, daemon=True).start()

    def __len__(self) -> int:
        return int(self._busy)

    def has_room(self) -> bool:
        return not self._busy

    def refresh(self) -> None:
        pass

    def submit(self, tag: Any, function: Callable[..., Any], *arguments: Any, urgent: bool = False) -> None:
        self._busy = True
        self._tasks.put((tag, function, arguments))

    def next_done(self, seconds: float) -> tuple[Any, Any] | None:
        try:
            finished = self._finished.get(timeout=seconds)
        except queue.Empty:
            return None
        self._busy = self.compiling = False
        return finished

    def cancel(self) -> None:
        self._tasks.put(None)

    def _serve(self) -> None:
        for tag, function, arguments in iter(self._tasks.get, None):
            try:
                with told(lambda: setattr(self, "compiling", True)):
                    self._finished.put((tag, function(*arguments)))
            except Exception as error:
                self._finished.put((tag, error))
