"""Pricing one option, or an array of them, by one method."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pricing._batch import Batch, count_markets
from pricing._models.base import Model
from pricing._option import Option
from pricing._registry import lookup
from pricing._types import FAILED, NOT_APPLICABLE, Numbers, Status


@dataclass(frozen=True)
class Result:
    """Prices with their statuses.

    Attributes
    ----------
    price
        A float, or an array with an axis of markets and one of strikes where the input has them.
        NaN where there is no price.
    status
        A `Status`, or an array of their codes.
    message
        Why some price is missing; empty if none is.
    greeks
        The Greeks asked for, by name, with the assets on their last axes.
    """

    price: Numbers
    status: Any
    message: str = ""
    greeks: dict[str, Numbers] = field(default_factory=dict)

    def __float__(self) -> float:
        if self.message:
            raise ValueError(self.message)
        return float(self.price)


def price(option: Option, model: Model, method: str = "choi", **settings: Any) -> Result:
    """Price an option by one of the `METHODS`, with that method's settings as keywords."""
    chosen = lookup(method)
    values, status = chosen.quote(Batch.of(option, model), chosen.configure(settings))
    notes = []
    if (status == NOT_APPLICABLE).any():
        notes.append(f"{chosen.name} applies to: {chosen.applies_to}")
    if (status == FAILED).any():
        notes.append(f"{chosen.name} failed: {chosen.failure}")
    cells = cells_asked(option, model)
    codes = status[cells]
    return Result(values[cells], codes if np.ndim(codes) else Status(int(codes)), "; ".join(notes))


def cells_asked(option: Option, model: Model) -> tuple[Any, Any]:
    """The index that drops the axes of an ``(M, K, ...)`` array that the input did not have."""
    return (slice(None) if count_markets(option, model) else 0, slice(None) if np.ndim(option.strike) else 0)
