"""The statistics of every method in every group, from one pass."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from store._format.layout import FAILED, OK, TIMED_OUT
from store._queries.comparing.ranking import place, rank
from store._queries.scanning.groups import Groups
from store._queries.scanning.scan import RESOLVED, Comparison, Scan
from store._queries.scanning.tally import PATTERNS, Fields, Patterns, Tally, reduce

QUANTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99}
SAMPLE = 2_000_000  # errors kept for quantiles


class Statistics:
    """`totals`, `standing` and `places` have arrays of shape (methods, groups), for the groups with cells.

    `detail` adds what only a summary shows, and `margins` what only the search for the cheapest needs.
    """

    def __init__(self, scan: Scan, groups: Groups, *, detail: bool = False, margins: bool = False) -> None:
        self.scan, self.groups = scan, groups
        region = scan.region
        prices = len(region.pricers) * math.prod(len(region.index[dim]) for dim in region.dims)
        self.sampled = min(1.0, SAMPLE / prices)
        self._sample: list[tuple[NDArray[np.intp], NDArray[np.float64]]] = []
        tally, patterns, rng = Tally(), Patterns(), np.random.default_rng(0)
        estimates, estimated = Tally(), detail and scan.quantity == "price" and region.has("error_estimate")
        for cells in scan:
            group = cells.flat(groups.assign(cells.slab))[0]
            fields = _fields(cells, margins)
            if detail:
                fields |= _details(cells, fields)
            if estimated and (tests := _tests_of_estimates(cells, fields["max_size"])):
                estimates.add(group, **tests)
            tally.add(group * PATTERNS + patterns.number(cells.compared), **fields)
            if detail:
                at = np.flatnonzero(rng.random(len(group)) < self.sampled)
                self._sample.append(
                    (group[at], np.where(cells.compared[:, at], fields["max_size"][:, at], np.nan))
                )
        if not tally:  # nothing is finished yet: one group, with no cells
            tally.add(np.zeros(1, dtype=np.int64), **_nothing(len(region.pricers)))
        keys, by_pattern = tally.total()
        self.standing, self.places = rank(keys, by_pattern), place(keys, by_pattern)
        by_pattern["own_variance"] = by_pattern["variance"] * (by_pattern["compared"] > 0)
        self.numbers, self.totals = reduce(keys // PATTERNS, by_pattern)
        if estimates:
            numbers, counts = estimates.total()
            for name, values in counts.items():
                self.totals[name] = np.zeros_like(self.totals["compared"])
                self.totals[name][:, np.searchsorted(self.numbers, numbers)] = values

    def mean(self, name: str, over: str) -> NDArray[np.float64]:
        count = self.totals[over]
        return np.where(count > 0, self.totals[name] / np.maximum(count, 1), np.nan)

    def quantiles(self) -> Fields:
        """Of the size of the error."""
        shape = self.totals["compared"].shape
        if not sum(len(group) for group, _ in self._sample):
            return {name: np.full(shape, np.nan) for name in QUANTILES}
        group, sizes = (np.concatenate(parts, axis=-1) for parts in zip(*self._sample, strict=True))
        found = pd.DataFrame(sizes.T, copy=False).groupby(group).quantile(np.array(list(QUANTILES.values())))
        return {
            name: found.xs(level, level=1).reindex(self.numbers).to_numpy().T
            for name, level in QUANTILES.items()
        }

    def by_method(self, columns: dict[str, Any]) -> pd.DataFrame:
        """A row per group and method, from arrays that broadcast to (methods, groups)."""
        pricers = self.scan.region.pricers
        shape = len(pricers), len(self.numbers)
        keys = self.groups.labels(self.numbers) | {"pricer": np.array(pricers, dtype=object)[:, None]}
        rows = {name: np.broadcast_to(values, shape).T.ravel() for name, values in (keys | columns).items()}
        return self._finish(pd.DataFrame(rows).set_index(list(keys)))

    def by_group(self, columns: dict[str, Any]) -> pd.DataFrame:
        keys = self.groups.labels(self.numbers)
        frame = pd.DataFrame(keys | columns)
        return self._finish(frame.set_index(list(keys)) if keys else frame)

    def _finish(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.groups.bins and not self.scan.census["finished"]:
            frame = frame.iloc[:0]
        frame.attrs = self.scan.attrs()
        return frame


def _fields(cells: Comparison, margins: bool) -> Fields:
    size, limit = np.abs(cells.error), RESOLVED * cells.stderr
    with np.errstate(over="ignore"):
        squares = size * size
    fields = {
        "cells": np.ones(len(limit), dtype=bool),
        "referenced": limit > 0,
        "imprecise": cells.imprecise,
        "variance": cells.stderr**2,
        "priced": cells.status == OK,
        "failed": (cells.status == FAILED) | (cells.status == TIMED_OUT),
        "compared": cells.compared,
        "resolved": size > limit,
        "seconds": cells.seconds,
        "errors": cells.error,
        "squares": squares,
    }
    if margins:
        fields |= {"max_upper": size + limit, "max_lower": size - limit}
    size[~cells.compared] = -1  # so that the worst cell is one that has an error, even of zero
    return fields | {"max_size": size}


def _details(cells: Comparison, fields: Fields) -> Fields:
    size, numbers = fields["max_size"], cells.flat(cells.slab.numbers())[0]
    return {
        "sampled": cells.sampled,
        "max_possible": (size + RESOLVED * cells.stderr) * cells.compared,
        "gross": np.maximum(size, 0),
        "max_resolved": size * fields["resolved"],
        "error_at_size": cells.error,
        "stderr_at_size": cells.stderr,
        "number_at_size": numbers,
        "error_at_resolved": cells.error,
        "number_at_resolved": numbers,
    }


def _tests_of_estimates(cells: Comparison, size: NDArray[np.float64]) -> Fields | None:
    estimate = cells.slab.read("error_estimate")
    if np.isnan(estimate).all():
        return None
    estimate, limit = cells.flat(estimate) * cells.scale, RESOLVED * cells.stderr
    estimated = cells.compared & ~np.isnan(estimate)
    # An estimate that is finer than the reference's noise can be seen to miss, but not to hold.
    tested = estimated & ((estimate > limit) | (size > estimate + limit))
    return {"estimated": estimated, "tested": tested, "covered": tested & (size <= estimate)}


def _nothing(methods: int) -> Fields:
    counts = ("priced", "failed", "compared", "resolved", "number_at_size", "number_at_resolved")
    sums = (
        *("seconds", "errors", "squares", "gross", "error_at_size", "stderr_at_size", "error_at_resolved"),
        *("max_size", "max_resolved", "max_upper", "max_lower", "max_possible"),
    )
    return (
        {name: np.zeros(1, dtype=int) for name in ("cells", "referenced", "imprecise", "variance", "sampled")}
        | {name: np.zeros((methods, 1), dtype=int) for name in counts}
        | {name: np.zeros((methods, 1)) for name in sums}
    )
