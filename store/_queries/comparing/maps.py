"""Errors and the best method over many pairs of variables, from one pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from store._queries.comparing.ranking import place
from store._queries.scanning.groups import Bins
from store._queries.scanning.scan import RESOLVED, Scan
from store._queries.scanning.tally import PATTERNS, Patterns, Tally, reduce


@dataclass(frozen=True)
class Tiles:
    """Arrays of shape (methods, tiles), with the tiles in C order. Errors are NaN where there is none."""

    rms: NDArray[np.float64]
    rms_resolved: NDArray[np.bool_]
    worst: NDArray[np.float64]
    worst_resolved: NDArray[np.bool_]
    first: NDArray[np.bool_]  # is the most accurate of the methods that price the whole tile


def tiles(scan: Scan, bins: Sequence[Bins], views: Sequence[tuple[int, ...]]) -> list[Tiles]:
    """The tiles of each view, which is some places in `bins`. The scan must have a finished cell."""
    tallies, patterns = [Tally() for _ in views], Patterns()
    shapes = [[len(bins[at].labels) for at in view] for view in views]
    for cells in scan:
        codes = [cells.flat(each.assign(cells.slab))[0] for each in bins]
        pattern = joint = patterns.number(cells.compared)
        for each, code in zip(bins, codes, strict=True):
            joint = pd.factorize(joint * len(each.labels) + code)[0]
        with np.errstate(over="ignore"):
            fields = {"compared": cells.compared, "squares": cells.error**2, "variance": cells.stderr**2}
        fields |= {"seconds": cells.seconds, "stderr_at_size": cells.stderr}
        fields["max_size"] = np.where(cells.compared, np.abs(cells.error), -1)
        # Cells that agree in every variable are merged once, rather than once for each view.
        distinct, fields = reduce(joint, fields)
        examples = np.empty(len(distinct), dtype=np.intp)
        examples[joint] = np.arange(len(joint))
        for tally, view, shape in zip(tallies, views, shapes, strict=True):
            tile = np.ravel_multi_index([codes[at][examples] for at in view], shape)
            tally.add(tile * PATTERNS + pattern[examples], **fields)
    return [_tiles(tally, math.prod(shape)) for tally, shape in zip(tallies, shapes, strict=True)]


def _tiles(tally: Tally, count: int) -> Tiles:
    keys, fields = tally.total()
    standing = place(keys, fields)
    numbers, totals = reduce(
        keys // PATTERNS, fields | {"variance": fields["variance"] * (fields["compared"] > 0)}
    )
    compared = np.where(totals["compared"] > 0, totals["compared"], np.nan)

    def spread(values: NDArray[np.generic]) -> NDArray:
        full = np.full((len(values), count), False if values.dtype == bool else np.nan)
        full[:, numbers] = values
        return full

    return Tiles(
        rms=spread(np.sqrt(totals["squares"] / compared)),
        rms_resolved=spread(totals["squares"] > RESOLVED**2 * totals["variance"]),
        worst=spread(np.where(compared > 0, totals["max_size"], np.nan)),
        worst_resolved=spread(totals["max_size"] > RESOLVED * totals["stderr_at_size"]),
        first=spread(standing["rank"] == 1),
    )
