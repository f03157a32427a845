"""A method as the workers get it."""

import functools
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle

from pricing._for_sweep import Method, lookup
from sweep._engine.pricers.adapter import adapt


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
    run: str = ""  # of a user's function: a process keeps its modules and their caches for one run only
    quoted: Mapping[str, Any] | None = None  # for the store's record, if the prices are a book's quotes

    def method(self) -> Method:
        """The method. A user's code is loaded here, so call this only where it may crash."""
        return lookup(self.name) if self.code is None else _unpack(self.name, self.code, self.paths)

    def record(self) -> dict[str, Any]:
        """What the store keeps of it."""
        return {
            key: getattr(self, key) for key in ("label", "name", "settings", "version", "summary", "bound")
        } | dict(self.quoted or {})


@functools.lru_cache(maxsize=32)
def _unpack(name: str, code: bytes, paths: tuple[str, ...]) -> Method:
    sys.path.extend(path for path in paths if path not in sys.path)
    return adapt(name, cloudpickle.loads(code))
