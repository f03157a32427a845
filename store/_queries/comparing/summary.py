"""Each method's errors, cost and rank."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from store._queries.comparing.open_figures import deciding, open_figures
from store._queries.scanning.groups import By, Groups
from store._queries.scanning.scan import RESOLVED, Scan
from store._queries.scanning.selection import Region
from store._queries.scanning.statistics import Statistics
from store._queries.scanning.units import chosen_unit
from store._queries.scanning.where import ASSET_NAME, Where


def summary(
    dataset: xr.Dataset,
    by: By = None,
    *,
    where: Where = None,
    quantity: str = "price",
    relative: bool = False,
    unit: str | None = None,
) -> pd.DataFrame:
    """Coverage, error statistics, time and rank of each method, in one streaming pass.

    Parameters
    ----------
    dataset
        From `store.open`, whole or sliced.
    by
        Parameters that vary, features such as ``contract``, ``moneyness`` or ``hedge``, or ``forward``,
        ``stdev``, ``skewness`` or ``effective_strike``. Continuous ones are cut into ranges.
    where
        Conditions that must all hold, as text (``["volatility=0.3", "strike=10..30", "skewness<0"]``)
        or as a mapping to a value, a list or a slice, whose ends are included.
    quantity
        ``"price"``, or a Greek in the store. One with a value per asset has a cell per asset.
    relative
        Divide errors by the reference, where that is at least 10 standard errors.
    unit
        Of the errors: ``"price"`` (the default), ``"relative"``, ``"bp"`` for basis points of the notional,
        or ``"money"`` for a book's errors times each trade's quantity.

    Returns
    -------
    pandas.DataFrame
        A row per group and method, best first. ``attrs["notes"]`` says what qualifies the result, such as
        a partial store or an imprecise reference.

        - ``place``, ``place_tied``: the rank by ``rms`` among the methods that price the whole group, and
          missing for the others. ``efficient``: no such method is both faster and more accurate.
        - ``league``, ``rank``, ``tied``, ``leader``: methods are ranked by ``common_rms``, their RMS error
          on the ``common`` cells that all ``field`` methods of the comparison price. League 1 has the widest
          methods. Narrower ones are ranked on their own cells, against every method that prices those.
        - ``resolved``: whether ``common_rms`` exceeds 3 times ``noise``, the RMS standard error of the
          reference there. Unresolved methods share rank 1.
        - ``cells``, ``priced``, ``failed``, ``coverage``, ``compared``, ``unresolved``, ``imprecise``.
        - ``bias``, ``rms``, ``p50``, ``p90``, ``p99``, ``max``: over all of the method's own cells.
          ``rms_noise`` is the RMS standard error of the reference there.
        - ``total``, ``gross``: the sum of the errors, and of their sizes.
        - ``worst``, ``worst_resolved``, ``worst_at``: the largest error with its sign, whether it exceeds
          3 standard errors, and its coordinates. ``resolved_worst`` and ``resolved_worst_at`` are the
          largest error that does. An asset is given by its position there; ``worst_asset`` and
          ``resolved_worst_asset`` have its name, if it has one.
        - ``estimated``: cells with the method's own error estimate; ``tested``: those where the reference is
          precise enough to test it; ``covered``: the share of the latter with an error within the estimate.
        - ``place_open``, ``rms_open``, ``p99_open``, ``worst_open``: whether the reference's noise leaves
          that open. `sweep.refine` settles them.
        - ``seconds``: mean CPU time per price; missing for quoted prices.

    Raises
    ------
    StoreError
        If the question does not fit the store, or the store is damaged.
    """
    scan = Scan(dataset, where, quantity, chosen_unit(unit, relative))
    return summary_of(Statistics(scan, Groups.by(scan.region, by), detail=True))


def ranked(dataset: xr.Dataset, by: By = None, **options: Any) -> pd.DataFrame:
    """The summary that people read: by kind of contract, unless it is to be grouped otherwise."""
    return summary(dataset, by or by_contract(Region(dataset)), **options)


def deciding_scenarios(
    dataset: xr.Dataset,
    by: By = None,
    *,
    where: Where = None,
    quantity: str = "price",
    unit: str | None = None,
) -> NDArray[np.int64]:
    """Those whose noise leaves open some of `ranked`, by their places in the flattened `reference`."""
    scan = Scan(dataset, where, quantity, chosen_unit(unit, False))
    return deciding(Statistics(scan, Groups.by(scan.region, by or by_contract(scan.region)), detail=True))


def by_contract(region: Region) -> list[str]:
    """What groups a store by kind of contract, if it can be."""
    return ["contract"] if region.has("contract") else []


def summary_of(found: Statistics) -> pd.DataFrame:
    scan, totals, standing = found.scan, found.totals, found.standing
    compared, names = totals["compared"] > 0, np.array([*scan.region.pricers, None], dtype=object)
    resolved, none = totals["max_resolved"] > 0, np.zeros(compared.shape, dtype=int)
    tested = totals.get("tested", none)
    frame = found.by_method(
        {name: standing[name] for name in ("league", "rank", "tied", "field", "common")}
        | {"leader": names[np.where(standing["league"] > 0, standing["leader"], -1)]}
        | {"common_rms": standing["rms"], "noise": standing["noise"], "resolved": standing["resolved"]}
        | {name: totals[name] for name in ("cells", "priced", "failed")}
        | {
            "coverage": found.mean("priced", "cells"),
            "compared": totals["compared"],
            "unresolved": totals["compared"] - totals["resolved"],
            "imprecise": totals["imprecise"],
            "bias": found.mean("errors", "compared"),
            "rms": np.sqrt(found.mean("squares", "compared")),
            **found.quantiles(),
            "max": np.where(compared, totals["max_size"], np.nan),
            "worst": np.where(compared, totals["error_at_size"], np.nan),
            "worst_resolved": totals["max_size"] > RESOLVED * totals["stderr_at_size"],
            "worst_at": _addresses(scan, totals["number_at_size"], compared),
            "seconds": found.mean("seconds", "priced"),
            "place": found.places["rank"],
            "place_tied": found.places["tied"],
            "efficient": found.places["efficient"],
            "rms_noise": np.sqrt(found.mean("own_variance", "compared")),
            "total": np.where(compared, totals["errors"], np.nan),
            "gross": np.where(compared, totals["gross"], np.nan),
            "resolved_worst": np.where(resolved, totals["error_at_resolved"], np.nan),
            "resolved_worst_at": _addresses(scan, totals["number_at_resolved"], resolved),
            "estimated": totals.get("estimated", none),
            "tested": tested,
            "covered": totals.get("covered", none) / np.where(tested > 0, tested, np.nan),
        }
        | open_figures(found)
        | _worst_assets(scan, totals["number_at_size"], compared, "worst_asset")
        | _worst_assets(scan, totals["number_at_resolved"], resolved, "resolved_worst_asset")
    )
    if found.sampled < 1 and compared.any():
        frame.attrs["notes"].append(
            f"Quantiles are approximate: from a random {100 * found.sampled:.2g}% of the {scan.noun}."
        )
    return _in_order(frame, len(scan.region.pricers))


def _addresses(scan: Scan, numbers: NDArray[np.int64], wanted: NDArray[np.bool_]) -> NDArray[np.object_]:
    """The coordinates of the wanted scenarios, each as a dictionary."""
    places = {name: values.tolist() for name, values in scan.region.addresses(numbers.ravel()).items()}
    places.pop(ASSET_NAME, None)
    found = np.full(wanted.size, None, dtype=object)
    for at in np.flatnonzero(wanted):
        found[at] = {name: values[at] for name, values in places.items()}
    return found.reshape(wanted.shape)


def _worst_assets(
    scan: Scan, numbers: NDArray[np.int64], wanted: NDArray[np.bool_], column: str
) -> dict[str, NDArray[np.object_]]:
    """A column with the names of the wanted scenarios' assets, if they have any."""
    names = scan.region.addresses(numbers.ravel()).get(ASSET_NAME)
    return {} if names is None else {column: np.where(wanted, names.reshape(wanted.shape), np.array(None))}


