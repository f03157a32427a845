"""A span of a refinement: the old store's results, with a new reference in some cells."""

import dataclasses
import functools
import json
from collections.abc import Callable

import numpy as np

from pricing import Status
from pricing._for_sweep import Indices
from store._for_sweep import Piece, StoreReader, StoreWriter
from sweep._engine.refinement.targets import Targets, runs, status_under
from sweep._engine.work.cells import REFERENCE, REFINED, Cells
from sweep._engine.work.references import MarketReference, References, Round, record
from sweep._errors import RunError
from sweep._study.study import Study


class Refiner:
    """Fills the store of `writer`, which is to replace the current one."""

    def __init__(self, writer: StoreWriter, study: Study) -> None:
        self._writer, self._study, self._old = writer, study, StoreReader(writer.location)
        if (arrays := writer.saved_targets()) is None:
            raise RunError(f"the list of scenarios to refine is lost from {writer.location}")
        self._targets = Targets(**arrays)
        index = self._targets.points(study).index
        self._blocks, self._rows, self._columns = (
            np.broadcast_to(each, len(self._targets)) for each in self._old.blocks.places(index)
        )
        self._labels = [pricer["label"] for pricer in json.loads(self._old.attrs["pricers"])]
        self._block: Callable[[int], Piece] = functools.lru_cache(maxsize=2)(self._old.block)

    def step(self, state: References, longest: Callable[[], float], rounds: list[Round]) -> Cells | None:
        """The results of the span of `state`; None if it has to wait for what it adds to `rounds`."""
        span = state.span
        old, cells = self._block(span.block), Cells(self._writer.store, span, self._labels)
        for name in old.filled():
            cells[name][...] = old.within(span, name)
        here = np.flatnonzero(
            (self._blocks == span.block) & (span.start <= self._rows) & (self._rows < span.stop)
        )
        for some, batch, settings in runs(self._study, self._targets.take(here)):
            row, columns = int(self._rows[here[some[0]]]) - span.start, self._columns[here[some]]
            if isinstance(found := state.advance(row, batch, settings, self._writer, longest), Round):
                rounds.append(found)
            else:
                self._record(found, cells, row, columns)
        if rounds:
            return None
        cells.derive_errors(self._study.greeks)
        cells.reasons.clear()
        if not span.start:  # the old block has them only as a whole
            cells.reasons.update({key: n for key, n in old.reasons.items() if key[1] != Status.IMPRECISE})
        if imprecise := int((cells.status(REFERENCE) == Status.IMPRECISE).sum()):
            cells.note(REFERENCE, {(Status.IMPRECISE, "its paths did not reach the tolerance"): imprecise})
        return cells

    def _record(self, market: MarketReference, cells: Cells, row: int, columns: Indices) -> None:
        """A reference that fails on more paths stays as it was."""
        if (estimate := market.estimate) is None or (estimate.status != Status.OK).any():
            return
        assert self._study.reference is not None
        status = status_under(self._study.reference, estimate.price, estimate.stderr)
        record(
            dataclasses.replace(market, estimate=dataclasses.replace(estimate, status=status)),
            cells,
            row,
            columns,
        )
        cells[REFINED][row, columns] = 1
