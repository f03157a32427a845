"""The dimensions of a study: grid axes, and Sobol samples of ranges."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing import InputError
from sweep._study import limits
from sweep._study.parameters import MATRICES, SIZES, parameter
from sweep._study.schema import Interval, Range, parse


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension, its labels, and the value that it gives each of its parameters at each label."""

    name: str
    labels: NDArray[Any]
    sets: Mapping[str, NDArray[Any]]

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def structural(self) -> bool:
        """Whether markets along it differ in size or type, and so cannot share a batch."""
        return self.name in SIZES or (self.labels.dtype.kind in "Ub" and self.name != "kind")


def grid_axis(key: str, given: Any) -> Axis:
    """An axis from a list or a range."""
    if key == "assets" or parameter(key).list_only:
        raise InputError(key, "cannot be an axis: give each value its own [[cases]] table")
    known = parameter(key)
    if isinstance(given, Mapping):
        span = parse(Range, given, key)
        limits.within(f"{key}.num", span.num, limits.AXIS, "values on an axis")
        values = _tidy(_along(key, span, np.linspace(0, 1, span.num)), span)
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
        else:
            values = np.array([known.check(key, item) for item in given])
    if len(np.unique(values)) < len(values):
        raise InputError(
            key, f"the axis holds {Counter(values.tolist()).most_common(1)[0][0]!r} more than once"
        )
    return Axis(key, values, {key: values})


def sample_axis(table: Mapping[str, Any], seed: int) -> Axis:
    """The dimension ``sample``. A larger `n` keeps the earlier draws."""
    from scipy.stats import qmc  # slow to import, and rarely needed

    size, keys = table.get("n"), sorted(set(table) - {"n"})
    if isinstance(size, bool) or not isinstance(size, int | float) or not size >= 1 or size % 1:
        raise InputError("n", "must give the number of draws, as in n = 1024")
    limits.within("n", size, limits.AXIS, "draws")
    if not keys:
        raise InputError("n", "has nothing to draw: add a range, as in volatility = [0.1, 0.6]")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any n is still well spread
        points = qmc.Sobol(len(keys), rng=np.random.default_rng(seed)).random(int(size))
    sets: dict[str, NDArray[Any]] = {}
    for key, uniform in zip(keys, points.T, strict=True):
        known, given = parameter(key), table[key]
        if isinstance(given, list) and len(given) == 2:
            given = {"start": given[0], "stop": given[1]}
        if not isinstance(given, Mapping):
            raise InputError(key, "must be a range: [low, high], or { start = ..., stop = ..., log = true }")
        span = parse(Interval, given, key)
        known.check_axis(key, [span.start, span.stop])
        if span.start >= span.stop:
            raise InputError(key, "the range must run from low to high")
        if known.whole:
            wider = span.model_copy(update={"stop": span.stop + 1})
            sets[key] = np.clip(_along(key, wider, uniform), span.start, span.stop).astype(np.int64)
        else:
            sets[key] = _tidy(_along(key, span, uniform), span)
    return Axis("sample", np.arange(int(size)), sets)


def _along(key: str, span: Interval, fraction: NDArray[np.float64]) -> NDArray[np.float64]:
    if not span.log:
        return span.start * (1 - fraction) + span.stop * fraction
    if span.start <= 0 or span.stop <= 0:
        raise InputError(key, "a geometric range needs a positive start and stop")
    return span.start * (span.stop / span.start) ** fraction


def _tidy(values: NDArray[np.float64], span: Interval) -> NDArray[np.float64]:
    """Round to 12 digits, so that a range's 0.3 is the 0.3 that a user types."""
    if not span.log:
        values = np.where(np.abs(values) < 1e-14 * max(abs(span.start), abs(span.stop)), 0.0, values)
    return np.array([float(f"{value:.12g}") for value in values.tolist()])
