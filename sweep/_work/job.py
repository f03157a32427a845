"""What every task of a run is told."""

import contextlib
import functools
import importlib.metadata
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is limited too)
from threadpoolctl import ThreadpoolController

from pricing import METHODS
from pricing._reference.settings import VERSION as REFERENCE_VERSION
from pricing._registry import lookup
from store._chunks import Chunks
from store._claim import holder
from store._layout import FORMAT_VERSION, study_of
from sweep._errors import RunError
from sweep._methods.pricer import Pricer
from sweep._study.load import build
from sweep._study.study import Study

SCENARIO_VERSION = 1
"""Goes up whenever a study's parameters come to mean other markets."""


@dataclass(frozen=True)
class Job:
    """One run. Workers read the study from the store, so that a task stays small."""

    location: str
    token: str
    pricers: tuple[Pricer, ...]
    versions: str
    timeout: float | None = None
    reuse: str | None = None

    def open(self) -> tuple[Chunks, Study]:
        if fault := self.fault():
            raise RunError(f"a worker {fault}")
        return opened(self.location, self.token, writable=True)

    def fault(self) -> str | None:
        """Why this process must not write, if so."""
        if (mine := versions(self.pricers)) != self.versions:
            return f"has basket-sweep {mine}, and the driver has {self.versions}: install the same everywhere"
        try:
            token = holder(self.location)
        except OSError as error:
            return f"cannot read {self.location}: {error}"
        if token is None:
            return (
                f"does not see the store at {self.location}: --out must be on storage that all workers share"
            )
        if token != self.token:
            return f"sees another run's store at {self.location}: one took over, or the path is not shared"
        return None


def versions(pricers: tuple[Pricer, ...]) -> str:
    """The versions of the package and of the numerics that the pricers use."""
    methods = ".".join(str(lookup(pricer.name).version) for pricer in pricers if pricer.name in METHODS)
    return f"{package_version()} (numerics {FORMAT_VERSION}.{SCENARIO_VERSION}.{REFERENCE_VERSION}.{methods})"


@functools.cache
def package_version() -> str:
    return importlib.metadata.version("basket-sweep")


@functools.lru_cache(maxsize=4)
def opened(location: str, token: str, writable: bool = False) -> tuple[Chunks, Study]:
    """A store and its study, read once per process and run."""
    chunks = Chunks(location, writable=writable)
    return chunks, build(study_of(chunks.attrs)).with_draws(lambda key: chunks.read(key, {}))


class _OneThread:
    """Holds BLAS and OpenMP to one thread while any task of this process runs."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._limit = self._controller.limit(limits=1)
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


one_thread = _OneThread()
