"""The child process of `forecast`: it builds and prices a few markets, the cheapest questions first."""

import itertools
import math
import os
import pickle
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pricing import Status
from pricing._for_sweep import Batch
from sweep._engine.planning.plan import STORE_SECONDS, Plan, plan
from sweep._engine.planning.survey import Survey
from sweep._engine.pricers.child import die_with_parent
from sweep._engine.pricers.faults import explain
from sweep._engine.pricers.measure import Request, timed
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.pricers.sandbox import measure_safely
from sweep._engine.work.cells import MAX_COLUMNS
from sweep._engine.work.threads import one_thread
from sweep._study.scenarios.batches import Group, Invalid, Points, scenarios
from sweep._study.study_file.load import build

PROBED_SIZES = 8
PROBE_SECONDS = 0.1  # estimated, for each
AFFORDABLE = 1.0  # estimated seconds of one market, without its reference
REFERENCE_SECONDS, MOST_REFERENCES = 6.0, 100  # for all sizes together, and for each
POOL, POOL_ELEMENTS = 512, 6e6  # markets of a size to choose those from, and their covariances
COUNT_SECONDS = 1.0  # estimated, for counting the invalid points
HUNG = 5.0  # seconds after which a user's method is given up


@dataclass
class Findings:
    invalid: Counter[str] | None = None  # scenarios, by reason
    invalid_exact: bool = False
    failures: dict[str, str] = field(default_factory=dict)  # of users' methods, by label
    estimating: set[str] = field(default_factory=set)  # the methods that estimate their errors
    seconds: dict[int, float] = field(default_factory=dict)  # of one market, by the number of its size
    timed: set[int] = field(default_factory=set)  # the sizes for which that rests on more than a model


