"""Which scenarios get how many paths in one round of a refinement, and how their references are computed.

A scenario's new reference is the one that ``paths = N`` in its study would give.
"""

import dataclasses
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pricing import Status
from pricing._for_sweep import Array, Batch, Codes, Indices, Settings
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.study import Study

if TYPE_CHECKING:  # workers do without them
    import pandas as pd
    import xarray as xr

GROWTH = 8  # of the paths, from one round to the next
FEWEST = 256  # paths that a run can have


@dataclass(frozen=True)
class Targets:
    numbers: NDArray[np.int64]  # the scenarios' places in the flattened grid
    paths: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.numbers.tobytes() + self.paths.tobytes()).hexdigest()

    @classmethod
    def of(cls, dataset: "xr.Dataset", numbers: NDArray[np.int64], most: int) -> "Targets":
        """The next round for some scenarios, without those that have `most` paths or a closed form."""
        stored = dataset["reference_paths"].values.ravel()[numbers]
        paths = np.minimum(GROWTH * stored, most)
        return cls(numbers[paths > stored], paths[paths > stored])

    def points(self, study: Study) -> Points:
        return Points.numbered(study.axes, self.numbers)

    def take(self, some: Indices) -> "Targets":
        return Targets(self.numbers[some], self.paths[some])


def undecided(dataset: "xr.Dataset", check: "pd.DataFrame") -> NDArray[np.int64]:
    """The scenarios on which a result of `store.check` has no verdict."""
    rows = check[check["verdict"] == "undecided"]
    numbers = np.zeros(len(rows), dtype=np.int64)
    for dim, length in dataset["reference"].sizes.items():
        numbers = numbers * length + dataset.indexes[dim].get_indexer(rows[dim])
    return np.unique(numbers)


def runs(study: Study, targets: Targets) -> Iterator[tuple[Indices, Batch, Settings]]:
    """The targets that share a market and a number of paths, with the batch and settings of their run."""
    assert study.reference is not None
    index = targets.points(study).index
    keys = np.column_stack([targets.paths, *(index[axis.name] for axis in study.market_axes)])
    which = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(which, kind="stable")
    for some in np.split(order, np.flatnonzero(np.diff(which[order])) + 1) if len(targets) else ():
        market = Points(1, {axis.name: index[axis.name][some[:1]] for axis in study.market_axes})
        columns = Points(len(some), {axis.name: index[axis.name][some] for axis in study.column_axes})
        (group,) = scenarios(study, market, columns)
        assert isinstance(group, Group)  # since it has a reference
        options = 1 if group.batch.strip is None else len(group.batch.strip.labels)
        paths = max(int(targets.paths[some[0]]) // options, FEWEST)
        yield (
            some,
            group.batch,
            dataclasses.replace(study.reference, tolerance=None, rel_tolerance=None, paths=paths),
        )


def status_under(settings: Settings, price: Array, stderr: Array) -> Codes:
    """Whether references meet a study's tolerance."""
    target = settings.target(price)
    return np.where((stderr <= target) | bool(settings.paths), Status.OK, Status.IMPRECISE).astype(np.int8)
