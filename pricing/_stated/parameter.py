"""What one stated value may be."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing._fields import Spec, without_percent
from pricing._input.dates import has_dates
from pricing._types import InputError, choose


@dataclass(frozen=True)
class Parameter:
    """A number in the range and of the rank of `spec`, one of `choices`, or else a flag.

    `read` checks any other kind of value. Beside a `spec`, it takes over if the value holds a date.
    """

    spec: Spec | None = None
    default: Any = None
    choices: tuple[str, ...] = ()
    whole: bool = False
    list_only: bool = False
    read: Callable[[str, Any], Any] | None = None
    instead: str = ""  # what a user who gives a list may be after
    meaning: str = ""  # for the manual; a model's parameters have theirs in its docstring

    def check(self, key: str, value: Any) -> Any:
        """The value in plain Python types. A matrix is left to be checked as a whole scenario's."""
        if self.choices:
            return choose(key, value, self.choices)
        several = isinstance(value, list) and self.spec is not None and not self.spec.rank
        if self.read and not several and (self.spec is None or has_dates(value)):
            return self.read(key, value)
        if self.spec is None:
            if not isinstance(value, bool):
                raise InputError(key, f"must be true or false, not {value!r}")
            return value
        value = without_percent(key, value)
        rank = 1 if several and self.read else _rank(key, value)
        if rank not in (0, self.spec.rank) or (self.list_only and not rank):
            shapes = ("one number", "one number or a list of numbers", "one number, a matrix or a CSV file")
            shape = "a list of numbers" if self.list_only else shapes[self.spec.rank]
            mend = f"; to sweep it, move it under [grid]{self.instead}" if rank == 1 else ""
            raise InputError(key, f"must be {shape}{mend}")
        checked = np.asarray((Spec(1) if rank == 2 else self.spec).check(key, value))
        if self.whole and (checked != np.round(checked)).any():
            raise InputError(key, f"must be a whole number, not {value}")
        return int(checked) if self.whole else checked.tolist()

    def check_axis(self, key: str, values: Any) -> Any:
        """A numeric axis as an array of the parameter's type."""
        if self.spec is None or self.list_only:
            raise InputError(key, "cannot take a range of numbers")
        array = dataclasses.replace(self.spec, rank=0).check(key, values)
        if self.whole and (array != np.round(array)).any():
            raise InputError(key, f"must be whole numbers, not {array[array != np.round(array)][0]:g}")
        return array.astype(np.int64) if self.whole else array + 0.0


def _rank(key: str, value: Any) -> int:
    if isinstance(value, list):
        return 1 + max((_rank(key, item) for item in value), default=0)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(key, f"must be a number, not {value!r}")
    return 0
