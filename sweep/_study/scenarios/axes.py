"""The dimensions of a study: grid axes, and Sobol samples of ranges."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing import InputError
from sweep._study import limits
from sweep._study.parameters.declared import MATRICES, SIZES, parameter
from sweep._study.scenarios.box import Box, along, plain_numbers, tidy
from sweep._study.study_file.schema import Range, parse

MOST_DRAWN = 50_000_000


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension, its labels, and the value that it gives each of its parameters at each label."""

    name: str
    labels: NDArray[Any]
    sets: Mapping[str, NDArray[Any]]
    outer: tuple[str, ...] = ()  # other dimensions on which the values depend: the first axes of `sets`
    tags: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # coordinates that set no parameter

    def __len__(self) -> int:
        return len(self.labels)

    def at(self, index: Mapping[str, Any]) -> dict[str, Any]:
        """Its parameters at a point, or at arrays of them. A dimension left out is at its first label."""
        place = tuple(index.get(dim, 0) for dim in (*self.outer, self.name))
        return {key: values[place] for key, values in self.sets.items()}

    @property
    def coordinates(self) -> dict[str, NDArray[Any]]:
        """What a store keeps along this dimension."""
        return {self.name: self.labels, **self.tags, **({} if self.outer else self.sets)}

    @property
    def structural(self) -> bool:
        """Whether markets along it differ in size or type, and so cannot share a batch."""
        return self.name in SIZES or (self.labels.dtype.kind in "Ub" and self.name not in ("kind", "trade"))


def grid_axis(key: str, given: Any) -> Axis:
    """An axis from a list or a range."""
    if key == "assets" or parameter(key).list_only:
        raise InputError(key, "cannot be an axis: give each value its own [[cases]] table")
    known, given = parameter(key), plain_numbers(key, given)
    if isinstance(given, Mapping):
        span = parse(Range, given, key)
        values = tidy(_spaced(key, span), span)
        values = known.check_axis(key, np.round(values) if known.whole and span.log else values)
    elif not isinstance(given, list):
        raise InputError(key, f"an axis is a list or a range: write [{given!r}], or move it under [base]")
    elif not given:
        raise InputError(key, "the axis is empty")
    elif any(isinstance(item, list | Mapping) for item in given):
        raise InputError(key, "an axis holds single values: give each list its own [[cases]] table")
    elif key in MATRICES and all(isinstance(item, str) for item in given):
        values = np.array(given)
    else:
        limits.within(key, len(given), limits.AXIS, "values on an axis")
        if known.spec and all(type(item) in (int, float) for item in given):
            values = known.check_axis(key, given)
            values = values if known.whole else _as_typed(values)
        else:
            values = np.array([known.check(key, item) for item in given])
    if len(np.unique(values)) < len(values):
        raise InputError(
            key, f"the axis holds {Counter(values.tolist()).most_common(1)[0][0]!r} more than once"
        )
    return Axis(key, values, {key: values})


def _as_typed(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Values that arithmetic has left a few bits from a short decimal, as that decimal: 0.1 + 0.2 as 0.3."""
    slack = 1e-14 * np.abs(values).max()
    short = np.array([float(f"{value:.9g}") for value in values.tolist()])
    short[(np.abs(values) < 0.1 * slack) & (np.ptp(np.sign(values)) == 2)] = 0.0  # a range's way through zero
    typed = np.where(np.abs(short - values) <= np.where(short, 1e-13 * np.abs(values), slack), short, values)
    return typed if len(np.unique(typed)) == len(np.unique(values)) else values


def _spaced(key: str, span: Range) -> NDArray[np.float64]:
    if (span.num is None) == (span.step is None):
        fault = "is missing" if span.num is None else "cannot go with step"
        raise InputError(f"{key}.num", f"{fault}: a range takes either num or step")
    if span.num is not None:
        limits.within(f"{key}.num", span.num, limits.AXIS, "values on an axis")
        return along(key, span, np.linspace(0, 1, span.num))
    if span.log:
        raise InputError(f"{key}.step", "cannot go with log = true: give num instead")
    if not span.step or (steps := (span.stop - span.start) / span.step) < 0:
        raise InputError(f"{key}.step", f"does not lead from {span.start:g} to {span.stop:g}")
    limits.within(f"{key}.step", steps + 1, limits.AXIS, "values on an axis")
    return span.start + span.step * np.arange(int(steps + 1e-9) + 1)


def sample_axis(table: Mapping[str, Any], seed: int, n_assets: int) -> Axis:
    """The dimension ``sample``. A larger `n` keeps the earlier draws."""
    size = table.get("n")
    if isinstance(size, bool) or not isinstance(size, int | float) or not size >= 1 or size % 1:
        raise InputError("n", "must give the number of draws, as in n = 1024")
    limits.within("n", size, limits.AXIS, "draws")
    box = Box.of({key: given for key, given in table.items() if key != "n"}, n_assets)
    if not box.ranges:
        raise InputError("n", "has nothing to draw: add a range, as in volatility = [0.1, 0.6]")
    limits.within("n", size * sum(len(each.keys) for each in box.ranges), MOST_DRAWN, "drawn numbers")
    return Axis("sample", np.arange(int(size)), box.at(sobol(box.dimensions, int(size), seed)))


def sobol(dimensions: int, size: int, seed: int) -> NDArray[np.float64]:
    """The first points ``(size, dimensions)`` of a scrambled Sobol sequence."""
    from scipy.stats import qmc  # slow to import, and rarely needed

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any size is still well spread
        return qmc.Sobol(dimensions, rng=np.random.default_rng(seed)).random(size)