class Probe:
    def __init__(self, planned: Plan, pricers: Sequence[Pricer]) -> None:
        self._plan, self._study = planned, planned.study
        self._pricers = [pricer for pricer in pricers if not pricer.quoted]
        self._rng, self._found = np.random.default_rng(0), Findings()
        self._methods: dict[int, float] = {}  # seconds of one market, by size
        self._surveys: dict[int, Survey] = {}

    def findings(self) -> Iterator[Findings]:
        """All that is known, after each step."""
        order = np.argsort(self._plan.seconds)
        sizes = order[np.unique(np.linspace(0, len(order) - 1, PROBED_SIZES).round().astype(int))].tolist()
        own = [pricer for pricer in self._pricers if pricer.code]
        for batch in self._batches(self._markets(2, sizes[0])) if own else ():
            for pricer in own:
                self._method_seconds(pricer, batch.take(slice(None), slice(2)))
                yield self._found
        each = np.array(
            [2e-6 + 5e-8 * size.n_terms**2 + 2e-10 * size.n_terms**3 for size in self._plan.sizes]
        )
        if quick := each.max() < 2 * COUNT_SECONDS:
            self._count_invalid(each)
            yield self._found
        affordable = [size for size in sizes if self._plan.method_seconds[size] < AFFORDABLE]
        yield from self._time(affordable, REFERENCE_SECONDS)
        for size in (size for size in sizes if size not in affordable):  # these may outlast the probe
            yield from self._time([size], 0.0)
        if not quick:
            self._count_invalid(each)
            yield self._found

    def _markets(self, most: int, size: int | None = None) -> Points:
        """All markets, or all of one size; a random few if there are more than `most`."""
        axes, size_of = self._study.market_axes, self._plan.size_of
        places = np.arange(size_of.size) if size is None else np.flatnonzero(size_of == size)
        free = [len(axis) if length == 1 else 1 for axis, length in zip(axes, size_of.shape, strict=True)]
        total = len(places) * math.prod(free)
        chosen = np.arange(total) if total <= most else self._rng.integers(total, size=most)
        which, rest = np.divmod(chosen, math.prod(free))
        index = (
            np.add(np.unravel_index(places[which], size_of.shape), np.unravel_index(rest, free))
            if axes
            else ()
        )
        return Points(len(chosen), {axis.name: at for axis, at in zip(axes, index, strict=True)})

    def _batches(self, markets: Points) -> list[Batch]:
        """The markets that exist, with some of a block's columns."""
        columns = Points.of(self._study.column_axes, self._plan.blocks.region(0))
        step = math.ceil(columns.size / MAX_COLUMNS)
        columns = Points(
            len(range(0, columns.size, step)), {dim: at[::step] for dim, at in columns.index.items()}
        )
        found = [
            group.batch for group in scenarios(self._study, markets, columns) if isinstance(group, Group)
        ]
        found = [
            batch.take(slice(None), np.flatnonzero(~np.isnan(batch.strikes).any(axis=0))) for batch in found
        ]
        return [batch for batch in found if batch.strikes.size]

    def _count_invalid(self, each: np.ndarray) -> None:
        study = self._study
        batches = math.prod(len(axis) for axis in study.market_axes if axis.structural)
        most = 200_000 if batches < 1000 else 1000
        markets = self._markets(int(np.clip(COUNT_SECONDS / each[self._plan.size_of].mean(), 1, most)))
        # One strike stands for all, except where cases have ladders of their own.
        columns = Points.of(study.column_axes, dict.fromkeys(("strike", "moneyness", "kind"), slice(1)))
        scale = study.n_scenarios / (markets.size * columns.size)
        found: Counter[str] = Counter()
        for group in scenarios(study, markets, columns):
            if isinstance(group, Invalid):
                found[group.reason] += len(group.rows) * columns.size
            else:
                found[group.gap] += int(np.isnan(group.batch.strikes).sum())
        self._found.invalid = +Counter({why: round(count * scale) for why, count in found.items()})
        self._found.invalid_exact = markets.size == math.prod(map(len, study.market_axes))

    def _time(self, sizes: list[int], budget: float) -> Iterator[Findings]:
        """Model each size's references, time its methods, and then time references for `budget` seconds."""
        if settings := self._study.reference:
            for size in sizes:
                most = int(np.clip(POOL_ELEMENTS / self._plan.sizes[size].n_terms ** 2, 1, POOL))
                self._surveys[size] = Survey(self._batches(self._markets(most, size)), settings)
                yield self._updated()
        for size in sizes:
            self._methods[size] = self._methods_seconds(size)
            yield self._updated()
        end = time.monotonic() + budget
        for _ in range(MOST_REFERENCES if settings else 0):
            for size in sizes:
                if self._surveys[size].open:
                    self._surveys[size].measure()
                    yield self._updated()
            if time.monotonic() > end:
                return

    def _updated(self) -> Findings:
        planned, surveys = self._plan, self._surveys
        bands = math.ceil(math.prod(planned.blocks.lengths(0)[1].values()) / MAX_COLUMNS)
        misses = np.concatenate([[0.0], *(survey.misses for survey in surveys.values())])
        for size in surveys.keys() | self._methods.keys():
            methods = bands * self._methods[size] if size in self._methods else planned.method_seconds[size]
            reference = bands * surveys[size].mean(misses.mean()) if size in surveys else 0.0
            self._found.seconds[size] = methods + reference
        self._found.timed = set(self._methods)
        return self._found

    def _methods_seconds(self, size: int) -> float:
        """For building one market, and pricing it with every method."""
        most = 2000 if all(pricer.code is None for pricer in self._pricers) else 4
        fitting = PROBE_SECONDS / (self._plan.method_seconds[size] + self._plan.overhead)
        markets = self._markets(int(np.clip(fitting, 1, most)), size)
        batches, seconds = timed(lambda: self._batches(markets))
        for batch, pricer in itertools.product(batches, self._pricers):
            seconds += self._method_seconds(pricer, batch) + STORE_SECONDS * batch.strikes.size
        return seconds / markets.size

    def _method_seconds(self, pricer: Pricer, batch: Batch) -> float:
        study = self._study
        request = Request(study.greeks, study.repeats)
        timeout = min(study.resolved.get("timeout") or HUNG, HUNG) if pricer.code else None
        # This compiles it, or starts its process.
        outcome = measure_safely(pricer, batch.take(slice(1), slice(1)), Request(), timeout)
        start = time.monotonic()
        if (outcome.arrays["status"] == Status.TIMED_OUT).any():
            seconds = (timeout or 0.0) * len(batch)
        else:
            outcome = measure_safely(pricer, batch, request, timeout)
            simple = not (study.greeks or study.repeats) and (outcome.arrays["status"] == Status.OK).all()
            seconds = float(outcome.arrays["seconds"].sum()) if simple else time.monotonic() - start
        for (status, why), _ in outcome.reasons.most_common() if pricer.code else ():
            if status in (Status.FAILED, Status.TIMED_OUT):
                self._found.failures.setdefault(pricer.label, why)
        if np.isfinite(outcome.arrays.get("error_estimate", np.nan)).any():
            self._found.estimating.add(pricer.label)
        return seconds


def serve() -> None:
    die_with_parent()
    resolved, attachments, pricers = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(1), "wb", buffering=0) as answers, one_thread():
        os.dup2(2, 1)  # nothing that is printed may get among the answers
        try:
            for found in Probe(plan(build(resolved, attachments=attachments), pricers), pricers).findings():
                answers.write(pickle.dumps(found))
        except Exception as error:
            answers.write(pickle.dumps(f"the probe of the study failed with {explain(error)}"))


if __name__ == "__main__":
    from sweep._engine.planning import probe  # under its own name, by which its findings are unpickled

    probe.serve()
