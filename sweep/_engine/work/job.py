"""What every task of a run is told, and what a process keeps between its tasks."""

import functools
import math
from dataclasses import dataclass

from store._for_sweep import StoreReader, StoreWriter
from sweep._engine.executors.versions import versions
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.work.refining import Refiner
from sweep._engine.work.reuse import Donor, study_in
from sweep._errors import RunError
from sweep._study.study import Study


@dataclass(frozen=True)
class Job:
    """One run. Workers read the study from the store, so that a task stays small."""

    location: str
    token: str
    pricers: tuple[Pricer, ...]
    versions: str
    timeout: float | None = None
    root: str = ""  # the key of the store's root, once there is one
    reuse: tuple[str, ...] = ()
    refining: bool = False  # whether only some references are computed, and the rest is copied

    def open(self) -> "Session":
        if fault := self.fault():
            raise RunError(f"a worker {fault}")
        has_own_code = any(pricer.code is not None for pricer in self.pricers)
        return _session(self.location, self.token, self.root, self.reuse, has_own_code)

    def fault(self) -> str | None:
        """Why this process must not write, if so."""
        if (mine := versions(self.pricers)) != self.versions:
            return f"has basket-sweep {mine}, and the driver has {self.versions}: install the same everywhere"
        try:
            token = StoreWriter(self.location).holder()
        except OSError as error:
            return f"cannot read {self.location}: {error}"
        if token is None:
            return (
                f"does not see the store at {self.location}: --out must be on storage that all workers share"
            )
        if token != self.token:
            return f"sees another run's store at {self.location}: one took over, or the path is not shared"
        return None


@dataclass
class Session:
    """A run's stores and study, read once per process."""

    writer: StoreWriter
    study: Study
    own: Donor  # for a block that is computed a second time
    others: list[Donor]
    stride: float  # estimated seconds of markets that may be begun at once
    warm: bool = False

    @functools.cached_property
    def refiner(self) -> Refiner:
        return Refiner(self.writer, self.study)


@functools.lru_cache(maxsize=2)
def _session(location: str, token: str, root: str, reuse: tuple[str, ...], has_own_code: bool) -> Session:
    writer = StoreWriter(location, token, root)
    store, study = writer.store, study_in(writer.store)
    others = [Donor(old, study_in(old), store.attrs, study) for old in map(StoreReader, reuse)]
    # Nothing is known of the speed of a user's method until it has priced a market.
    stride = 0.0 if has_own_code else math.inf
    return Session(writer, study, Donor(store, study, store.attrs, study), others, stride)
