"""What a run does with its path: make a new store, go on with the one there, or update that."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from typing import Any

from store import StoreError
from store._for_sweep import StoreReader, StoreWriter
from sweep._engine.planning.backlog import Backlog
from sweep._engine.planning.plan import plan
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.provenance import attributes, difference
from sweep._engine.work.cells import REFINED
from sweep._study.scenarios.asset_names import asset_names
from sweep._study.study import Study
from sweep._words import counted

log = logging.getLogger("sweep")


class Destination:
    """The path as it is now. Only one that is made after the writer has taken it may `begin`."""

    def __init__(
        self, writer: StoreWriter, study: Study, pricers: Sequence[Pricer], *, overwrite: bool, update: bool
    ) -> None:
        self._writer, self._study, self._pricers = writer, study, pricers
        self.attrs = attributes(study, pricers)
        current = writer.inspect(overwrite, self.attrs, study.attachments.values())
        self._same: StoreReader | None = None  # the current store, if it is of this study
        self._begun: StoreReader | None = None  # the store to go on with
        self.updating, self._current = False, current
        if current is None or overwrite:
            return
        if (key := difference(self.attrs, current.attrs)) and not update:
            raise StoreError(
                f"{writer.location} holds a different study ({key} differs). Add --update to "
                "compute only what has changed, or --overwrite to replace it, or choose another --out"
            )
        self._same = None if key else current
        # A store of an earlier format is never written to: what it holds is carried over.
        self.updating = bool(key) or not current.can_grow()
        if not self.updating:
            self._begun = current
        elif (successor := writer.successor()) and not difference(self.attrs, successor.attrs):
            self._begun = successor

    def has_every_result(self, retry_failed: bool) -> bool:
        return self._same is not None and self._same.is_complete(retry_failed)

    def begin(self, retry_failed: bool, donors: Sequence[str] = ()) -> tuple[Backlog, list[int]]:
        """Make or repair the store to write to. Give what is left, and the blocks yet to be verified."""
        planned = plan(self._study, self._pricers, self._begun.blocks if self._begun else None)
        sources = [*map(StoreReader, donors), self._current if self.updating else None, self._begun]
        layout = dataclasses.replace(
            planned.layout, refined=any(REFINED in each.arrays for each in sources if each)
        )

        def metadata(marks: Mapping[str, Any], side: int) -> dict[str, bytes]:
            attrs, study = {**self.attrs, **marks}, self._study
            coordinates = study.coordinates | asset_names(study, layout.n_assets)
            return layout.metadata(coordinates, attrs, study.attachments.values(), side)

        if self._begun:
            left = self._writer.resume(self._begun, metadata, retry_failed)
        else:
            left = self._writer.create(metadata, update=self.updating)
        if left.repaired:
            log.warning(
                "Repairing %s, such as %s", counted(len(left.repaired), "damaged files"), left.repaired[0]
            )
            if layout.refined:
                log.warning("A refined reference that is lost gets the study's paths: `sweep refine` again")
        return Backlog(planned, left.wanted, left.revisions, left.saved), left.unchecked
