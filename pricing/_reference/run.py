"""One market's reference, as rounds of independent blocks.

Each of the `REPLICATES` is a stream of paths, cut into chunks at places that depend only on the number of
terms and on the settings. A round takes all replicates a step further, and each cell stops after the first
round at which its own error is small enough. Blocks only group chunks and strikes into tasks of a useful
size: their means are merged chunk by chunk in a fixed order, so the grouping leaves no trace in any bit.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing._batch import Batch
from pricing._reference.estimator import Estimator
from pricing._reference.greeks import columns, order_of
from pricing._reference.market import REPLICATES, Chunk
from pricing._reference.settings import Settings
from pricing._types import FAILED, OK, Array, Codes, Status

_FIRST_STEP = 128  # paths of each replicate before a cell may stop
_CHUNKS = 4  # of each replicate in one round, at most
_BLOCK_SECONDS = 0.5
_HESSIAN_ELEMENTS = 2**22  # in one block, at most
_PENDING, _IMPRECISE = int(Status.PENDING), int(Status.IMPRECISE)


@dataclass(frozen=True)
class Estimate:
    """The reference of one market. Arrays are ``(K,)``, and ``(K, n)`` for a Greek that has one per asset."""

    price: Array
    stderr: Array
    paths: NDArray[np.int64]
    status: Codes
    greeks: dict[str, Array]
    greeks_stderr: dict[str, Array]
    message: str


class Run:
    """The state of the reference of one market.

    Until `wanted` is empty: `compute` each block that it names, anywhere and in any order, and `absorb` them.
    """

    def __init__(self, batch: Batch, settings: Settings) -> None:
        if len(batch) != 1:
            raise ValueError(f"a run is for one market, not {len(batch)}")
        self.batch, self.settings = batch, settings
        self._strikes, self._strike_of = np.unique(batch.strikes[0] + 0.0, return_inverse=True)
        self._lognormal = bool(batch.model.lognormal()[0])
        n_cells, width = len(self._strike_of), self._estimator.parity.shape[1]
        self._means = np.zeros((len(self._strikes), width, REPLICATES))
        self._counts = np.zeros(REPLICATES, dtype=np.int64)
        self._apart, self._first_block = self._estimator.apart, 0
        self._values, self._errors = np.full((2, n_cells, width), np.nan)
        self._paths = np.zeros(n_cells, dtype=np.int64)
        self._status = np.full(n_cells, _PENDING, dtype=np.int8)
        self._notes: list[str] = []
        refusal = self._estimator.market.refusal
        self._stop(np.full(n_cells, bool(refusal)), FAILED, refusal)

    def __getstate__(self) -> dict[str, Any]:
        # What can be derived stays behind: it is of the size of the covariance matrix.
        state = {key: value for key, value in vars(self).items() if key not in ("_estimator", "_round")}
        return state | {"batch": self.batch.replace()}

    def wanted(self) -> range:
        """The numbers of the next round's blocks; empty when the run is finished."""
        return range(self._first_block, self._first_block + len(self._round))

    def round_seconds(self) -> float:
        """Rough CPU time of the next round."""
        return sum(self._seconds(cells) * sum(c.size for c in chunks) for cells, chunks in self._round)

    def compute(self, block: int) -> Array:
        """The means ``(chunks, strikes, quantities)`` of one of the `wanted` blocks."""
        cells, chunks = self._round[self.wanted().index(block)]
        with np.errstate(all="ignore"):  # an overflow becomes the status `failed`
            return np.array([self._estimator.means(cells, chunk) for chunk in chunks])

    def absorb(self, parts: list[Array]) -> None:
        """Merge what `compute` gave for each of the `wanted` blocks, in their order."""
        shapes = [(len(chunks), len(cells), self._means.shape[1]) for cells, chunks in self._round]
        if [np.shape(part) for part in parts] != shapes:
            raise ValueError("these are not the blocks of the round that is wanted")
        with np.errstate(all="ignore"):
            for (cells, chunks), part in zip(self._round, parts, strict=True):
                means = self._means[cells]
                for (replicate, start, size), new in zip(chunks, part, strict=True):
                    means[:, :, replicate] += (new - means[:, :, replicate]) * (size / (start + size))
                    self._counts[replicate] = max(self._counts[replicate], start + size)
                self._means[cells] = means
            self._judge()
        self._first_block += len(parts)
        del self._round

    def finish(self) -> Estimate:
        """Compute all that is left, here."""
        while blocks := self.wanted():
            self.absorb([self.compute(block) for block in blocks])
        return self.result()

    def result(self) -> Estimate:
        """The estimate so far; cells that are still running have the status ``pending``."""
        failed = (self._status == FAILED)[:, None]
        missing = failed | ~np.isfinite(self._values + self._errors)
        values, errors = np.where(missing, np.nan, self._values), np.where(missing, np.nan, self._errors)
        notes = list(self._notes)
        if (missing & ~missing[:, :1]).any():
            notes.append("a Greek is missing: it overflows, or needs a diffusion that the market lacks")
        places = columns(self.settings.greeks, self.batch.n_assets)
        return Estimate(
            price=values[:, 0],
            stderr=errors[:, 0],
            paths=self._paths.copy(),
            status=self._status.copy(),
            greeks={name: values[:, place] for name, place in places.items()},
            greeks_stderr={name: errors[:, place] for name, place in places.items()},
            message="; ".join(notes),
        )

    @cached_property
    def _estimator(self) -> Estimator:
        with np.errstate(all="ignore"):
            return Estimator(self.batch, self._strikes, self.settings)

    @cached_property
    def _round(self) -> list[tuple[Any, list[Chunk]]]:
        """The strikes and the chunks of each block of the next round."""
        cells = np.unique(self._strike_of[self._status == _PENDING])
        if not len(cells):
            return []
        fixed, _ = _seconds_per_path(self.batch.n_terms, self.settings.engine, self._lognormal)
        largest = 2 ** max(9, min(19, math.floor(math.log2(0.5 * _BLOCK_SECONDS / fixed))))
        done, limit = int(self._counts.max()), self.settings.paths or self.settings.max_paths
        step = _CHUNKS * largest if self.settings.paths else min(max(done, _FIRST_STEP), _CHUNKS * largest)
        chunks = []
        for replicate in range(REPLICATES):
            end = min(done + step, (limit + REPLICATES - 1 - replicate) // REPLICATES)
            chunks += [Chunk(replicate, at, min(largest, end - at)) for at in range(done, end, largest)]

        size, width = chunks[0].size, len(cells)
        dearest = cells[np.argsort(~self._apart[cells], kind="stable")]
        most = _HESSIAN_ELEMENTS // self.batch.n_terms**2 if order_of(self.settings.greeks) == 2 else width
        while width > 1 and (width > most or size * self._seconds(dearest[:width]) > 2 * _BLOCK_SECONDS):
            width = (width + 1) // 2
        length = max(1, int(_BLOCK_SECONDS / (size * self._seconds(dearest[:width]))))
        return [
            (cells[k : k + width], chunks[c : c + length])
            for k in range(0, len(cells), width)
            for c in range(0, len(chunks), length)
        ]

    def _seconds(self, cells: Any) -> float:
        """For one path of these strikes."""
        alone = _path_seconds(self.batch.n_terms, 0, self.settings, self._lognormal)
        together = _path_seconds(self.batch.n_terms, len(cells), self.settings, self._lognormal)
        return together + alone * int(self._apart[cells].sum())

    def _judge(self) -> None:
        """Bring the running cells up to date, and stop those that are done."""
        settings, estimator, of = self.settings, self._estimator, self._strike_of
        paths, running = int(self._counts.sum()), self._status == _PENDING
        offsets = self._means - self._means[:, :, :1]  # so that equal means give exactly no scatter
        values = (self._means[:, :, 0] + offsets.mean(axis=2))[of]
        values -= np.where(self.batch.put[0, :, None], estimator.parity[of], 0.0)
        scatter = offsets.std(axis=2, ddof=1) / math.sqrt(REPLICATES)
        sampling, rounding = np.hypot(scatter, estimator.unseen(paths))[of], estimator.rounding[of]
        errors = np.hypot(sampling, rounding)
        self._values[running], self._errors[running] = values[running], errors[running]
        self._paths[running] = paths

        self._stop(~np.isfinite(values[:, 0] + errors[:, 0]), FAILED, "the simulation overflowed")
        if settings.paths:
            self._stop(paths == settings.paths, OK)
            return
        target = np.maximum(settings.tolerance or 0.0, (settings.rel_tolerance or 0.0) * np.abs(values[:, 0]))
        self._stop(errors[:, 0] <= target, OK)
        hopeless = rounding[:, 0] > np.maximum(target, sampling[:, 0])
        self._stop(hopeless, _IMPRECISE, "the tolerance is below the rounding error of the price")
        self._stop(
            paths == settings.max_paths, _IMPRECISE, f"max_paths ({paths:,}) came before the tolerance"
        )

    def _stop(self, cells: Any, status: int, why: str = "") -> None:
        stopping = cells & (self._status == _PENDING)
        self._status[stopping] = status
        if why and stopping.any() and why not in self._notes:
            self._notes.append(why)


def estimated_seconds(n_terms: int, n_strikes: int, settings: Settings, lognormal: bool) -> float:
    """Rough CPU time of one market whose legs are worth about 100."""
    tolerance = max(settings.tolerance or 0.0, 5 * (settings.rel_tolerance or 0.0))
    if settings.paths:
        paths = float(settings.paths)
    else:
        if settings.engine == "plain" or not lognormal:
            paths = ((8.0 if settings.engine == "plain" else 2.0) / max(tolerance, 1e-12)) ** 2
        else:
            paths = (0.2 * (min(n_terms, 8) / 8) ** 4 / max(tolerance, 1e-12)) ** 1.5
        paths = min(max(paths, REPLICATES * _FIRST_STEP), settings.max_paths)
    setup = 6e-3 + 3e-4 * n_strikes + 1e-6 * n_terms**2
    return setup + paths * _path_seconds(n_terms, n_strikes, settings, lognormal)


def _seconds_per_path(n_terms: int, engine: str, lognormal: bool) -> tuple[float, float]:
    """For the path itself, and for each strike on it."""
    jumps = 0.0 if lognormal else 2e-7 + 9e-8 * n_terms
    if engine == "plain":
        return 1e-8 + 1e-8 * n_terms + 2e-11 * n_terms**2 + 0.5 * jumps, 2e-9
    return 1.5e-7 + 8e-9 * n_terms + 4e-11 * n_terms**2 + jumps, 3e-8


def _path_seconds(n_terms: int, n_strikes: int, settings: Settings, lognormal: bool) -> float:
    fixed, per_strike = _seconds_per_path(n_terms, settings.engine, lognormal)
    repeats = 5 if "theta" in settings.greeks and not lognormal else 1
    derivatives = (0.0, 2e-8 + 4e-9 * n_terms, 8e-8 + 1e-8 * n_terms + 3e-11 * n_terms**2)[
        order_of(settings.greeks)
    ]
    if settings.engine == "plain":
        derivatives *= 0.2
    return repeats * (fixed + n_strikes * per_strike) + n_strikes * derivatives
