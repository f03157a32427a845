"""Rough CPU times of a market, from its size alone. No price depends on them."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from pricing._models.law import Offer
from pricing._models.registry import expense
from pricing._reference.cost import estimated_seconds
from pricing._reference.settings import Settings
from pricing._registry import lookup

FORMULA_SECONDS = 1e-8  # one term at one strike, in a closed form

DEARER = {
    10: ("beisser", "clb", "cmm", "cub", "hybmm_icub", "johnson", "le_floch"),
    100: (
        "auto",
        "caldana_ag",
        "caldana_lower",
        "carmona_durrleman",
        "cintb",
        "ecf",
        "icub",
        "slesn",
        "slsn",
    ),
    1000: ("choi", "hurd_zhou"),
}
"""The methods that take about so many times as long as a closed form."""


class Size(NamedTuple):
    """What a market's cost depends on."""

    n_assets: int
    n_terms: int
    expense: float  # of its model, where a lognormal one has 1

    @classmethod
    def of(cls, n_assets: int, n_terms: int, values: Mapping[str, Any], varied: Collection[str]) -> "Size":
        """Of markets with some stated `values`, of which those named in `varied` differ between them."""
        return cls(n_assets, n_terms, expense(values, varied))

    def building_seconds(self) -> float:
        """For making one market. The cube is its skewness."""
        return 1e-6 + 2e-8 * self.n_terms**2 + (1e-10 if self.expense == 1 else 2e-8) * self.n_terms**3

    def formula_seconds(self, n_strikes: int) -> float:
        return FORMULA_SECONDS * (self.n_terms + 2) * (n_strikes + 4 + self.n_terms / 4)

    def method_seconds(self, name: str, settings: Mapping[str, Any], n_strikes: int) -> float:
        factor = 1.0 if settings.keys() & {"matched", "smile"} else self.expense
        if factor > 1 and lookup(name).needs == Offer.LOGNORMAL:
            return 0.0
        dearer = next((times for times, names in DEARER.items() if name in names), 1)
        return self.formula_seconds(n_strikes) * factor * (dearer + settings.get("paths", 0) / 20)

    def reference_seconds(self, settings: Settings, n_strikes: int) -> float:
        return estimated_seconds(self.n_terms, n_strikes, settings, self.expense == 1)
