"""A method as the workers get it."""

import functools
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle

from pricing._for_sweep import Method, Offer, lookup
from sweep._engine.pricers.adapter import adapt, rough_seconds


@dataclass(frozen=True)
class Pricer:
    """A method with its settings, under its label."""

    label: str
    name: str
    settings: Mapping[str, Any]
    version: str
    summary: str
    bound: str | None = None
    code: bytes | None = None  # a user's function, pickled
    batched: bool = False
    paths: tuple[str, ...] = ()  # where the modules that it imports may lie
    quoted: Mapping[str, Any] | None = None  # for the store's record, if the prices are a book's quotes

    def method(self) -> Method:
        """The method. A user's code is loaded here, so call this only where it may crash."""
        return lookup(self.name) if self.code is None else _unpack(self.name, self.code, self.paths)

    def seconds(self, n_terms: int, n_strikes: int, expense: float) -> float:
        """Rough CPU time per market, under a model that is `expense` times as dear as a lognormal one."""
        if self.quoted:
            return 0.0
        if self.code is not None:
            return rough_seconds(n_terms, n_strikes, self.batched)
        method = lookup(self.name)
        settings = {key: self.settings[key] for key in method.settings}
        factor = 1.0 if self.settings.keys() & {"matched", "smile"} else expense
        if factor > 1 and method.needs == Offer.LOGNORMAL:
            return 0.0
        return factor * method.seconds(n_terms, n_strikes, **settings)

    def record(self) -> dict[str, Any]:
        """What the store keeps of it."""
        return {
            key: getattr(self, key) for key in ("label", "name", "settings", "version", "summary", "bound")
        } | dict(self.quoted or {})


@functools.lru_cache(maxsize=32)
def _unpack(name: str, code: bytes, paths: tuple[str, ...]) -> Method:
    sys.path.extend(path for path in paths if path not in sys.path)
    return adapt(name, cloudpickle.loads(code))
