"""Filling a block from another store.

Axis labels only suggest where a scenario may be in the old store. A cell is taken if the old market,
built again, equals the new one in every number, and so do the strike, the kind and the method.
"""

import functools
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing import Status
from pricing._for_sweep import Batch, Codes, Indices, Mask, carried_over
from store._for_sweep import StoreReader
from sweep._engine.refinement.targets import status_under
from sweep._engine.work.cells import REFERENCE, REFINED, Cells
from sweep._study.book.book import DIM
from sweep._study.scenarios.axes import Axis
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.study import Study
from sweep._study.study_file.load import build

KEPT = (Status.OK, Status.NOT_APPLICABLE, Status.IMPRECISE)
MOST_CASES_TRIED = 200

Reader = Callable[[str], NDArray[Any] | None]
"""Gives some cells of one old block, by variable, as ``([pricer,] cells[, asset])``; None if damaged."""


def _counterparts(
    attrs: Mapping[str, Any], study: Study, old_attrs: Mapping[str, Any], old: Study
) -> dict[int, int]:
    """For each pricer, and the reference, that the old store computed in the same way: its index there."""
    new_versions, old_versions = json.loads(attrs["versions"]), json.loads(old_attrs["versions"])
    if study.seed != old.seed or new_versions["scenarios"] != old_versions["scenarios"]:
        return {}
    found = {}
    if set(study.greeks) <= set(old.greeks) and study.repeats in (0, old.repeats):
        mine, theirs = (
            [
                (pricer["name"], pricer["settings"], pricer["version"])
                for pricer in json.loads(each["pricers"])
            ]
            for each in (attrs, old_attrs)
        )
        found = {index: theirs.index(pricer) for index, pricer in enumerate(mine) if pricer in theirs}
    same = study.reference and old.reference and study.reference.engine == old.reference.engine
    if same and study.greeks == old.greeks and new_versions["reference"] == old_versions["reference"]:
        found[REFERENCE] = REFERENCE
    return found


def study_in(store: StoreReader) -> Study:
    """A store's study, with the draws that it holds."""
    study = build(store.study, attachments=store.attachments())

    def drawn(key: str) -> NDArray[Any]:
        stored = store.coordinate(key)
        return study.varied[key] if stored is None else stored

    return study.with_draws(drawn)


