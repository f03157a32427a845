"""One market's reference, as rounds of independent blocks.

A round takes all replicates a step further, and each cell stops after the first round at which its own
error is small enough. `rounds` says which paths make a round. Their means are merged chunk by chunk in a
fixed order, so the way in which blocks are shared out leaves no trace in any bit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing._conditional.replicates import REPLICATES
from pricing._greeks.gaussian import gaussian_greeks, gaussian_prices
from pricing._reference import cost, rounds
from pricing._reference.estimator import Estimator
from pricing._reference.greeks import columns
from pricing._reference.settings import Settings
from pricing._reference.strip import StripRun
from pricing._terms.batch import Batch
from pricing._types import FAILED, OK, Array, Codes, Status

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

    def __new__(cls, *arguments: Any) -> Any:
        """A strip gets a run of the same form, which is made of those of its parts."""
        if arguments and arguments[0].strip is not None:
            return StripRun(arguments[0], arguments[1], cls)
        return super().__new__(cls)

    def __init__(self, batch: Batch, settings: Settings) -> None:
        if len(batch) != 1:
            raise ValueError(f"a run is for one market, not {len(batch)}")
        self.batch, self.settings = batch, settings
        self._strikes, self._strike_of = np.unique(batch.strikes[0] + 0.0, return_inverse=True)
        self._lognormal = bool(batch.model.lognormal()[0])
        if batch.closed_form:
            self._solve()
            return
        n_cells, width = len(self._strike_of), self._estimator.parity.shape[1]
        self._means = np.zeros((len(self._strikes), REPLICATES, width))
        self._counts = np.zeros(REPLICATES, dtype=np.int64)
        self._apart, self._first_block = self._estimator.apart, 0
        self._values, self._errors = np.full((2, n_cells, width), np.nan)
        self._paths = np.zeros(n_cells, dtype=np.int64)
        self._status = np.full(n_cells, _PENDING, dtype=np.int8)
        self._notes: list[str] = []
        refusal = self._estimator.market.refusal
        self._stop(np.full(n_cells, bool(refusal)), FAILED, refusal)

    def _solve(self) -> None:
        """Gaussian prices have a closed form, which leaves no round to run."""
        with np.errstate(all="ignore"):
            parts = (gaussian_prices(self.batch), *gaussian_greeks(self.batch, self.settings.greeks).values())
        self._values = np.column_stack([part[0] for part in parts])
        self._errors, self._paths = np.zeros(self._values.shape), np.zeros(len(self._values), dtype=np.int64)
        self._status = np.where(np.isfinite(self._values[:, 0]), OK, FAILED).astype(np.int8)
        self._first_block, self._notes = 0, ["the price overflows"] if FAILED in self._status else []

    def __getstate__(self) -> dict[str, Any]:
        # What can be derived stays behind: it is of the size of the covariance matrix.
        state = {key: value for key, value in vars(self).items() if key not in ("_estimator", "_round")}
        return state | {"batch": self.batch.replace()}

    def wanted(self) -> range:
        """The numbers of the next round's blocks; empty when the run is finished."""
        return range(self._first_block, self._first_block + len(self._round))

    def round_seconds(self) -> float:
        """Rough CPU time of the next round."""
        work = self.batch.n_terms, self.settings, self._lognormal
        return sum(
            cost.path_seconds(len(cells), int(self._apart[cells].sum()), *work) * sum(c.paths for c in chunks)
            for cells, chunks in self._round
        )

    def growth(self, settings: Settings) -> float:
        """Roughly how many times as long as this finished run's sampling that under `settings` would take."""
        if not self._paths.any():
            return 1.0
        work, paths = (self.batch.n_terms, settings, self._lognormal), self._paths.astype(float)
        short = np.where(
            (self._status == _IMPRECISE) & (paths == self.settings.max_paths), self._errors[:, 0], 0
        )
        needed, apart = (
            cost.paths_needed(short, self._values[:, 0], paths, *work),
            self._apart[self._strike_of],
        )
        return float(cost.sampling_seconds(needed, apart, *work) / cost.sampling_seconds(paths, apart, *work))

    def compute(self, block: int) -> Array:
        """The means ``(strikes, replicates of each chunk, quantities)`` of one of the `wanted` blocks."""
        cells, chunks = self._round[self.wanted().index(block)]
        with np.errstate(all="ignore"):  # an overflow becomes the status `failed`
            return np.concatenate([self._estimator.means(cells, chunk) for chunk in chunks], axis=1)

    def absorb(self, parts: list[Array]) -> None:
        """Merge what `compute` gave for each of the `wanted` blocks, in their order."""
        width = self._means.shape[2]
        shapes = [
            (len(cells), sum(len(c.replicates) for c in chunks), width) for cells, chunks in self._round
        ]
        if [np.shape(part) for part in parts] != shapes:
            raise ValueError("these are not the blocks of the round that is wanted")
        with np.errstate(all="ignore"):
            for (cells, chunks), part in zip(self._round, parts, strict=True):
                means, at = self._means[cells], 0
                for replicates, start, size in chunks:
                    these, new = slice(replicates.start, replicates.stop), part[:, at : at + len(replicates)]
                    means[:, these] += (new - means[:, these]) * (size / (start + size))
                    self._counts[these], at = start + size, at + len(replicates)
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
            notes.append(
                "a Greek is missing: it overflows, or needs a diffusion or a regular correlation matrix"
            )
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
    def _round(self) -> list[rounds.Block]:
        running = self._strike_of[self._status == _PENDING]
        if not len(running):
            return []
        work = self.batch.n_terms, self.settings, self._lognormal
        return rounds.blocks(int(self._counts.max()), np.unique(running), self._apart, *work)

    def _judge(self) -> None:
        """Bring the running cells up to date, and stop those that are done."""
        settings, estimator, of = self.settings, self._estimator, self._strike_of
        paths, running = int(self._counts.sum()), self._status == _PENDING
        means = np.ascontiguousarray(self._means.transpose(0, 2, 1))  # sums in one order for any Greeks
        offsets = means - means[:, :, :1]  # so that equal means give exactly no scatter
        centre = offsets.sum(axis=2) / REPLICATES
        offsets -= centre[:, :, None]
        scatter = np.sqrt((offsets * offsets).sum(axis=2) / (REPLICATES * (REPLICATES - 1)))
        values = (means[:, :, 0] + centre)[of] - np.where(
            self.batch.put[0, :, None], estimator.parity[of], 0.0
        )
        sampling, rounding = np.hypot(scatter, estimator.unseen(paths))[of], estimator.rounding[of]
        errors = np.hypot(sampling, rounding)
        self._values[running], self._errors[running] = values[running], errors[running]
        self._paths[running] = paths

        self._stop(~np.isfinite(values[:, 0] + errors[:, 0]), FAILED, "the simulation overflowed")
        if settings.paths:
            self._stop(paths == settings.paths, OK)
            return
        target = settings.target(values[:, 0])
        self._stop(errors[:, 0] <= target, OK)
        if _PENDING not in self._status:
            return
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
