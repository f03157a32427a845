"""What a run does with its path: make a new store, go on with the one there, or update that."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from store import StoreError
from store._for_sweep import (
    FAILED,
    TIMED_OUT,
    UPDATES,
    Chunks,
    Claim,
    blocks_of,
    free_side,
    records,
    set_apart,
    survey,
    verified,
)
from sweep._engine.planning.backlog import Backlog
from sweep._engine.planning.plan import plan
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.provenance import attributes, difference
from sweep._study.study import Study
from sweep._words import counted

CHECKED_BY_DRIVER = 8
"""Finished blocks. More are verified by the workers, once the rest of the work is under way."""

log = logging.getLogger("sweep")


class Destination:
    """Use it while the claim is held: `survey`, and if work is left `begin`, do it, and `finish`."""

    def __init__(
        self, claim: Claim, study: Study, pricers: Sequence[Pricer], *, overwrite: bool, update: bool
    ) -> None:
        self._claim, self.attrs = claim, attributes(study, pricers)
        inputs = set_apart(self.attrs, study.attachments.values())[1]
        self._current = claim.inspect(overwrite, inputs)
        self._root: Mapping[str, Any] | None = None  # of the store to write to, once it exists
        self.updating = self._outdated = False
        if self._current is not None and not overwrite:
            old = self._current["attributes"]
            if (key := difference(self.attrs, old)) and not update:
                raise StoreError(
                    f"{claim.files.location} holds a different study ({key} differs). Add --update to "
                    "compute only what has changed, or --overwrite to replace it, or choose another --out"
                )
            # A store of an earlier format is never written to: what it holds is carried over.
            self.updating = bool(key) or not claim.can_continue(self._current)
            if not self.updating:
                self._root = self._current
            elif (begun := claim.successor(self._current, inputs)) and not difference(
                self.attrs, begun["attributes"]
            ):
                self._root = begun
            self._outdated = self.updating and not key
            self.attrs |= {UPDATES: old["store_id"]} if self.updating else {}
        self.plan = plan(study, pricers, blocks_of(self._root) if self._root else None)
        self.wanted = np.ones(len(self.plan.blocks), dtype=bool)

    def survey(self, retry_failed: bool) -> tuple[Backlog, list[int]]:
        """What is left to do, and the finished blocks yet to be verified. Mends what it can at once."""
        location = self._claim.files.location
        if self._outdated and _is_sound(Chunks(location), retry_failed):
            self.updating, self.wanted[:] = False, False
        if self._root is None or self._current is None or not self.wanted.any():
            return Backlog(self.plan, self.wanted), []
        chunks = Chunks(location, self._root)
        mended = self._claim.mend(self._root, self._metadata(chunks.side), self._current)
        found = records(chunks)
        mended += [f"the record of block {number}" for number, record in found.items() if record is None]
        done = {number: record for number, record in found.items() if record}
        self.wanted[[n for n, record in done.items() if not (retry_failed and _failed(record.counts))]] = (
            False
        )
        unchecked = np.flatnonzero(~self.wanted).tolist()
        if len(unchecked) <= CHECKED_BY_DRIVER or not self.wanted.any():
            lost, unchecked = verified(chunks, {number: done[number] for number in unchecked}), []
            self.wanted[list(lost)] = True
            mended += [key for keys in lost.values() for key in keys]
        if mended:
            log.warning("Repairing %s, such as %s", counted(len(mended), "damaged files"), mended[0])
        revisions = {number: record.revision + 1 for number, record in done.items()}
        return Backlog(self.plan, self.wanted, revisions, chunks.ledger.pieces()), unchecked

    def begin(self) -> str:
        """Make the store that workers write to, if it is not there, and give the key of its root."""
        if self._root is None:
            metadata = self._metadata(free_side(self._current))
            make = self._claim.prepare if self.updating else self._claim.create
            self._root = make(metadata, self._current)
        return Chunks(self._claim.files.location, self._root).ledger.root_key

    def finish(self) -> None:
        assert self._root is not None
        Chunks(self._claim.files.location, self._root).ledger.drop_unfinished()
        if self.updating:
            self._claim.commit(self._root)

    def _metadata(self, side: int) -> dict[str, bytes]:
        study = self.plan.study
        return self.plan.layout.metadata(study.coordinates, self.attrs, study.attachments.values(), side)


def _is_sound(chunks: Chunks, retry_failed: bool) -> bool:
    """Whether a store needs nothing."""
    found = survey(chunks, verify=True)
    return bool(found.done.all() and not found.damaged and not (retry_failed and _failed(found.counts)))


def _failed(counts: Any) -> bool:
    return any(row[FAILED] or row[TIMED_OUT] for row in counts)
