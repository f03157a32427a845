"""Noticing when a task compiles, which is neither progress nor a sign of how dear its markets are."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event


class _State(threading.local):
    def __init__(self) -> None:
        self.tell: Callable[[], None] | None = None
        self.depth, self.paused = 0, 0.0


_state = _State()


class _Compiles(event.Listener):
    def on_start(self, event: Any) -> None:
        if tell := _state.tell:
            _state.tell = None
            tell()

    def on_end(self, event: Any) -> None:
        pass


class _Pauses(event.Listener):
    def on_start(self, event: Any) -> None:
        if not _state.depth:
            _state.paused -= time.monotonic()
        _state.depth += 1

    def on_end(self, event: Any) -> None:
        _state.depth -= 1
        if not _state.depth:
            _state.paused += time.monotonic()


event.register("numba:compile", _Compiles())
event.register("numba:compiler_lock", _Pauses())  # taken to load from the cache, too


@contextlib.contextmanager
def told(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` once, if this thread starts to compile."""
    _state.tell = tell
    try:
        yield
    finally:
        _state.tell = None


def working_time() -> float:
    """A clock, in seconds, that stands still while this thread compiles or loads compiled code."""
    return time.monotonic() - _state.paused
