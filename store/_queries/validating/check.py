"""Whether one pricer is within a tolerance in every scenario."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from store._errors import StoreError
from store._format.layout import NO_QUOTE, OK, STATUSES
from store._queries.scanning.features import TELLING
from store._queries.scanning.scan import RESOLVED, Comparison, Scan
from store._queries.scanning.units import chosen_unit, factor, require_tolerance, require_unit
from store._queries.scanning.where import Where

VERDICTS = ("fail", "undecided", "no_price", "pass")
FAIL, UNDECIDED, NO_PRICE, PASS = range(len(VERDICTS))
MAX_ROWS = 100_000
SAMPLE = 200_000  # scenarios
NEGLIGIBLE = 1e-12  # in price units: what is allowed where the notional or the reference is zero


def check(
    dataset: xr.Dataset,
    pricer: str,
    tolerance: float,
    *,
    where: Where = None,
    quantity: str = "price",
    unit: str = "price",
    allow_missing: bool = False,
) -> pd.DataFrame:
    """The scenarios in which a pricer is not shown to be within `tolerance` of the reference.

    A scenario passes if its error is inside the tolerance by 3 standard errors of the reference, fails if it
    is outside by as many, and is otherwise undecided. Quoted prices are judged on the unstressed market.
    With `allow_missing`, missing prices and skipped trades do not prevent a pass. The other arguments are
    those of `summary`.

    Returns
    -------
    pandas.DataFrame
        A row per scenario that does not pass, at most 100,000: failures first, and worst first. It has the
        ``verdict`` (``fail``, ``undecided`` or ``no_price``), the pricer's ``status``, the ``error`` and the
        reference's ``stderr`` in `unit`, the ``value`` and the ``reference``, the coordinates and the main
        features. ``attrs["verdicts"]`` counts each verdict and ``pass``. ``attrs["passed"]`` is true only if
        every scenario passes, none is pending and no trade was skipped.

    Raises
    ------
    StoreError
        If the question does not fit the store, or the store has no reference.
    """
    trial = Trial(dataset, pricer, tolerance, where, quantity, unit)
    region, counts = trial.scan.region, Counter(dict.fromkeys(VERDICTS, 0))
    features = [name for name in TELLING if region.has(name) and name not in region.address]
    rows, sums = pd.DataFrame(), []
    for judged in trial:
        cells, at = judged.cells, np.flatnonzero(judged.verdict != PASS)
        counts.update(dict(zip(VERDICTS, np.bincount(judged.verdict, minlength=4).tolist(), strict=True)))
        error = np.nan_to_num(judged.error)
        sums.append((error.sum(), np.abs(error).sum(), np.fmax.reduce(np.abs(judged.error))))
        columns = {
            "verdict": judged.verdict,
            "status": cells.status[0],
            "error": judged.error,
            "stderr": judged.stderr,
            "value": cells.value[0],
            "reference": cells.reference,
            "scale": judged.scale,
            "number": cells.flat(cells.slab.numbers())[0],
        } | {name: cells.flat(cells.slab.shared(name))[0] for name in features}
        found = pd.DataFrame({name: values[at] for name, values in columns.items()})
        found["verdict"] = np.array(VERDICTS, dtype=object)[found["verdict"]]
        rows = _worst_first(pd.concat([rows, found]) if len(rows) else found).iloc[:MAX_ROWS]
    places = region.addresses(rows["number"].to_numpy())
    frame = rows.assign(status=np.array(STATUSES, dtype=object)[rows["status"]], **places)
    order = ["verdict", *places, "error", "stderr", "value", "reference", "status", *features, "scale"]
    frame = frame[order].reset_index(drop=True)
    frame.attrs = trial.attrs() | {"coordinates": list(places), "verdicts": dict(counts)}
    total, gross, largest = np.transpose(sums)
    frame.attrs |= {"total": total.sum(), "gross": gross.sum(), "largest": np.fmax.reduce(largest)}
    frame.attrs["passed"] = _passed(frame.attrs, allow_missing)
    return frame


def _passed(attrs: dict[str, Any], allow_missing: bool) -> bool:
    counts = attrs["verdicts"]
    missing = counts["no_price"] + len(attrs["skipped"])
    open_questions = counts["fail"] + counts["undecided"] + attrs["counts"]["pending"]
    return counts["pass"] > 0 and not open_questions and (allow_missing or not missing)


def _worst_first(rows: pd.DataFrame) -> pd.DataFrame:
    kind = pd.Categorical(rows["verdict"], VERDICTS).codes
    return rows.iloc[np.lexsort((-rows["error"].abs().to_numpy(), kind))]


@dataclass(frozen=True)
class Judged:
    """One slab's verdicts. Errors are in the unit asked for, and NaN where there is none."""

    cells: Comparison
    verdict: NDArray[np.intp]
    error: NDArray[np.float64]
    stderr: NDArray[np.float64]
    scale: NDArray[np.float64]  # what turns an error in price units into that unit


