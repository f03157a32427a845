"""The references of a span. Rounds too long for one task are handed out in parts, which are saved."""

import hashlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pricing import Status
from pricing._for_sweep import Array, Batch, Estimate, Indices, Run, Settings
from store._for_sweep import Span, StoreWriter
from sweep._engine.pricers.faults import explain
from sweep._engine.pricers.measure import timed
from sweep._engine.work.cells import REFERENCE, Cells

SHORT_ROUND = 0.25
"""Estimated seconds up to which a round is never handed out."""

_OF_THE_MACHINE = (OSError, MemoryError, ImportError, SystemError)
"""The reference reads no file and imports nothing of the user's, so these say nothing about a market."""


@dataclass(frozen=True)
class RoundPart:
    """Some blocks of paths of one market's round."""

    span: Span  # that waits for it
    market: str
    run: Run
    paths: range
    seconds: float  # estimated

    def compute(self) -> dict[str, Array]:
        """Each block's means, flattened end to end, with their shapes and the time that they took."""
        means, seconds = zip(*(_computed(self.run, block) for block in self.paths), strict=True)
        return {
            "means": np.concatenate([each.ravel() for each in means]),
            "shapes": np.array([each.shape for each in means]),
            "seconds": np.array(seconds),
        }


@dataclass(frozen=True)
class Round:
    """What one market's round lacks."""

    span: Span
    market: str
    run: Run
    missing: list[int]  # blocks of paths
    seconds: float  # estimated, for those

    def parts(self, count: int) -> Iterator[RoundPart]:
        """About `count` parts of equal length; more where saved ones lie between."""
        for share in np.array_split(self.missing, min(count, len(self.missing))):
            for some in np.split(share, np.flatnonzero(np.diff(share) > 1) + 1):
                seconds = self.seconds * len(some) / len(self.missing)
                yield RoundPart(self.span, self.market, self.run, range(some[0], some[-1] + 1), seconds)


@dataclass
class MarketReference:
    """One market's reference: running, finished with an estimate, or ended by an error."""

    run: Run | None = None
    estimate: Estimate | None = None
    error: str = ""
    seconds: float = 0.0
    has_parts: bool = False


@dataclass
class References:
    """The state of a span's references, which passes from one of its tasks to the next."""

    span: Span
    markets: dict[str, MarketReference] = field(default_factory=dict)

    def advance(
        self, row: int, batch: Batch, settings: Settings, writer: StoreWriter, longest: Callable[[], float]
    ) -> MarketReference | Round:
        """Take a market to its end, or to a round that would take over `longest()` seconds."""
        columns = hashlib.sha256(batch.strikes.tobytes() + batch.put.tobytes()).hexdigest()[:12]
        name = f"{self.span.start + row}-{columns}"
        market = self.markets.setdefault(name, MarketReference())
        try:
            if not (market.run or market.estimate or market.error):
                market.run, market.seconds = timed(lambda: Run(batch, settings))
            while market.run is not None:
                if not market.run.wanted():
                    market.estimate, market.run = market.run.result(), None
                elif waiting := self._round(name, market.run, writer, max(longest(), SHORT_ROUND)):
                    return waiting
        except _OF_THE_MACHINE:
            raise
        except Exception as error:
            market.run, market.error = None, explain(error)
        return market

    def with_parts(self) -> list[str]:
        return [name for name, market in self.markets.items() if market.has_parts]

    def _round(self, name: str, run: Run, writer: StoreWriter, longest: float) -> Round | None:
        market, wanted, estimate = self.markets[name], run.wanted(), run.round_seconds()
        found = _saved(writer, self.span.block, name, wanted) if estimate > SHORT_ROUND else {}
        market.has_parts |= bool(found)
        missing = [block for block in wanted if block not in found]
        if (seconds := estimate * len(missing) / len(wanted)) > longest:
            return Round(self.span, name, run, missing, seconds)
        found |= {block: _computed(run, block) for block in missing}
        run.absorb([found[block][0] for block in wanted])
        market.seconds += sum(found[block][1] for block in wanted)
        return None


def _computed(run: Run, block: int) -> tuple[Array, float]:
    return timed(lambda: run.compute(block))


def _saved(writer: StoreWriter, number: int, market: str, wanted: range) -> dict[int, tuple[Array, float]]:
    """The means and the time of each block of a round that some part holds."""
    found: dict[int, tuple[Array, float]] = {}
    for paths, part in writer.parts(number, market, wanted).items():
        ends = itertools.pairwise([0, *np.cumsum(part["shapes"].prod(axis=1))])
        for block, (start, stop), shape, seconds in zip(
            paths, ends, part["shapes"], part["seconds"], strict=True
        ):
            found[block] = part["means"][start:stop].reshape(shape), float(seconds)
    return found


def record(market: MarketReference, cells: Cells, row: int, columns: Indices) -> None:
    """Put a finished market's reference in its cells."""
    if (estimate := market.estimate) is None:
        cells.status(REFERENCE)[row, columns] = Status.FAILED
        cells.note(REFERENCE, {(Status.FAILED, market.error): len(columns)})
        return
    arrays: dict[str, Any] = {
        "reference": estimate.price,
        "reference_stderr": estimate.stderr,
        "reference_paths": estimate.paths,
        "reference_status": estimate.status,
        "reference_seconds": np.full(len(columns), market.seconds / len(columns)),
    }
    for greek, values in estimate.greeks.items():
        arrays |= {f"{greek}_reference": values, f"{greek}_reference_stderr": estimate.greeks_stderr[greek]}
    cells.put(REFERENCE, row, columns, arrays)
    codes, counts = np.unique(estimate.status[estimate.status != Status.OK], return_counts=True)
    cells.note(
        REFERENCE, {(int(code), estimate.message): int(n) for code, n in zip(codes, counts, strict=True)}
    )