def frontier(
    dataset: xr.Dataset,
    by: By = None,
    *,
    where: Where = None,
    quantity: str = "price",
    relative: bool = False,
    unit: str | None = None,
) -> pd.DataFrame:
    """Accuracy against time, both on the cells common to a league. The arguments are those of `summary`.

    Returns
    -------
    pandas.DataFrame
        A row per group and ranked method, fastest first within a league, with ``league``, ``common``,
        ``seconds``, ``rms``, ``noise``, ``resolved`` and ``efficient``: no method of the comparison is both
        as fast and as highly ranked, and better in one of the two.
    """
    scan = Scan(dataset, where, quantity, chosen_unit(unit, relative))
    found = Statistics(scan, Groups.by(scan.region, by))
    names = ("league", "common", "seconds", "rms", "noise", "resolved", "efficient")
    frame = found.by_method({name: found.standing[name] for name in names})
    group = np.arange(len(frame)) // len(scan.region.pricers)
    frame = frame.iloc[np.lexsort((frame["seconds"], frame["league"], group))]
    return frame[frame["league"] > 0]


def _in_order(frame: pd.DataFrame, methods: int) -> pd.DataFrame:
    """Best first in each group. Tied methods are in order of time, since their errors differ by noise."""
    for name in ("league", "rank", "place"):
        frame[name] = frame[name].astype("Int64").mask(frame[name] == 0)
    keys = [frame[name].to_numpy(float, na_value=np.nan) for name in ("seconds", "rank", "league")]
    return frame.iloc[np.lexsort((*keys, np.arange(len(frame)) // methods))]
