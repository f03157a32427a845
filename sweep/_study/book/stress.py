"""Where on a grid of stresses a book's quotes hold."""

from collections.abc import Mapping, Sequence
from typing import Any

from pricing import InputError
from sweep._study.parameters.declared import DEFAULTS
from sweep._study.scenarios.axes import Axis

STRESSES = ("volatility_scale", "correlation_shift", "correlation_repair")


def unstressed(axes: Sequence[Axis], base: Mapping[str, Any]) -> dict[str, Any]:
    """The label on each axis of the grid at which the market is that of `base`."""
    point = {}
    for axis in axes:
        value = base.get(axis.name, DEFAULTS[axis.name] if axis.name in STRESSES else None)
        if value not in axis.labels.tolist():
            mend = (
                f"give today's {axis.name} under [base] too" if value is None else f"add {value} to the axis"
            )
            raise InputError(f"grid.{axis.name}", f"a quote holds only for the unstressed market: {mend}")
        point[axis.name] = value
    return point
