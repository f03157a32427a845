"""A market's share in the seeds of its random streams."""

import hashlib
from typing import Any

import numpy as np

from pricing._models.base import Model
from pricing._models.curves import FAR
from pricing._terms.underlying import Average, Fixings
from pricing._types import Array

_ALWAYS_IN_SEED = frozenset(
    """spot volatility correlation rate dividend fx_spot fx_volatility fx_correlation foreign_rate jump_rate
    jump_mean jump_volatility common_jump_rate common_jump_mean common_jump_volatility common_jump_correlation
    reversion level seasonality up_rate up_mean down_rate down_mean""".split()  # noqa: SIM905
)
"""The parameters of release 1.0, whose seeds hold them at any value. Never add to this set: any other
parameter enters a seed only away from its default, so that adding one moves no existing number."""


def market_entropy(model: Model, underlying: Average | Fixings, maturity: Array, market: int) -> int:
    """A hash of one market's parameters. Strikes, kind and the place in the batch play no part.

    The parameters are rounded to single precision first, so that a last-bit difference between processors
    keeps the stream.
    """
    digest = hashlib.sha256(f"{type(model).__name__} {model.fx}".encode())
    weights, times = underlying.identity(market)
    given: dict[str, Any] = {name: getattr(model, name) for name in sorted((*model.specs(), *model.curves()))}
    given = {name: value[market] for name, value in given.items() if value is not None}
    always = [value for name, value in given.items() if name in _ALWAYS_IN_SEED]
    with np.errstate(over="ignore"):
        for array in (*weights, maturity[market], *times, *always):
            digest.update(_rounded(array))
        for name, value in given.items():
            if name in model.curves():
                own = value.times < FAR
                digest.update(name.encode() + _rounded(value.times[own]) + _rounded(value.values[..., own]))
            elif name not in _ALWAYS_IN_SEED and not _is_default(value, getattr(type(model), name, None)):
                digest.update(name.encode() + _rounded(value))
    if (surfaces := getattr(model, "smile", None)) is not None and surfaces.identity[market].any():
        digest.update(b"smile" + surfaces.identity[market].tobytes())
    return int.from_bytes(digest.digest()[:16])


def _rounded(values: Array) -> bytes:
    return (values + 0.0).astype("<f4").tobytes()


def _is_default(value: Array, default: Any) -> bool:
    """Whether one market's parameter is at its default. That of a matrix stands off the diagonal."""
    if not isinstance(default, float | int):
        return False
    return bool(((value[~np.eye(len(value), dtype=bool)] if value.ndim == 2 else value) == default).all())
