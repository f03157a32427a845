"""Variables that no record describes: those of a store without its ledger, and those that a user added.

They are read by xarray, which takes a lost chunk for NaN. What other variables hold shows where it is not.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from store._errors import StoreError, changed
from store._format.layout import IMPRECISE, OK, forward_in
from store._format.reader import StoreReader


@dataclass(frozen=True, eq=False)
class Unrecorded:
    """One variable, as an array that Dask can slice."""

    store: StoreReader
    variables: Mapping[Any, xr.Variable]  # not yet read
    name: str

    @property
    def shape(self) -> tuple[int, ...]:
        return self.variables[self.name].shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.variables[self.name].dtype

    def __getitem__(self, key: tuple[slice | int, ...]) -> NDArray[Any]:
        place = dict(zip(self.variables[self.name].dims, key, strict=False))
        try:
            values = self._read(self.name, place)
            fault = "has lost a chunk" if self._is_lost(values, place) else ""
        except (RuntimeError, ValueError) as error:
            fault = f"cannot be read ({error})"
        if not self.store.is_current():
            raise changed(self.store.location)
        if fault:
            raise StoreError(
                f"{self.store.location} is damaged: {self.name} {fault}. Copy it again, with its ledger"
            )
        return values.values

    def _read(self, name: str, place: Mapping[Any, slice | int]) -> xr.Variable:
        return self.variables[name].isel(place, missing_dims="ignore").compute()

    def _is_lost(self, values: xr.Variable, place: Mapping[Any, slice | int]) -> bool:
        """Whether it is missing in a cell where all of its witnesses have a value."""
        if self.name not in self.store.arrays or not (witnesses := _witnesses(self.name, self.variables)):
            return False
        lost = ~_has_value(values, self.name)
        for name in witnesses:
            if lost.any():
                lost = lost & _has_value(self._read(name, place), name)
        return bool(lost.any())


def _witnesses(name: str, variables: Mapping[Any, Any]) -> list[str]:
    known = {
        **{each: ["status"] for each in ("price", forward_in(variables), "effective_strike")},
        **{each: ["reference_status"] for each in ("reference", "reference_stderr")},
        "error": ["status", "reference_status"],
        "status": ["price"],
        "reference_status": ["reference"],
    }
    for greek in (each for each in variables if f"{each}_reference" in variables):
        error = f"{greek}_error"
        known |= {greek + end: [error] for end in ("", "_reference", "_reference_stderr")}
        known[error] = [greek, f"{greek}_reference"]
    return known.get(name, []) if set(known.get(name, [])) <= set(variables) else []


def _has_value(values: xr.Variable, name: str) -> xr.Variable:
    return (values == OK) | (values == IMPRECISE) if name.endswith("status") else values.notnull()
