"""Running a study: from its file, through Dask, into a store."""

from typing import TYPE_CHECKING, Any

from sweep._errors import RunError, StudyError

if TYPE_CHECKING:
    from sweep._run import run

__all__ = ["RunError", "StudyError", "run"]


def __getattr__(name: str) -> Any:
    # Dask and xarray take seconds to import, which `sweep --help` and child processes need not pay.
    if name == "run":
        from sweep._run import run

        return run
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
