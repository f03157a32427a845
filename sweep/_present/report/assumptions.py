"""The model behind a verdict, and what it takes for granted, in plain words."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep._present.tables import formats
from sweep._study.book.book import Book
from sweep._study.parameters.declared import MODELS
from sweep._words import listed

FLAT = ("gbm", "normal")
NO_SMILE = (
    "This verdict was reached without a smile: each asset has one volatility for all strikes. Where the "
    "market has a smile, a right price can fail and a wrong one can pass."
)


class Assumptions:
    """What a study states anywhere: as fixed parameters, in its cases, on an axis or in its book's market."""

    def __init__(self, study: Mapping[str, Any], book: Book | None) -> None:
        self._names = book.market["asset_names"] if book else study.get("base", {}).get("asset_names", [])
        self._fixed = [study.get("base", {}) | case for case in study.get("cases") or [{}]]
        self._fixed = [each | (book.market if book else {}) for each in self._fixed]
        self._varied = {
            key: value
            for table in ("grid", "sample", "search")
            for key, value in (study.get(table) or {}).items()
        }
        self.models = self._varied.get("model") or list(
            dict.fromkeys(each.get("model", "gbm") for each in self._fixed)
        )

    def has(self, key: str) -> bool:
        """Whether a parameter is anywhere given, and not zero."""
        return key in self._varied or any(_is_set(each.get(key)) for each in self._fixed)

    def value(self, key: str, default: float = 0.0) -> str:
        values = [each.get(key, default) for each in self._fixed]
        if any(value != values[0] for value in values) or (key in self._varied and key not in self._fixed[0]):
            return "varied by the study"
        if not isinstance(values[0], list):
            return formats.label(values[0])
        if len(set(values[0])) == 1 or len(values[0]) != len(self._names):
            return listed([formats.label(each) for each in dict.fromkeys(values[0])])
        return listed(
            [f"{formats.label(x)} for {name}" for name, x in zip(self._names, values[0], strict=True)]
        )

    @property
    def lacks_smile(self) -> bool:
        return not self.has("smile") and not self.has("smile_convexity") and set(self.models) <= set(FLAT)

    def in_words(self) -> dict[str, str]:
        models = [(inspect.getdoc(MODELS[name]) or name).partition("\n")[0] for name in self.models]
        if self.has("smile") or self.has("smile_convexity"):
            models = ["Each price has the distribution that its smile implies."]
        if self.has("shift"):
            models.append(f"That holds for each price plus a shift of {self.value('shift')}.")
        rate = (
            "the study's curve of zero rates" if self.has("rate_curve") else f"the rate {self.value('rate')}"
        )
        return {
            "Prices": " ".join(models),
            "Smile": self._smile(),
            "Dependence": self._dependence(),
            "Forward curve": self._curve(),
            "Discounting": f"By {rate}, continuously compounded. Rates are not random.",
            "Exercise": "European. There is no allowance for credit, funding or bid and offer.",
        }

    def _smile(self) -> str:
        if self.has("smile"):
            return (
                "Fitted to the quoted volatilities, free of arbitrage, and extrapolated beyond them. "
                "Anything without quotes has one volatility for all strikes."
            )
        if self.has("smile_convexity"):
            skew, convexity = self.value("smile_skew"), self.value("smile_convexity")
            return f"SSVI, with the skew {skew} and the convexity {convexity}. It is not fitted to quotes."
        if self.lacks_smile:
            return "None: each asset has one volatility for all strikes."
        return "That of the model at the study's parameters. It is not fitted to quotes."

    def _dependence(self) -> str:
        if self.has("smile") or self.has("smile_convexity"):
            return (
                "A Gaussian copula at the study's correlations joins the prices, across assets and across "
                "fixings. Listed options do not test this assumption, and it has no dependence in the tails."
            )
        if set(self.models) <= set(FLAT):
            return "Constant correlations, which is a Gaussian copula."
        return "Constant correlations, and any jumps, clock or variance that the assets share in the model."

    def _curve(self) -> str:
        if not self.has("futures"):
            if self.has("forward_curve"):
                forwards = "Forwards are interpolated on each asset's curve."
            elif self.has("forward"):
                forwards = "Each asset has one forward for all dates."
            else:
                forwards = "Forwards follow from spot prices."
            return f"{forwards} One factor moves all dates of an asset together."
        sentences = ["Each fixing is on a listed futures contract."]
        if self.has("volatility_decay"):
            decay, ratio = self.value("volatility_decay"), self.value("far_volatility_ratio")
            sentences.append(
                f"A contract's volatility rises towards its expiry, with a decay per year of {decay}. The "
                f"far end of the curve has {ratio} times the volatility of the near end, and the correlation "
                f"{self.value('far_correlation', 1.0)} with it."
            )
        else:
            sentences.append("A contract's volatility is constant over its life.")
        if self.has("correlation_decay"):
            sentences.append(
                f"The correlation of two contracts falls with the years between them, at a rate of "
                f"{self.value('correlation_decay')}."
            )
        elif not self.has("volatility_decay") or not self.has("far_volatility_ratio"):
            sentences.append("The contracts of one commodity are perfectly correlated.")
        return " ".join(sentences)


def _is_set(value: Any) -> bool:
    if isinstance(value, list) and all(isinstance(each, int | float) for each in value):
        return bool(np.any(np.nan_to_num(value)))
    return bool(value)
