"""The Zarr store of a study's results: opening it and asking it questions."""

import importlib
from typing import TYPE_CHECKING, Any

from store._errors import StoreError

if TYPE_CHECKING:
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

_HOMES = {
    "best": "_query.choice",
    "cheapest": "_query.choice",
    "diff": "_query.diff",
    "export": "_query.export",
    "frontier": "_query.summary",
    "open": "_open",
    "scaling": "_query.scaling",
    "summary": "_query.summary",
    "violations": "_query.violations",
    "worst": "_query.worst",
}


def __getattr__(name: str) -> Any:
    # Workers only write chunks, and need not pay for importing xarray and pandas.
    if name in _HOMES:
        return getattr(importlib.import_module(f"store.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
