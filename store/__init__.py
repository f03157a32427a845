"""The Zarr store of a study's results: opening it and asking it questions."""

from store._errors import StoreError
from store._open import open

__all__ = ["StoreError", "open"]
