"""The Zarr store of a study's results: opening it and asking it questions."""

from store._errors import StoreError
from store._open import open
from store._query.choice import best, cheapest
from store._query.diff import diff
from store._query.export import export
from store._query.scaling import scaling
from store._query.summary import frontier, summary
from store._query.violations import violations
from store._query.worst import worst

__all__ = [
    "StoreError",
    "best",
    "cheapest",
    "diff",
    "export",
    "frontier",
    "open",
    "scaling",
    "summary",
    "violations",
    "worst",
]
