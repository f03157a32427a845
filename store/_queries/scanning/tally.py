"""Sums and maxima by key, accumulated slab by slab."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Fields: TypeAlias = dict[str, NDArray[Any]]
"""Arrays whose last axis runs over cells or keys. A name says how its array is reduced: ``max_x`` by the
maximum, ``y_at_x`` by its value where ``max_x`` is greatest, and any other by the sum."""

PATTERNS = 1 << 32


def reduce(keys: NDArray[np.int64], fields: Mapping[str, NDArray[Any]]) -> tuple[NDArray[np.int64], Fields]:
    """The distinct keys in order, and the fields reduced over each."""
    if (np.diff(keys) < 0).any():
        order = np.argsort(keys, kind="stable")
        keys, fields = keys[order], {name: values.take(order, axis=-1) for name, values in fields.items()}
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    found = {}
    with np.errstate(over="ignore", invalid="ignore"):
        for name, values in fields.items():
            if name.startswith("max_"):
                found[name] = np.maximum.reduceat(values, starts, axis=-1)
            elif "_at_" not in name:
                found[name] = np.add.reduceat(values, starts, -1, np.int64 if values.dtype == bool else None)
    places = {}
    for name in (name for name in fields if "_at_" in name):
        leader = f"max_{name.partition('_at_')[2]}"
        if leader not in places:
            places[leader] = _places_of(found[leader], fields[leader], starts)
        values = np.broadcast_to(fields[name], fields[leader].shape)
        found[name] = np.take_along_axis(values, places[leader], -1)
    return keys[starts], found


def _places_of(maxima: NDArray[Any], values: NDArray[Any], starts: NDArray[np.intp]) -> NDArray[np.intp]:
    """Where each run of `values` first reaches its maximum."""
    if len(starts) == 1:
        return values.argmax(axis=-1, keepdims=True)
    length = values.shape[-1]
    greatest = np.repeat(maxima, np.diff(starts, append=length), axis=-1)
    return np.minimum.reduceat(np.where(values == greatest, np.arange(length), length - 1), starts, axis=-1)


class Tally:
    """Fields reduced by key. Memory grows with the number of keys, not of cells."""

    def __init__(self) -> None:
        self._parts: list[tuple[NDArray[np.int64], Fields]] = []

    def __bool__(self) -> bool:
        return bool(self._parts)

    def add(self, keys: NDArray[np.int64], **fields: NDArray[Any]) -> None:
        self._parts.append(reduce(keys, fields))
        if sum(len(keys) for keys, _ in self._parts[1:]) > max(len(self._parts[0][0]), 256):
            self.total()

    def total(self) -> tuple[NDArray[np.int64], Fields]:
        keys = np.concatenate([keys for keys, _ in self._parts])
        names = self._parts[0][1]
        fields = {name: np.concatenate([part[name] for _, part in self._parts], axis=-1) for name in names}
        self._parts = [reduce(keys, fields)]
        return self._parts[0]


class Patterns:
    """Numbers for the sets of methods that price a cell.

    Which cells some methods have in common is known only after the pass. Tallying by group and set, under
    the key ``group * PATTERNS + number``, lets that be settled then.
    """

    def __init__(self) -> None:
        self._known: dict[bytes, int] = {}

    def number(self, mask: NDArray[np.bool_]) -> NDArray[np.int64]:
        local = np.zeros(mask.shape[1], dtype=np.int64)
        for first in range(0, len(mask), 32):
            for row in mask[first : first + 32]:
                local += local + row
            local = pd.factorize(local)[0].astype(np.int64)
        examples = np.empty(local.max() + 1, dtype=np.intp)
        examples[local] = np.arange(len(local))
        numbers = [self._known.setdefault(mask[:, at].tobytes(), len(self._known)) for at in examples]
        return np.array(numbers, dtype=np.int64)[local]
