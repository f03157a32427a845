"""Features: what describes a scenario in any store, whichever parameters made it.

The features of a market are variables of the store, or coordinates where the study varies them by name.
The others are worked out from those as they are read.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from store._format.layout import UNDERLYING_FORWARD, forward_in

REGIME = ("forward", UNDERLYING_FORWARD, "stdev", "skewness", "effective_strike")
MARKET_FEATURES = {
    "n_assets": "assets in the contract",
    "n_terms": "terms of the underlying sum: one for each fixing of each leg that is still to come",
    "n_short": "terms with a negative weight",
    "maturity": "years to the payment",
    "total_volatility": "the largest log standard deviation of any term",
    "hedge": "1 - stdev / (the sum of the terms' own standard deviations)",
    "notional": "the larger of the long and the short forwards, in the currency of the price",
}
CALL_PUT = ("call", "put")
COUNTS = ("n_assets", "n_terms", "n_short")
CONTRACTS = ("two_asset_spread", "wider_spread", "basket")
TELLING = ("moneyness", "total_volatility", "hedge")
"""The features that say most about how hard a scenario is."""
FEATURES = ("contract", "kind", "moneyness", *MARKET_FEATURES)


@dataclass(frozen=True)
class Derived:
    """A formula of stored variables. With `labels` it gives a place among them, or NaN."""

    inputs: tuple[str, ...]
    formula: Callable[..., Any]
    labels: tuple[str, ...] = ()

    def of(self, read: Callable[[str], Any]) -> Any:
        with np.errstate(all="ignore"):
            return self.formula(*map(read, self.inputs))


def _moneyness(strike: Any, forward: Any, stdev: Any) -> Any:
    return np.where((stdev > 0) & (stdev < np.inf), (strike - forward) / stdev, np.nan)


def _contract(n_terms: Any, n_short: Any) -> Any:
    spread = (n_short > 0) & (n_short < n_terms)
    return np.select([spread & (n_terms == 2), spread, n_short >= 0], [0.0, 1.0, 2.0], np.nan)


DERIVED = {
    "strike": Derived(("effective_strike",), np.asarray),
    "contract": Derived(("n_terms", "n_short"), _contract, CONTRACTS),
}


def derivable(variables: Mapping[Any, Any], attrs: Mapping[Any, Any] | None = None) -> dict[str, Derived]:
    """The features that are not among `variables`, and follow from them or from a store's attributes."""
    forward = forward_in(variables)
    known = DERIVED | {"moneyness": Derived(("effective_strike", forward, "stdev"), _moneyness)}
    if "kind" not in variables and attrs and "study" in attrs:
        study = json.loads(attrs["study"])
        tables = [study.get("base", {}) | case for case in study.get("cases") or [{}]]
        kinds = {table.get("kind", "call") for table in tables}
        if len(kinds) == 1:
            code = float(kinds == {"put"})
            known["kind"] = Derived((forward,), lambda like: np.full(np.shape(like), code), CALL_PUT)
    return {
        name: derived
        for name, derived in known.items()
        if name not in variables and all(each in variables for each in derived.inputs)
    }
