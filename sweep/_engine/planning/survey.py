"""The mean cost of the reference over many markets, from a cost model and a few timed markets.

A few hard markets take most of the time, so a small random sample is far off, either way. The model tells
which those are. Markets are timed where it puts the cost, and their times correct it for the others.
"""

import dataclasses
import time
from collections.abc import Sequence

import numpy as np

from pricing._for_sweep import Array, Batch, Run, Settings, expected_seconds
from sweep._engine.pricers.measure import timed

TRIAL_PATHS, TRIAL_NORMALS = 2**15, 2**20  # of one timed market; the second is paths x terms
BORROWED = 2
"""How many timed markets the correction found on other surveys is worth."""


class Survey:
    def __init__(self, batches: Sequence[Batch], settings: Settings) -> None:
        places = [(batch, row) for batch in batches for row in range(len(batch))]
        expected = np.concatenate([np.empty(0), *(expected_seconds(batch, settings) for batch in batches)])
        order = np.argsort(expected, kind="stable")
        self._settings, self._places, self._expected = settings, [places[at] for at in order], expected[order]
        self._seconds = np.full(len(places), np.nan)

    @property
    def open(self) -> bool:
        """Whether some market has not been timed."""
        return bool(np.isnan(self._seconds).any())

    @property
    def misses(self) -> Array:
        """The logs of the times over the model's, for the markets that have been timed."""
        return np.log(self._seconds / self._expected)[~np.isnan(self._seconds)]

    def mean(self, miss: float = 0.0) -> float:
        """Seconds a market. `miss` is the mean of the `misses` of all surveys of the study."""
        factor = np.exp((self.misses.sum() + BORROWED * miss) / (len(self.misses) + BORROWED))
        seconds = np.where(np.isnan(self._seconds), factor * self._expected, self._seconds)
        return float(seconds.mean()) if self._places else 0.0

    def measure(self) -> None:
        """Time one more market. They are spread evenly over the cost, and not over the markets."""
        waiting = np.flatnonzero(np.isnan(self._seconds))
        cost, share = self._expected[waiting].cumsum(), (0.5 + 0.618 * len(self.misses)) % 1
        at = waiting[np.searchsorted(cost, share * cost[-1])]
        batch, row = self._places[at]
        self._seconds[at] = max(trial(batch.take(slice(row, row + 1)), self._settings), 1e-9)


def trial(market: Batch, settings: Settings) -> float:
    """The time of a run with few paths, scaled to the paths that the settings will need."""
    few = int(np.clip(TRIAL_NORMALS // market.n_terms, 1024, TRIAL_PATHS))
    key, asked = ("paths", settings.paths) if settings.paths else ("max_paths", settings.max_paths)
    short = dataclasses.replace(settings, **{key: min(asked, few)})  # type: ignore[arg-type]

    def sampled() -> tuple[Run, float]:
        run, start = Run(market, short), time.thread_time()
        run.finish()
        return run, time.thread_time() - start

    (run, sampling), seconds = timed(sampled)
    return seconds + sampling * (run.growth(settings) - 1)
