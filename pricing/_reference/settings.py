"""What is asked of the reference."""

from dataclasses import dataclass

import numpy as np

from pricing._greeks.bumps import GREEKS, check_names
from pricing._method import Setting
from pricing._types import Array, InputError, suggest

VERSION = 3
"""Goes up whenever a change moves the reference prices, so that stored ones are not reused."""

ENGINES = ("conditional", "plain")
DEFAULT_TOLERANCE = 1e-4
MIN_PATHS, MAX_PATHS = 256, 10**11

_PATHS = Setting(MIN_PATHS, "a number of paths", MIN_PATHS, MAX_PATHS)


@dataclass(frozen=True)
class Settings:
    """The engine, when it stops, and which Greeks it gives.

    Attributes
    ----------
    engine
        ``"conditional"`` or ``"plain"``.
    tolerance, rel_tolerance
        The standard error to reach, in price units and as a share of the price. A cell stops at
        whichever it meets first. With neither, and no `paths`, `tolerance` becomes 1e-4.
    max_paths
        Where a cell that has met no tolerance stops, with the status ``imprecise``. At least 256.
    paths
        Run exactly this many, at least 256, instead of running to a tolerance.
    greeks
        The Greeks to estimate on the same paths. They play no part in when a cell stops.
    """

    engine: str = "conditional"
    tolerance: float | None = None
    rel_tolerance: float | None = None
    max_paths: int = 10**7
    paths: int | None = None
    greeks: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.engine not in ENGINES:
            raise InputError("engine", f"{self.engine!r} is unknown; {suggest(self.engine, ENGINES)}")
        checked = {
            "max_paths": _PATHS.check("max_paths", self.max_paths),
            "greeks": check_names(self.greeks, GREEKS),
        }
        for key in ("tolerance", "rel_tolerance"):
            if (value := getattr(self, key)) is None:
                continue
            checked[key] = Setting(0.0, "a standard error").check(key, value)
            if value <= 0:
                raise InputError(key, f"must be positive, not {value:g}")
            if self.paths is not None:
                raise InputError("paths", f"fixes the work, so it cannot go with {key}; drop one of them")
        if self.paths is not None:
            checked["paths"] = _PATHS.check("paths", self.paths)
        elif self.tolerance is None and self.rel_tolerance is None:
            checked["tolerance"] = DEFAULT_TOLERANCE
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    def target(self, prices: Array) -> Array:
        """The standard errors at which cells with these prices stop."""
        return np.maximum(self.tolerance or 0.0, (self.rel_tolerance or 0.0) * np.abs(prices))
