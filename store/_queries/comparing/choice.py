"""Choosing a method for each region."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from store._queries.scanning.groups import By, Groups
from store._queries.scanning.scan import Scan
from store._queries.scanning.statistics import Statistics
from store._queries.scanning.units import chosen_unit, require_tolerance
from store._queries.scanning.where import Where


def best(
    dataset: xr.Dataset,
    by: By = None,
    *,
    where: Where = None,
    quantity: str = "price",
    relative: bool = False,
    unit: str | None = None,
) -> pd.DataFrame:
    """The most accurate method in each group, among those that price nearly all of it.

    The arguments are those of `summary`.

    Returns
    -------
    pandas.DataFrame
        A row per group. ``pricer`` has rank 1 in league 1, and is the fastest of those that do; ``tied_with``
        names the others. ``rms``, ``resolved`` and ``seconds`` are on the ``common`` cells, of ``cells``.
    """
    scan = Scan(dataset, where, quantity, chosen_unit(unit, relative))
    found = Statistics(scan, Groups.by(scan.region, by))
    standing = found.standing
    first = (standing["league"] == 1) & (standing["rank"] == 1)
    winner = _least(standing["seconds"], first)
    return found.by_group(
        {
            "pricer": _name(scan, winner),
            "tied_with": _names(scan, first & ~winner),
            "rms": _pick(standing["rms"], winner),
            "resolved": (standing["resolved"] & winner).any(axis=0),
            "seconds": _pick(standing["seconds"], winner),
            "common": (standing["common"] * winner).sum(axis=0),
            "cells": found.totals["cells"],
        }
    )


def cheapest(
    dataset: xr.Dataset,
    tolerance: float,
    by: By = None,
    *,
    where: Where = None,
    quantity: str = "price",
    relative: bool = False,
    unit: str | None = None,
) -> pd.DataFrame:
    """The fastest method that prices every cell of a group within `tolerance`.

    A method qualifies only if each of its errors, plus 3 standard errors of the reference, is within the
    tolerance. The other arguments are those of `summary`.

    Returns
    -------
    pandas.DataFrame
        A row per group: ``pricer`` (missing if none qualifies), its ``max`` error and ``seconds``;
        ``undecided``, the faster methods for which the reference is too noisy to tell; and ``closest``,
        the method with the least ``closest_max`` error among those that price every cell.
    """
    require_tolerance(tolerance)
    scan = Scan(dataset, where, quantity, chosen_unit(unit, relative))
    return cheapest_of(Statistics(scan, Groups.by(scan.region, by), margins=True), tolerance)


def cheapest_of(found: Statistics, tolerance: float) -> pd.DataFrame:
    scan, totals, seconds = found.scan, found.totals, found.mean("seconds", "priced")
    complete = (totals["priced"] == totals["cells"]) & (totals["referenced"] > 0) & ~scan.quoted[:, None]
    winner = _least(seconds, complete & (totals["max_upper"] <= tolerance))
    closest = _least(totals["max_size"], complete)
    faster = ~(seconds >= _pick(seconds, winner))
    return found.by_group(
        {
            "pricer": _name(scan, winner),
            "max": _pick(totals["max_size"], winner),
            "seconds": _pick(seconds, winner),
            "undecided": _names(scan, complete & faster & (totals["max_lower"] <= tolerance)),
            "closest": _name(scan, closest),
            "closest_max": _pick(totals["max_size"], closest),
            "cells": totals["cells"],
            "compared": totals["referenced"],
        }
    )


def _least(values: NDArray[np.float64], among: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Marks at most one method in each group."""
    least = np.lexsort((values, ~among), axis=0)[0]
    return among & (np.arange(len(values))[:, None] == least)


def _pick(values: NDArray[np.float64], chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
    return np.where(chosen.any(axis=0), np.where(chosen, values, 0).sum(axis=0), np.nan)


def _names(scan: Scan, chosen: NDArray[np.bool_]) -> list[list[str]]:
    pricers = scan.region.pricers
    return [[pricers[at] for at in np.flatnonzero(column)] for column in chosen.T]


def _name(scan: Scan, chosen: NDArray[np.bool_]) -> list[Any]:
    return [names[0] if names else None for names in _names(scan, chosen)]
