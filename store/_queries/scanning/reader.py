"""Reading part of a variable into memory.

Dask spends about a millisecond on a chunk, however small. A variable that still is what lies in the store is
therefore read straight from it. Any other (sliced, changed or in memory) is computed by Dask.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from store._errors import StoreError
from store._format.reading import Index, ReadAhead, as_slice
from store._open import stored_as
from store._queries.scanning.where import damage


class VariableReader:
    def __init__(self, dataset: xr.Dataset, name: str, ahead: ReadAhead | None = None) -> None:
        self._dataset, self._name, self._variable = dataset, name, dataset[name].variable
        self.dims = tuple(map(str, self._variable.dims))
        self._stored, self._ahead = stored_as(self._variable), ahead

    def read(self, index: Mapping[str, Index]) -> NDArray[Any]:
        """The values at the given places along each of the variable's dimensions."""
        places = [index[dim] for dim in self.dims]
        if self._stored is not None:
            return self._stored.read(places, self._ahead)
        part = self._variable[tuple(map(as_slice, places))] if places else self._variable
        try:
            return np.asarray(part.to_base_variable().compute(scheduler="threads").values)
        except StoreError:
            raise
        except (RuntimeError, ValueError) as error:
            raise damage(self._dataset, f"a chunk of {self._name} cannot be read ({error})") from None