class Trial:
    """One pass over one pricer's scenarios, each with its verdict."""

    def __init__(
        self, dataset: xr.Dataset, pricer: str, tolerance: float, where: Where, quantity: str, unit: str
    ) -> None:
        require_tolerance(tolerance)
        self.pricer, self.tolerance, self.unit = pricer, tolerance, chosen_unit(unit, False)
        self.scan = Scan(dataset, where, quantity)
        region = self.scan.region
        require_unit(region, unit, quantity)
        region.narrow("pricer", pricer)
        for dim, label in region.about.get(pricer, {}).get("unstressed", {}).items():
            region.narrow(dim, label)

    def __iter__(self) -> Iterator[Judged]:
        for cells in self.scan:
            if self.unit == "relative":
                scale = 1 / np.where(cells.reference != 0, cells.reference, np.nan)
            elif self.unit == "price":
                scale = np.ones(len(cells.stderr))
            else:
                scale = cells.flat(factor(cells.slab, self.unit))[0]
            error = np.where(cells.compared[0], cells.error[0], np.nan)
            verdict = _verdicts(error, cells.stderr, scale, self.tolerance)
            verdict[cells.status[0] != OK] = NO_PRICE
            stderr = np.where(cells.stderr > 0, cells.stderr * np.abs(scale), np.nan)
            yield Judged(cells, verdict, error * scale, stderr, scale)
        if not self.scan.census["finished"]:
            raise StoreError("no valid scenario is finished yet, so there is nothing to judge")
        if not self.scan.census["wanted"]:
            raise StoreError("the store has no reference to judge by: run its study with a [reference]")

    def sample(self, features: Sequence[str]) -> pd.DataFrame:
        """The ``number``, ``status``, ``verdict``, ``error`` and features of all scenarios, or a sample.

        ``attrs["judged"]`` and ``attrs["breaches"]`` count all scenarios, except those without a quote.
        """
        region = self.scan.region
        region.require(features)
        share = SAMPLE / math.prod(len(region.index[dim]) for dim in region.dims)
        rng, parts, counts = np.random.default_rng(0), [], {"judged": 0, "breaches": 0}
        for judged in self:
            cells, kept = judged.cells, rng.random(len(judged.verdict)) < share
            verdicts = judged.verdict[cells.status[0] != NO_QUOTE]
            counts["judged"] += len(verdicts)
            counts["breaches"] += int(np.count_nonzero(verdicts != PASS))
            columns = {"number": cells.flat(cells.slab.numbers())[0], "status": cells.status[0]}
            columns |= {"verdict": judged.verdict, "error": judged.error}
            columns |= {name: cells.flat(cells.slab.shared(name))[0].astype(float) for name in features}
            parts.append(pd.DataFrame({name: values[kept] for name, values in columns.items()}))
        sample = pd.concat(parts, ignore_index=True)
        sample.attrs.update(counts)
        return sample

    def attrs(self) -> dict[str, Any]:
        own = {"pricer": self.pricer, "tolerance": self.tolerance, "error_unit": self.unit}
        return self.scan.attrs() | own | {"relative": self.unit == "relative"}


def _verdicts(
    error: NDArray[np.float64], stderr: NDArray[np.float64], scale: NDArray[np.float64], tolerance: float
) -> NDArray[np.intp]:
    """From errors in price units. A missing one is undecided."""
    with np.errstate(divide="ignore"):
        allowed = np.where(np.isnan(scale), NEGLIGIBLE, tolerance / np.abs(scale))
    size, margin = np.abs(error), RESOLVED * stderr
    return np.select([size + margin <= allowed, size - margin > allowed], [PASS, FAIL], UNDECIDED)
