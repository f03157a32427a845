"""The results of some markets while they are computed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing import Status
from pricing._for_sweep import Indices
from store._for_sweep import Piece, Span, StoreReader
from sweep._study.scenarios.batches import Points

REFERENCE = -1
"""In place of a pricer's index: the reference."""

REFINED = "reference_refined"
"""The variable that marks the references which have had more paths than their study gives them."""

RESOLVED = 10
"""Standard errors that a reference must reach before a relative error means anything."""

MAX_COLUMNS = 1024  # in one call of a method or of the reference


class Cells(Piece):
    """A piece that is filled pricer by pricer. A *row* is a market, counted from the span's start."""

    def __init__(self, store: StoreReader, span: Span, labels: list[str]) -> None:
        super().__init__(store.blocks, store.variables, span)
        self._labels, self._region = [*labels, "reference"], store.blocks.region(span.block)

    @property
    def markets(self) -> Points:
        return self._points(self._markets, np.arange(self.span.start, self.span.stop))

    @property
    def columns(self) -> Points:
        return self._points(self._columns, np.arange(self.shape[1]))

    def of(self, who: int, name: str) -> NDArray[Any]:
        """One pricer's part of a variable, or the reference's variable."""
        return self[name] if who == REFERENCE else self[name][who]

    def status(self, who: int) -> NDArray[np.int8]:
        return self.of(who, "reference_status" if who == REFERENCE else "status")

    def pending(self, who: int, rows: Indices) -> Iterator[tuple[Indices, Indices]]:
        """Rectangles that cover the pending cells of some markets: places among `rows`, and columns."""
        for first in range(0, self.shape[1], MAX_COLUMNS):
            waiting = self.status(who)[rows, first : first + MAX_COLUMNS] == Status.PENDING
            if waiting.all():
                yield np.arange(len(rows)), first + np.arange(waiting.shape[1])
            elif waiting.any():
                patterns, which = np.unique(waiting, axis=0, return_inverse=True)
                for index in np.flatnonzero(patterns.any(axis=1)):
                    yield np.flatnonzero(which.ravel() == index), first + np.flatnonzero(patterns[index])

    def put(self, who: int, rows: Any, columns: Any, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Fill the cells that `rows` and `columns` index together. Missing assets stay NaN."""
        for name, values in arrays.items():
            if np.isnan(values).all():
                continue
            target = self.of(who, name)
            if target.ndim == 3:
                width = min(values.shape[-1], target.shape[-1])
                target[rows, columns, :width] = values[..., :width]
            else:
                target[rows, columns] = values

    def note(self, who: int, reasons: Mapping[tuple[int, str], int]) -> None:
        self.reasons.update(
            {(self._labels[who], status, why): cells for (status, why), cells in reasons.items()}
        )

    def invalidate(self, rows: Indices, columns: Any, reason: str) -> None:
        self["status"][:, rows, columns] = self["reference_status"][rows, columns] = Status.INVALID_SCENARIO
        self.reasons["scenario", Status.INVALID_SCENARIO, reason] += self["reference_status"][
            rows, columns
        ].size

    def derive_errors(self, greeks: tuple[str, ...]) -> None:
        if "reference" not in self.arrays:
            return
        reference = self["reference"]
        self.arrays["error"] = self["price"] - reference
        resolved = (np.abs(reference) >= RESOLVED * self["reference_stderr"]) & (reference != 0)
        self.arrays["rel_error"] = self["error"] / np.where(resolved, reference, np.nan)
        for greek in greeks:
            self.arrays[f"{greek}_error"] = self[greek] - self[f"{greek}_reference"]

    def _points(self, lengths: Mapping[str, int], numbers: Indices) -> Points:
        places = np.unravel_index(numbers, tuple(lengths.values())) if lengths else ()
        return Points(
            len(numbers), {dim: self._region[dim].start + at for dim, at in zip(lengths, places, strict=True)}
        )
