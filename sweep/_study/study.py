"""A checked study."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pricing._for_sweep import Settings
from store._for_sweep import COLUMN_DIMS
from sweep._study.book.book import DIM, Book
from sweep._study.parameters.declared import CURVES, DEFAULTS, PER_ASSET, SIZES
from sweep._study.parameters.legs import count_to_come
from sweep._study.scenarios.axes import Axis
from sweep._study.scenarios.features import case_coordinates


@dataclass(frozen=True)
class MethodEntry:
    """One entry of ``methods``. Nothing that it names has been imported."""

    name: str
    label: str
    settings: Mapping[str, Any]
    function: Any = None  # given from Python


@dataclass(frozen=True, eq=False)
class Study:
    resolved: dict[str, Any]  # as a study file that needs no other file
    methods: tuple[MethodEntry, ...]
    axes: tuple[Axis, ...]
    cases: tuple[Mapping[str, Any], ...]  # the fixed parameters of each; one entry if there are no cases
    reference: Settings | None
    folder: Path  # where the user's modules are looked for
    # Bulk inputs, which a store keeps as files. `resolved["attachments"]` has the SHA-256 of each.
    attachments: Mapping[str, bytes] = field(default_factory=dict)
    # What a store records beside the study, each as JSON: `warnings`, `skipped`, `inputs` and `search`.
    notes: Mapping[str, Any] = field(default_factory=dict)
    book: Book | None = None

    @property
    def seed(self) -> int:
        return self.resolved["seed"]

    @property
    def greeks(self) -> tuple[str, ...]:
        return tuple(self.resolved["greeks"])

    @property
    def repeats(self) -> int:
        return self.resolved["timing"]["repeats"]

    @property
    def n_scenarios(self) -> int:
        return math.prod(map(len, self.axes))

    @property
    def market_axes(self) -> tuple[Axis, ...]:
        return tuple(axis for axis in self.axes if axis.name not in COLUMN_DIMS)

    @property
    def column_axes(self) -> tuple[Axis, ...]:
        return tuple(axis for axis in self.axes if axis.name in COLUMN_DIMS)

    @property
    def varied(self) -> dict[str, Any]:
        """The values of every parameter that is on an axis."""
        return {key: values for axis in self.axes for key, values in axis.sets.items()}

    @property
    def coordinates(self) -> dict[str, tuple[str, Any]]:
        """Each coordinate of the store, as its dimension and its values."""
        found = {key: ("case", values) for key, values in case_coordinates(self.cases).items()}
        found |= {key: (DIM, values) for key, values in self.book.coordinates.items()} if self.book else {}
        return found | {
            key: (axis.name, values) for axis in self.axes for key, values in axis.coordinates.items()
        }

    def with_draws(self, stored: Callable[[str], Any]) -> "Study":
        """The study with its sampled parameters as a store has them, since another SciPy may draw others."""
        axes = tuple(
            Axis(axis.name, axis.labels, {key: stored(key) for key in axis.sets})
            if axis.name == "sample" and "sample" in self.resolved
            else axis
            for axis in self.axes
        )
        return dataclasses.replace(self, axes=axes)

    def given(self, point: Mapping[str, int]) -> dict[str, Any]:
        """The parameters that the study states at a point.

        A dimension left out is at its first label, and a book at its trade with the most assets.
        """
        values = dict(self.cases[point.get("case", 0)])
        for axis in self.axes:
            values |= {key: value.item() for key, value in axis.at(point).items()}
        for key, value in values.items():
            if isinstance(value, str):
                values[key] = self.resolved["matrices"].get(value, value)
        return values | (self.book.stated(point.get(DIM, self.book.widest)) if self.book else {})

    def strata(self) -> Iterator[dict[str, int]]:
        """Every combination of the structural axes."""
        axes = [axis for axis in self.axes if axis.structural]
        for indices in itertools.product(*(range(len(axis)) for axis in axes)):
            yield {axis.name: index for axis, index in zip(axes, indices, strict=True)}

    def largest(self, stratum: Mapping[str, int]) -> dict[str, Any]:
        """A stratum's parameters with the defaults, and with any sampled size at its largest."""
        sampled = next((axis.sets for axis in self.axes if axis.name == "sample"), {})
        return (
            DEFAULTS | self.given(stratum) | {key: int(sampled[key].max()) for key in SIZES if key in sampled}
        )


def count_assets(values: Mapping[str, Any]) -> int:
    """The size of a scenario's basket; 0 if nothing gives it."""
    if "legs" in values:
        return len(values.get("asset_names", ()))
    return values.get("n_assets") or next(iter(asset_counts(values).values()), 0)


def asset_counts(values: Mapping[str, Any]) -> dict[str, int]:
    """For how many assets each list and each curve is."""
    lists = {key: values.get(key) for key in ("weights", *PER_ASSET)}
    curves = {key: values[key]["values"] for key in CURVES if key in values}
    lists |= {key: rows for key, rows in curves.items() if isinstance(rows[0], list)}
    return {key: len(rows) for key, rows in lists.items() if isinstance(rows, list)}


def count_fixings(values: Mapping[str, Any]) -> int:
    """The fixings of each asset. With legs it is their mean number, rounded up."""
    if "legs" in values:
        return max(math.ceil(count_to_come(values) / count_assets(values)), 1)
    return len(values["fixing_times"]) if "fixing_times" in values else values["n_fixings"]
