"""Everything that a validation report asks of a store, besides the check itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from store._queries.comparing.precision import Precision, precision
from store._queries.comparing.summary import summary
from store._queries.scanning.scan import Scan
from store._queries.scanning.selection import Region
from store._queries.scanning.where import Where
from store._queries.validating.check import VERDICTS, Trial, check
from store._queries.validating.limits import CANDIDATES, limits

POINTS = 1500  # of each verdict


@dataclass(frozen=True)
class Validation:
    region: Region  # for quotes, of the unstressed market
    limits: pd.DataFrame
    pricers: pd.DataFrame  # the `summary` and each one's count of each verdict, the most passes first
    precision: Precision
    points: pd.DataFrame  # the ``verdict``, ``size`` of error and ``place`` of some scenarios, and features
    features: list[str]  # those that vary
    measured: int  # the scenarios from which the points were chosen


def validate(dataset: xr.Dataset, checked: pd.DataFrame, where: Where = None) -> Validation:
    """`checked` is the result of `check` on the same selection."""
    pricer, tolerance = checked.attrs["pricer"], checked.attrs["tolerance"]
    if unstressed := Region(dataset).about.get(pricer, {}).get("unstressed"):
        dataset = dataset.sel({dim: [label] for dim, label in unstressed.items()})
    options: dict[str, Any] = {"where": where, "quantity": checked.attrs["quantity"]}
    options["unit"] = checked.attrs["error_unit"]
    scan, trial = Scan(dataset, **options), Trial(dataset, pricer, tolerance, **options)
    sample = trial.sample(CANDIDATES).dropna(subset="error")
    points = _largest_and_some(sample.assign(size=sample["error"].abs()))
    places = pd.DataFrame(trial.scan.region.locate(points["number"].to_numpy()), index=points.index)
    points["place"] = places.to_dict("records") or [{}] * len(points)
    points["verdict"] = [VERDICTS[code] for code in points["verdict"]]
    return Validation(
        scan.region,
        limits(dataset, pricer, tolerance, **options),
        _pricers(dataset, tolerance, options),
        precision(scan),
        points,
        [name for name in CANDIDATES if sample[name].round(6).nunique() > 1],
        len(sample),
    )


def _largest_and_some(sample: pd.DataFrame) -> pd.DataFrame:
    """Of each verdict, the passes first: the largest errors, and a random choice of the rest."""
    ordered = sample.sort_values(["verdict", "size"], ascending=False)
    rank = ordered.groupby("verdict").cumcount()
    shuffled = ordered[rank >= POINTS // 3].sample(frac=1, random_state=0)
    chosen = shuffled.groupby("verdict").head(POINTS * 2 // 3).index
    return ordered[(rank < POINTS // 3) | ordered.index.isin(chosen)].copy()


def _pricers(dataset: xr.Dataset, tolerance: float, options: dict[str, Any]) -> pd.DataFrame:
    found = summary(dataset, **options)
    counts = [check(dataset, name, tolerance, **options).attrs["verdicts"] for name in found.index]
    for verdict in VERDICTS:
        found[verdict] = [each[verdict] for each in counts]
    return found.iloc[np.lexsort((found["rms"], -found["pass"]))]
