"""Checked numeric fields, and their stacking into one row per market."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from pricing._types import Array, InputError, Mask, Numbers

PSD_TOLERANCE = 1e-10
"""How far below zero rounding may push an eigenvalue of a singular correlation matrix."""

T = TypeVar("T")


class lazy(Generic[T]):
    """`functools.cached_property` without Python 3.11's lock, which every instance and thread shares."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute, self.name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self.name] = self.compute(instance)
        return value


@dataclass(frozen=True)
class Spec:
    """The shape and range of a field."""

    rank: int  # 0: one per market; 1: one per asset; 2: a correlation matrix
    low: float = -np.inf
    high: float = np.inf
    positive: bool = False

    def check(self, key: str, given: Numbers) -> Numbers:
        """The value as a float or a read-only array, or an `InputError`."""
        floor, ceiling = self._plainly_valid
        if type(given) in (float, int) and floor <= given <= ceiling:
            return float(given)
        if (
            type(given) is list and self.rank == 1 and 0 < len(given) <= 64
        ):  # here Python is quicker than NumPy
            for number in given:
                if type(number) not in (float, int) or not floor <= number <= ceiling:
                    break
            else:
                value = np.array(given, float)
                value.setflags(write=False)
                return value
        value = as_floats(key, given)
        if value.ndim > self.rank + 1 or (self.rank == 2 and value.ndim == 1):
            shape = ("one number", "one number or a list of them", "one number or a matrix")[self.rank]
            raise InputError(key, f"must be {shape}, with an optional leading axis of markets")
        require(key, np.isfinite(value), self.rank, "must be finite, not NaN or infinite")
        if self.positive:
            require(key, value > 0, self.rank, "must be positive")
        if np.isfinite(self.high):
            inside = (value >= self.low - PSD_TOLERANCE) & (value <= self.high + PSD_TOLERANCE)
            require(key, inside, self.rank, f"must lie between {self.low:g} and {self.high:g}")
        elif np.isfinite(self.low):
            require(
                key,
                value >= self.low,
                self.rank,
                f"must not be {f'below {self.low:g}' if self.low else 'negative'}",
            )
        if self.rank == 2 and value.ndim:
            check_correlation(key, value)
        value.flags.writeable = False
        return value if value.ndim else float(value)

    @lazy
    def _plainly_valid(self) -> tuple[float, float]:
        return max(self.low, 1e-300 if self.positive else -1e300), min(self.high, 1e300)


def per_market(default: Any = dataclasses.MISSING, **limits: Any) -> Any:
    """A field of shape ``()`` or ``(M,)``."""
    return dataclasses.field(default=default, metadata={"spec": Spec(0, **limits)})


def per_asset(default: Any = dataclasses.MISSING, **limits: Any) -> Any:
    """A field of shape ``()``, ``(n,)`` or ``(M, n)``."""
    return dataclasses.field(default=default, metadata={"spec": Spec(1, **limits)})


def per_pair(default: Any = dataclasses.MISSING) -> Any:
    """A correlation of shape ``()``, ``(n, n)`` or ``(M, n, n)``."""
    return dataclasses.field(default=default, metadata={"spec": Spec(2, -1.0, 1.0)})


def as_floats(key: str, given: Numbers) -> Array:
    """A private float copy of the caller's numbers."""
    try:
        value = np.array(given, order="C")
        if given is None or value.dtype.kind not in "fiuO":  # NumPy would read text and truth values
            raise TypeError
        value = value.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(key, "must hold only numbers, in rows of one length") from None
    if not value.size:
        raise InputError(key, "is empty")
    return value


def require(key: str, holds: Any, rank: int, reason: str) -> None:
    """Raise unless `holds` is true throughout; an axis before the last `rank` ones is the markets."""
    holds = np.asarray(holds)
    if not holds.all():
        markets: Mask | None = None
        if holds.ndim > rank:
            markets = np.asarray(~holds.reshape(len(holds), -1).all(axis=1))
        raise InputError(key, reason, markets)


def check_correlation(key: str, matrix: Array) -> None:
    """Refuse what is not a correlation matrix, or a stack of them."""
    if matrix.shape[-1] != matrix.shape[-2]:
        raise InputError(key, f"must be square, not {matrix.shape[-2]} x {matrix.shape[-1]}")
    identity = np.eye(matrix.shape[-1])
    require(key, np.abs(matrix - matrix.mT) <= PSD_TOLERANCE, 2, "the matrix is not symmetric")
    require(key, np.abs(matrix - 1) * identity <= PSD_TOLERANCE, 2, "the matrix must have 1 on its diagonal")
    try:
        np.linalg.cholesky(matrix + PSD_TOLERANCE * identity)
    except np.linalg.LinAlgError:
        smallest = np.linalg.eigvalsh(matrix)[..., 0]
        require(key, smallest >= -PSD_TOLERANCE, 0, "the matrix is not positive semi-definite")


class Stackable:
    """Base of the frozen dataclasses whose numeric fields may carry a leading axis of markets.

    In a *stacked* instance every such field is a C-contiguous array of its full shape.
    """

    @classmethod
    @functools.cache
    def specs(cls) -> dict[str, Spec]:
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        return {field.name: field.metadata["spec"] for field in fields if field.metadata}

    def _check_fields(self) -> None:
        for key, spec in self.specs().items():
            object.__setattr__(self, key, spec.check(key, getattr(self, key)))

    @lazy
    def extents(self) -> tuple[dict[str, int], dict[str, int]]:
        """The numbers of markets, and of assets, that the fields imply, by field."""
        markets, assets = {}, {}
        for key, spec in self.specs().items():
            shape: tuple[int, ...] = getattr(getattr(self, key), "shape", ())
            if len(shape) > spec.rank:
                markets[key] = shape[0]
            if shape and spec.rank:
                assets[key] = shape[-1]
        return markets, assets

    def stacked(self, n_markets: int, n_assets: int) -> Self:
        """A copy whose fields have their full shapes."""
        full = {}
        for key, spec in self.specs().items():
            value = getattr(self, key)
            if spec.rank == 2 and np.ndim(value) == 3:
                continue  # already full, and large
            array = np.empty((n_markets, *[n_assets] * spec.rank))
            array[...] = value
            if spec.rank == 2 and np.ndim(value) == 0:
                possible = value * (n_assets - 1) >= -1 - PSD_TOLERANCE
                require(key, possible, 0, f"{n_assets} assets cannot all have correlation {value:g}")
                array[:, np.arange(n_assets), np.arange(n_assets)] = 1.0
            full[key] = array
        return self.replace(**full)

    def take(self, rows: Any) -> Self:
        """Some markets of a stacked instance; an integer drops the axis of markets."""
        return self.replace(**{key: getattr(self, key)[rows] for key in self.specs()})

    def replace(self, **changes: Any) -> Self:
        """A copy with other fields, *unchecked*: a bumped correlation may leave the valid set."""
        new = object.__new__(type(self))
        names = self.__dataclass_fields__  # type: ignore[attr-defined]
        state = {key: value for key, value in vars(self).items() if key in names}
        object.__setattr__(new, "__dict__", state | changes)
        return new


def common_size(sizes: dict[str, int], what: str) -> int | None:
    """The size on which all fields agree, or None if none has one."""
    first = next(iter(sizes), None)
    if first is None:
        return None
    for key, size in sizes.items():
        if size != sizes[first]:
            raise InputError(key, f"is for {size} {what}, but {first} is for {sizes[first]}")
    return sizes[first]
