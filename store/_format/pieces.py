"""The results of a span in memory, as markets by columns."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from store._format.arrays import Array
from store._format.blocks import Blocks, Span
from store._format.layout import STATUSES

Reason = tuple[str, int, str, int]  # who, status, why, cells


class Piece:
    """Arrays of shape ``([pricer,] markets, columns[, asset])``, by variable. Everything starts pending."""

    def __init__(self, blocks: Blocks, variables: Mapping[str, Array], span: Span) -> None:
        self.span, self.variables = span, variables
        self._markets, self._columns = blocks.lengths(span.block)
        self.shape = span.markets, math.prod(self._columns.values())
        self.arrays: dict[str, NDArray[Any]] = {}
        self.reasons: Counter[tuple[str, int, str]] = Counter()

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self.arrays:
            array = self.variables[name]
            lead = array.shape[:1] if "pricer" in array.dims else ()
            tail = array.shape[-1:] if "asset" in array.dims else ()
            self.arrays[name] = np.full(
                (*lead, self.shape[0], math.prod(self._columns_of(name).values()), *tail),
                array.fill,
                array.dtype,
            )
        return self.arrays[name]

    def paste(self, pieces: Iterable["Piece"]) -> None:
        """Take in the results of spans that lie within this one and do not overlap."""
        for piece in pieces:
            for name in piece.filled():
                self.within(piece.span, name)[...] = piece[name]
            self.reasons += piece.reasons

    def within(self, span: Span, name: str) -> NDArray[Any]:
        """A view of a variable at the markets of a span that lies within this one."""
        rows = slice(span.start - self.span.start, span.stop - self.span.start)
        return self[name][:, rows] if "pricer" in self.variables[name].dims else self[name][rows]

    def filled(self) -> list[str]:
        """The variables that hold something."""
        return [name for name, values in self.arrays.items() if not np.isnan(values).all()]

    def counts(self) -> list[list[int]]:
        """Cells by status: a row per pricer, and the last for the reference."""
        statuses = [*self["status"], self["reference_status"]]
        return [np.bincount(status.ravel(), minlength=len(STATUSES)).tolist() for status in statuses]

    def listed_reasons(self) -> list[Reason]:
        return [(*key, cells) for key, cells in self.reasons.items()]

    def unfolded(self, name: str) -> NDArray[Any]:
        """A whole block's array in the store's order of dimensions, less those that the variable lacks."""
        wanted, dims = self.variables[name].dims, self._lengths(name)
        array = self[name].reshape(list(dims.values()))
        array = array[(*(slice(None) if dim in wanted else 0 for dim in dims), ...)]
        kept = [dim for dim in dims if dim in wanted]
        return array.transpose([kept.index(dim) for dim in wanted])

    def fold(self, name: str, chunk: NDArray[Any]) -> None:
        """Take in a whole block's chunk: the reverse of `unfolded`."""
        has, array = self.variables[name].dims, self[name]
        lengths = self._lengths(name)
        values = np.asarray(chunk[tuple(slice(lengths[dim]) for dim in has)])
        values = values.transpose([has.index(dim) for dim in lengths if dim in has])
        values = values.reshape([length if dim in has else 1 for dim, length in lengths.items()])
        array.reshape(list(lengths.values()))[...] = values

    def _lengths(self, name: str) -> dict[str, int]:
        """The dimensions of a variable's array here, with those of its markets and columns written out."""
        has, shape = self.variables[name].dims, self[name].shape
        lengths = {"pricer": shape[0], **self._markets, **self._columns_of(name), "asset": shape[-1]}
        return {
            dim: length for dim, length in lengths.items() if dim in has or dim not in ("pricer", "asset")
        }

    def _columns_of(self, name: str) -> dict[str, int]:
        """A variable that describes the market alone has one column."""
        varies = self._columns.keys() & self.variables[name].dims
        return self._columns if varies else dict.fromkeys(self._columns, 1)

    def packed(self) -> dict[str, NDArray[Any]]:
        """All of it as arrays, for a file."""
        reasons = np.array(json.dumps(self.listed_reasons()))
        return {name: self[name] for name in self.filled()} | {"reasons": reasons}

    def unpack(self, arrays: dict[str, NDArray[Any]]) -> None:
        listed = json.loads(arrays.pop("reasons").item())
        self.arrays = arrays
        self.reasons = Counter({(who, status, why): cells for who, status, why, cells in listed})
