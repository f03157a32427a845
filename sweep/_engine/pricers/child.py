"""The child process of `sandbox`: it reads jobs from standard input and answers on standard output."""

import ctypes
import faulthandler
import os
import pickle
import signal
import sys
import threading
import time
from typing import Any

from numba.core import event

from pricing import Status
from pricing._for_sweep import Batch
from sweep._engine.pricers.faults import failure
from sweep._engine.pricers.measure import Outcome, Request, measure
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.work.heap import reuse_freed_memory
from sweep._errors import RunError

PR_SET_PDEATHSIG = 1


class Deadline(event.Listener):
    """Ends the process with exit code 1 when time is up, even inside compiled code. Compiling is free."""

    def __init__(self) -> None:
        self._seconds: float | None = None
        self._depth = 0
        self._nowhere = os.open(os.devnull, os.O_WRONLY)

    def set(self, seconds: float | None) -> None:
        self._seconds = seconds
        faulthandler.cancel_dump_traceback_later()
        if seconds is not None:
            faulthandler.dump_traceback_later(seconds, file=self._nowhere, exit=True)

    def on_start(self, event: Any) -> None:
        self._depth += 1
        faulthandler.cancel_dump_traceback_later()

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self.set(self._seconds)


def die_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
        return

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(0)

    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()


def _outcome(
    pricer: Pricer, batch: Batch, request: Request, deadline: Deadline, timeout: float | None
) -> Outcome:
    try:
        method = pricer.method()
        deadline.set(timeout)
        return measure(method, pricer.settings, batch, request)
    except RunError:
        raise
    except BaseException as error:  # its import failed, or it called sys.exit
        return Outcome.lost(batch, request, Status.FAILED, failure(pricer.name, error))


def serve() -> None:
    die_with_parent()
    reuse_freed_memory()
    jobs, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a method prints must not get among the answers
    deadline = Deadline()
    event.register("numba:compiler_lock", deadline)
    answer: object = "ready"
    while True:
        try:
            pickle.dump(answer, answers, protocol=5)
            answers.flush()
            pricer, batch, request, timeout = pickle.load(jobs)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            os._exit(0)
        try:
            answer = _outcome(pricer, batch, request, deadline, timeout)
        except RunError as error:
            answer = error
        deadline.set(None)


if __name__ == "__main__":
    serve()
