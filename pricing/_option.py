"""The contract."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing._fields import Spec, as_floats, require
from pricing._types import InputError, Numbers, suggest

KINDS = ("call", "put")


@dataclass(frozen=True, eq=False)
class Option:
    """A call or put on a signed, weighted sum of asset prices, averaged over fixings.

    Every argument may carry a leading axis of ``M`` markets.

    Parameters
    ----------
    weights
        Signed weights, ``(n,)`` or ``(M, n)``.
    strike
        One strike, ``(K,)`` or ``(M, K)``.
    maturity
        Years to payment.
    kind
        ``"call"`` or ``"put"``.
    fixing_times
        Increasing times in ``[0, maturity]`` over which the sum is averaged with equal weights,
        ``(d,)`` or ``(M, d)``. The default is maturity alone: a European option.
    """

    weights: Numbers
    strike: Numbers
    maturity: Numbers
    kind: str = "call"
    fixing_times: Numbers = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError("kind", f"{self.kind!r} is unknown; {suggest(self.kind, KINDS)}")
        checked: dict[str, Any] = {
            "weights": Spec(1).check("weights", np.atleast_1d(as_floats("weights", self.weights))),
            "strike": Spec(1).check("strike", self.strike),
            "maturity": Spec(0, low=0).check("maturity", self.maturity),
        }
        end = np.asarray(checked["maturity"])[..., None]
        times = (
            end if self.fixing_times is None else np.atleast_1d(as_floats("fixing_times", self.fixing_times))
        )
        times = checked["fixing_times"] = Spec(1, low=0).check("fixing_times", times)
        if times.ndim == end.ndim == 2 and len(times) != len(end):
            raise InputError("fixing_times", f"is for {len(times)} markets, but maturity is for {len(end)}")
        require("fixing_times", np.diff(times) >= 0, 1, "must be in increasing order")
        require("fixing_times", times <= end * (1 + 1e-12), 1, "must not come after maturity")
        for key, value in checked.items():
            object.__setattr__(self, key, value)