class Donor:
    """A store with its study, from which the cells of a new store and study are filled."""

    def __init__(self, store: StoreReader, old: Study, attrs: Mapping[str, Any], study: Study) -> None:
        self._store, self._old, self._attrs, self._study = store, old, attrs, study
        self._results = functools.lru_cache(maxsize=2)(store.results)

    @functools.cached_property
    def pairs(self) -> dict[int, int]:
        return _counterparts(self._attrs, self._study, self._store.attrs, self._old)

    def fill(self, cells: Cells, group: Group, markets: Points) -> int:
        """Copy what the old store has of a group's pending cells, and count the prices."""
        blocks, taken = self._store.blocks, 0
        along = list(zip(blocks.dims, blocks.size, strict=True))
        for rows, columns, index in self._located(group, markets) if self.pairs else ():
            numbers = np.broadcast_to(
                blocks.number({dim: index[dim] // size for dim, size in along}), rows.shape
            )
            for number in np.unique(numbers).tolist():
                here = numbers == number
                old = self._reader(
                    number, {dim: index[dim][here] % size for dim, size in along}, int(here.sum())
                )
                same = old("effective_strike") == group.batch.contract_strikes[rows[here], columns[here]]
                taken += self._copy(cells, old, group, rows[here], columns[here], same)
        return taken

    def _reader(self, number: int, index: Mapping[str, Indices], size: int) -> Reader:
        results = self._results(number)

        @functools.cache
        def old(name: str) -> NDArray[Any] | None:
            if (array := results(name)) is None:
                return None
            dims = self._store.variables[name].dims
            lead: Any = (slice(None),) if "pricer" in dims else ()
            at = [index[dim] for dim in dims if dim in index]
            return np.expand_dims(array, len(lead))[(*lead, np.zeros(size, dtype=int), *at)]

        return old

    def _copy(
        self, cells: Cells, old: Reader, group: Group, markets: Indices, columns: Indices, same: Mask
    ) -> int:
        greeks, rows, has = self._study.greeks, group.rows[markets], self._store.variables
        of_pricers = ["status", "price", "seconds", *greeks]
        of_pricers += [
            name for name in ("latency", "error_estimate") if name in has and name in cells.variables
        ]
        of_reference = ["reference" + end for end in ("_status", "", "_stderr", "_paths", "_seconds")]
        of_reference += [f"{greek}_reference{end}" for greek in greeks for end in ("", "_stderr")]
        of_reference += [REFINED] if REFINED in has else []
        taken = 0
        for who, theirs in self.pairs.items():
            names, part = (of_reference, ...) if who == REFERENCE else (of_pricers, theirs)
            arrays = {name: values[part] for name in names if (values := old(name)) is not None}
            if len(arrays) < len(names):  # a chunk is damaged
                continue
            good = same & np.isin(arrays[names[0]], KEPT)
            if who == REFERENCE:
                arrays[names[0]] = self._reference_status(arrays, group.batch, markets)
                if REFINED not in cells.variables:  # then nothing could say that they are
                    good &= arrays.pop(REFINED, 0) == 0
            status = arrays[names[0]]
            good &= (status != Status.PENDING) & (cells.status(who)[rows, columns] == Status.PENDING)
            cells.put(who, rows[good], columns[good], {name: values[good] for name, values in arrays.items()})
            if imprecise := int((status[good] == Status.IMPRECISE).sum()):
                why = "it was imprecise in the run that it is taken from"
                cells.note(who, {(Status.IMPRECISE, why): imprecise})
            if who != REFERENCE:
                taken += int(good.sum())
        return taken

    def _reference_status(self, arrays: Mapping[str, NDArray[Any]], batch: Batch, markets: Indices) -> Codes:
        """That of old references under the new settings; pending where those would change them.

        A refined one stays wherever it is at least as good as the new settings ask.
        """
        old, new, paths = self._old.reference, self._study.reference, arrays["reference_paths"]
        assert old is not None and new is not None
        status = status_under(new, arrays["reference"], arrays["reference_stderr"])
        plain = carried_over(batch, markets, old, new, status == Status.OK, paths, arrays["reference_status"])
        enough = paths >= new.paths if new.paths else (status == Status.OK) | (paths >= new.max_paths)
        refined = np.where(enough | (old == new), status, Status.PENDING)
        return np.where(arrays.get(REFINED, 0), refined, plain).astype(np.int8)

    def _located(
        self, group: Group, markets: Points
    ) -> Iterator[tuple[Indices, Indices, dict[str, Indices]]]:
        """Cells of the group (row, column) whose market and kind the old study has, and their places."""
        old, size = self._old, len(group.rows)
        index = {
            axis.name: _likeliest(axis, group, markets, self._study, old)
            for axis in old.market_axes
            if axis.name != "case"
        }
        first_column = Points(1, {axis.name: np.zeros(1, dtype=np.intp) for axis in old.column_axes})
        for case in self._cases(group, markets):
            points = Points(size, index | ({} if case is None else {"case": np.full(size, case)}))
            for twin in scenarios(old, points, first_column):
                if isinstance(twin, Group):
                    mine = group.batch.take(twin.rows)
                    found, along = _columns(mine, twin, old)
                    rows, columns = np.nonzero(found & mine.same_markets(twin.batch)[:, None])
                    place = {dim: at[twin.rows[rows]] for dim, at in points.index.items()}
                    yield (
                        twin.rows[rows],
                        columns,
                        place | {dim: at[rows, columns] for dim, at in along.items()},
                    )

    def _cases(self, group: Group, markets: Points) -> Sequence[int | None]:
        """The old cases worth trying: the one of the same name, or else all, if they are few."""
        if "case" in markets.index:
            name = self._study.resolved["cases"][markets.index["case"][group.rows[0]]]["name"]
            if name in self._case_numbers:
                return [self._case_numbers[name]]
        count = len(self._case_numbers)
        return [None] if not count else range(count) if count <= MOST_CASES_TRIED else []

    @functools.cached_property
    def _case_numbers(self) -> dict[str, int]:
        return {case["name"]: number for number, case in enumerate(self._old.resolved["cases"])}


def _likeliest(axis: Axis, group: Group, markets: Points, study: Study, old: Study) -> Indices:
    """Where each market of a group may lie along an axis of the old study."""
    size, value = len(group.rows), group.values.get(axis.name)
    if axis.name == DIM and old.book:
        names = [study.book.names[at] for at in markets.index[DIM][group.rows]] if study.book else [""] * size
        return np.array([old.book.places.get(name, 0) for name in names], dtype=np.intp)
    if axis.name == "sample":
        return np.minimum(markets.index.get("sample", np.zeros(markets.size, int))[group.rows], len(axis) - 1)
    if axis.labels.dtype.kind == "U":  # a text axis, or one of named matrices
        meanings = [old.resolved["matrices"].get(label, label) for label in axis.labels.tolist()]
        known = not isinstance(value, np.ndarray) and value in meanings
        return np.full(size, meanings.index(value) if known else 0)
    if isinstance(value, list | None):
        return np.zeros(size, dtype=np.intp)
    return _nearest(axis.labels, np.broadcast_to(value, (size,)))


def _columns(mine: Batch, twin: Group, old: Study) -> tuple[Mask, dict[str, Indices]]:
    """Which cells have their kind in the old study, and the likeliest place of each along its columns."""
    found = mine.put == twin.batch.put
    along = {}
    for axis in old.column_axes:
        if axis.name == "kind":
            found = np.where(mine.put, "put" in axis.labels, "call" in axis.labels)
            along["kind"] = _nearest(axis.labels == "put", mine.put)
        elif axis.name == "moneyness":
            with np.errstate(all="ignore"):
                moneyness = (mine.contract_strikes - twin.facts["forward"][:, None]) / twin.facts["stdev"][
                    :, None
                ]
            along["moneyness"] = _nearest(axis.labels, moneyness)
        else:
            ladder = twin.values.get("strike")
            labels = (
                axis.labels
                if axis.name == "strike"
                else np.array(ladder if isinstance(ladder, list) else [0])
            )
            along[axis.name] = _nearest(labels, mine.contract_strikes)
    return found, along


def _nearest(labels: NDArray[Any], values: NDArray[Any]) -> Indices:
    order = np.argsort(labels)
    ordered = labels[order].astype(float)
    return order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)]
