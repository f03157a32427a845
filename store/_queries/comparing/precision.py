"""How large and how precise the reference is, and what it cost."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from store._queries.scanning.scan import Scan
from store._queries.scanning.units import notional

PER_DECADE = 4


@dataclass
class Precision:
    unit: str
    histogram: Counter[int] = field(default_factory=Counter)  # by floor(PER_DECADE log10(standard error))
    largest: float = 0.0
    most_paths: int = 0
    seconds: float = 0.0
    mean_size: float = 0.0  # of the references
    width: float = 1 / PER_DECADE  # of a class of the histogram, in powers of ten
    notionals: tuple[float, float] = (np.nan, np.nan)  # the least and the greatest, if errors are in bp


def precision(scan: Scan) -> Precision:
    found = Precision(scan.unit)
    for cells in scan:
        stderr = cells.stderr[cells.stderr > 0]
        classes, counts = np.unique(np.floor(PER_DECADE * np.log10(stderr)).astype(int), return_counts=True)
        found.histogram.update(dict(zip(classes.tolist(), counts.tolist(), strict=True)))
        found.largest = max(found.largest, float(stderr.max(initial=0)))
        found.mean_size += float(np.abs(cells.reference * cells.scale)[cells.stderr > 0].sum())
        if scan.unit == "bp":
            notionals = np.r_[found.notionals, cells.flat(notional(cells.slab))[0]]
            found.notionals = np.fmin.reduce(notionals), np.fmax.reduce(notionals)
        paths, seconds = (cells.slab.shared(name) for name in ("reference_paths", "reference_seconds"))
        found.most_paths = max(found.most_paths, int(np.nanmax(cells.flat(paths), initial=0)))
        selected = cells.slab.selected
        if "asset" in scan.region.dims:  # every asset has the same time
            selected = np.logical_or.reduce(selected, axis=-1, keepdims=True)
        found.seconds += float(np.nansum(seconds * selected))
    found.mean_size /= max(found.histogram.total(), 1)
    return found
