"""Running a method in a child process, where a crash or a hang costs only its own cells."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import weakref

from pricing import Status
from pricing._for_sweep import Batch
from sweep._engine.pricers.measure import Outcome, Request, each_market, measure
from sweep._engine.pricers.pricer import Pricer
from sweep._errors import RunError

_local = threading.local()


class _Child:
    """One `sweep._engine.pricers.child` process, which lives as long as its thread or until it is lost."""

    def __init__(self) -> None:
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "sweep._engine.pricers.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | threads,
            start_new_session=True,  # or Ctrl-C would look like a crash of the method
        )
        self.run = ""  # that of the user's code which it has loaded
        self.close = weakref.finalize(self, _stop, self.process)
        if self.receive() is None:
            raise OSError(f"exit code {self.process.wait()}")

    def send(self, message: object) -> None:
        assert self.process.stdin
        with contextlib.suppress(BrokenPipeError):  # shows as the end of the answers
            pickle.dump(message, self.process.stdin, protocol=5)
            self.process.stdin.flush()

    def receive(self) -> Outcome | None:
        assert self.process.stdout
        try:
            answer = pickle.load(self.process.stdout)
        except (EOFError, pickle.UnpicklingError):
            return None
        if isinstance(answer, RunError):
            raise answer
        return answer


def measure_safely(
    pricer: Pricer, batch: Batch, request: Request, timeout: float | None, apart: bool = False
) -> Outcome:
    """`measure`, in a child process if the method is a user's, has a `timeout`, or is to be kept `apart`."""
    if apart or timeout is not None or pricer.code is not None:
        return _measure_apart(pricer, batch, request, timeout)
    return measure(pricer.method(), pricer.settings, batch, request)


def _measure_apart(pricer: Pricer, batch: Batch, request: Request, timeout: float | None) -> Outcome:
    """`measure` in a child. If the batch is lost, each market is tried alone, under the same `timeout`."""
    outcome = _attempt(pricer, batch, request, timeout)
    if isinstance(outcome, Outcome):
        return outcome
    parts = []
    for market in each_market(batch):
        # A crash may come from outside, so it must happen twice; a lone market's time-out need not.
        settled = len(batch) == 1 and outcome[0] == Status.TIMED_OUT
        part = outcome if settled else _attempt(pricer, market, request, timeout)
        parts.append(part if isinstance(part, Outcome) else Outcome.lost(market, request, *part))
    return Outcome.joined(parts)


def _attempt(
    pricer: Pricer, batch: Batch, request: Request, timeout: float | None
) -> Outcome | tuple[int, str]:
    if hasattr(_local, "child") and pricer.run and _local.child.run not in ("", pricer.run):
        _local.child.close()
    if not hasattr(_local, "child") or _local.child.process.poll() is not None:
        try:
            _local.child = _Child()
        except OSError as error:
            raise RunError(f"a worker could not start the process that runs methods: {error}") from None
    child, start = _local.child, time.monotonic()
    child.run = pricer.run or child.run
    child.send((pricer, batch.replace(), request, timeout))
    if (outcome := child.receive()) is not None:
        return outcome
    code = child.process.wait()
    child.close()
    if timeout is not None and code == 1 and time.monotonic() - start >= timeout:
        return int(Status.TIMED_OUT), f"one market took more than {timeout:g} s"
    cause = signal.strsignal(-code) if code < 0 else f"exit code {code}"
    return int(Status.FAILED), f"it crashed its process ({cause})"


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with contextlib.suppress(OSError), process:  # closes the pipes and waits
        pass
