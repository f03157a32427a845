"""Running one method on one batch: prices, statuses, Greeks and times."""

import math
import statistics
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numba.core import event
from numpy.typing import NDArray

from pricing import Status
from pricing._for_sweep import PER_ASSET, Batch, Method, Quotes, sensitivities
from sweep._engine.pricers.faults import failure
from sweep._errors import RunError

T = TypeVar("T")

BRIEF = 2e-3
"""Seconds under which a call is timed again, since its overhead and cold caches would be most of it."""

BULK = 1e-3
"""Seconds that it is then made to take, by repeating its markets."""


class _Tally(threading.local):
    """What happened on this thread during a timed call."""

    def __init__(self) -> None:
        self.overhead = 0.0  # seconds spent on our side of a user's function
        self.reasons: Counter[tuple[int, str]] = Counter()  # cells without a price, by status and cause
        self.compiled = False
        self.warm: set[str] = set()


tally = _Tally()


class _CompileWatch(event.Listener):
    def on_start(self, event: Any) -> None:
        tally.compiled = True

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compiler_lock", _CompileWatch())  # taken to load from the cache, too


@dataclass(frozen=True)
class Request:
    """What to measure besides the prices."""

    greeks: tuple[str, ...] = ()
    repeats: int = 0
    careful: bool = True  # whether the times matter enough to take a brief call again


@dataclass(frozen=True)
class Outcome:
    """Arrays ``(M, K, ...)`` by store variable, and the cells by status and reason."""

    arrays: dict[str, NDArray[Any]]
    reasons: Counter[tuple[int, str]]

    @classmethod
    def lost(cls, batch: Batch, request: Request, status: int, reason: str) -> "Outcome":
        """No price in any cell."""
        shape = batch.strikes.shape
        names = ["price", "error_estimate", "seconds", *request.greeks]
        if request.repeats > 0:
            names.append("latency")
        by_asset = (*shape, batch.n_assets)
        arrays = {name: np.full(by_asset if name in PER_ASSET else shape, np.nan) for name in names}
        return cls(
            arrays | {"status": np.full(shape, status, np.int8)},
            Counter({(status, reason): batch.strikes.size}),
        )

    @classmethod
    def joined(cls, parts: Sequence["Outcome"]) -> "Outcome":
        """The outcomes of consecutive markets as one."""
        arrays = {name: np.concatenate([part.arrays[name] for part in parts]) for name in parts[0].arrays}
        return cls(arrays, sum((part.reasons for part in parts), Counter()))


def measure(method: Method, settings: Mapping[str, Any], batch: Batch, request: Request) -> Outcome:
    """The method's outcome. An exception costs only the market that causes it."""
    try:
        return _measure(method, settings, batch, request)
    except RunError:
        raise
    except Exception as error:
        if len(batch) == 1:
            return Outcome.lost(batch, request, Status.FAILED, failure(method.name, error))
    return Outcome.joined([measure(method, settings, market, request) for market in each_market(batch)])


def each_market(batch: Batch) -> list[Batch]:
    return [batch.take(slice(market, market + 1)) for market in range(len(batch))]


def timed(call: Callable[[], T]) -> tuple[T, float]:
    """A repeatable call's result and CPU time, without compilation."""
    for _ in range(2):
        tally.overhead, tally.reasons, tally.compiled = 0.0, Counter(), False
        start = time.thread_time()
        result = call()
        seconds = time.thread_time() - start - tally.overhead
        if not tally.compiled:
            break
    return result, max(seconds, 0.0)


def warm(method: Method, settings: Mapping[str, Any], batch: Batch) -> None:
    """Price one cell, if this thread has not used the method yet: a first call is slow."""
    if method.name not in tally.warm:
        method.quote(batch.take(slice(1), slice(1)).replace(), settings)
        tally.warm.add(method.name)


def _measure(method: Method, settings: Mapping[str, Any], batch: Batch, request: Request) -> Outcome:
    def quote(cells: Batch) -> tuple[Quotes, float]:
        # A fresh copy has no forwards or covariance yet, so that each method pays for its own.
        return timed(lambda: method.quote(cells.replace(), settings))

    warm(method, settings, batch)
    start = time.thread_time()
    quotes, seconds = quote(batch)
    status = quotes.status
    reasons = tally.reasons.copy()
    explained = sum(cells for (code, _), cells in reasons.items() if code == Status.FAILED)
    reasons[Status.FAILED, method.failure] += int((status == Status.FAILED).sum()) - explained
    if request.careful and (spent := time.thread_time() - start) < BRIEF:
        seconds = _in_bulk(quote, batch, spent)
    priced = status == Status.OK
    tried = max(int((status != Status.NOT_APPLICABLE).sum()), 1)
    arrays: dict[str, NDArray[Any]] = {
        "price": quotes.values,
        "error_estimate": quotes.errors(),
        "status": status,
        "seconds": np.where(priced, seconds / tried, np.nan),
    }
    if request.repeats:
        arrays["latency"] = np.full(status.shape, np.nan)
        for market, column in np.argwhere(priced):
            alone = batch.take(slice(market, market + 1), slice(column, column + 1))
            arrays["latency"][market, column] = statistics.median(
                quote(alone)[1] for _ in range(request.repeats)
            )
    if request.greeks:
        arrays |= sensitivities(method, batch, settings, request.greeks)
        for name in request.greeks:
            missing = priced & ~np.isfinite(arrays[name].reshape(*status.shape, -1)).all(axis=2)
            reasons[Status.OK, f"it has a price but no {name} here"] += int(missing.sum())
    return Outcome(arrays, +reasons)


def _in_bulk(quote: Callable[[Batch], tuple[Quotes, float]], batch: Batch, spent: float) -> float:
    """A batch's share of the time of one with so many copies of its markets that no overhead shows."""
    copies = 1
    while True:
        copies = math.ceil(copies * 1.3 * BULK / max(spent, BULK / 100))
        bulk, start = batch.take(np.tile(np.arange(len(batch)), copies)), time.thread_time()
        seconds = quote(bulk)[1]
        if (spent := time.thread_time() - start) >= BULK or copies > 10**5:
            return seconds / copies
