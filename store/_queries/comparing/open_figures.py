"""The figures and ranks that the reference's noise leaves open, and the scenarios that decide them."""

import numpy as np
from numpy.typing import NDArray

from store._queries.scanning.scan import RESOLVED
from store._queries.scanning.statistics import Statistics
from store._queries.scanning.tally import Fields

NOISY = 0.5
"""Of a group's RMS standard error. The cells below that carry at most a quarter of its variance."""

HIDDEN = 2.0
"""A worst error is open while some cell's could be this many times as large."""

ALIKE = 1e-9
"""Methods whose RMS errors agree within this share give the same prices, and no reference parts them."""


def open_figures(found: Statistics) -> Fields:
    """For each method and group, whether more paths could change its rank, or each of its figures."""
    totals, places = found.totals, found.places
    sampled = (totals["compared"] > 0) & (totals["sampled"] > 0)
    rms, noise = places["rms"], places["noise"]  # the first is NaN for a method without a place
    rank = np.zeros(rms.shape, dtype=bool)
    for other in rms:
        worse, better = np.maximum(rms, other), np.minimum(rms, other)
        beaten = (worse > RESOLVED * noise) & (worse > better + noise)
        rank |= (worse > better * (1 + ALIKE)) & ~beaten
    return {
        "place_open": sampled & rank,
        "rms_open": sampled & (totals["squares"] <= RESOLVED**2 * totals["own_variance"]),
        "p99_open": sampled & (totals["resolved"] < 0.01 * totals["compared"]),
        "worst_open": sampled & (totals["max_possible"] >= HIDDEN * totals["max_size"]),
    }


def deciding(found: Statistics) -> NDArray[np.int64]:
    """The scenarios whose noise leaves something open, by their places in the flattened `reference`.

    For a rank or a mean those are the noisiest of its cells, and for a worst error those that could hide one.
    """
    scan, figures = found.scan, open_figures(found)
    of_means = figures["place_open"] | figures["rms_open"] | figures["p99_open"]
    noisy = np.where(of_means, NOISY * np.sqrt(found.mean("own_variance", "compared")), np.inf)
    hiding = np.where(figures["worst_open"], HIDDEN * found.totals["max_size"], np.inf)
    numbers = [np.zeros(0, dtype=np.int64)]
    for cells in scan if np.any(list(figures.values())) else ():
        group = np.searchsorted(found.numbers, cells.flat(found.groups.assign(cells.slab))[0])
        upper = np.abs(cells.error) + RESOLVED * cells.stderr
        decides = cells.compared & ((cells.stderr > noisy[:, group]) | (upper >= hiding[:, group]))
        numbers.append(cells.flat(cells.slab.numbers())[0, decides.any(axis=0) & cells.sampled])
    assets = scan.region.shape[-1] if "asset" in scan.region.dims else 1
    return np.unique(np.concatenate(numbers) // assets)
