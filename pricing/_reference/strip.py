"""The reference of a strip: that of each of its options in turn."""

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pricing._greeks.bumps import PER_ASSET
from pricing._reference.settings import Settings
from pricing._terms.batch import Batch
from pricing._terms.strip import mean_of, parts_of, stderr_of
from pricing._types import Array, Status

if TYPE_CHECKING:
    from pricing._reference.run import Estimate, Run


class StripRun:
    """A `Run` whose rounds are those of the strip's parts, with their blocks numbered on."""

    def __init__(self, batch: Batch, settings: Settings, start: Callable[[Batch, Settings], "Run"]) -> None:
        self.batch, self.settings = batch.replace(), settings
        self._runs = [start(part.batch, self._of_part(settings)) for part in parts_of(self.batch)]
        self._first_block = 0

    def _of_part(self, settings: Settings) -> Settings:
        """Independent errors average out, so each part may have a larger one than the whole."""
        if settings.tolerance is None or settings.rel_tolerance is not None:
            return settings
        spread = math.hypot(*(part.share for part in parts_of(self.batch)))
        return dataclasses.replace(settings, tolerance=settings.tolerance / spread)

    @property
    def _running(self) -> "Run":
        return next((run for run in self._runs if run.wanted()), self._runs[-1])

    def wanted(self) -> range:
        return range(self._first_block, self._first_block + len(self._running.wanted()))

    def round_seconds(self) -> float:
        return self._running.round_seconds()

    def growth(self, settings: Settings) -> float:
        return float(np.mean([run.growth(self._of_part(settings)) for run in self._runs]))

    def compute(self, block: int) -> Array:
        run = self._running
        return run.compute(run.wanted()[self.wanted().index(block)])

    def absorb(self, parts: list[Array]) -> None:
        self._running.absorb(parts)
        self._first_block += len(parts)

    def finish(self) -> "Estimate":
        for run in self._runs:
            run.finish()
        return self.result()

    def result(self) -> "Estimate":
        batch, settings, parts = self.batch, self.settings, [run.result() for run in self._runs]
        price, stderr = mean_of(batch, (x.price for x in parts)), stderr_of(batch, (x.stderr for x in parts))
        target = settings.target(price)
        statuses = np.array([x.status for x in parts])
        status = np.full(price.shape, Status.OK, dtype=np.int8)
        status[(statuses == Status.IMPRECISE).any(axis=0) & (stderr > target)] = Status.IMPRECISE
        for worse in (Status.FAILED, Status.PENDING):
            status[(statuses == worse).any(axis=0)] = worse
        axes = {name: int(name in PER_ASSET) for name in settings.greeks}
        greeks = {name: mean_of(batch, (x.greeks[name] for x in parts), n) for name, n in axes.items()}
        errors = {
            name: stderr_of(batch, (x.greeks_stderr[name] for x in parts), n) for name, n in axes.items()
        }
        for values in (*greeks.values(), *errors.values()):
            values[np.isnan(price)] = np.nan
        flawless = (status == Status.OK).all() and all(np.isfinite(each).all() for each in greeks.values())
        return dataclasses.replace(
            parts[0],
            price=price,
            stderr=stderr,
            paths=np.sum([x.paths for x in parts], axis=0),
            status=status,
            greeks=greeks,
            greeks_stderr=errors,
            message="" if flawless else "; ".join(dict.fromkeys(x.message for x in parts if x.message)),
        )
