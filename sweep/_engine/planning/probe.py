"""The child process of `forecast`: it builds and prices random markets of some sizes, until it is ended."""

import dataclasses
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
from pricing._for_sweep import Batch, Run
from sweep._engine.planning.cost import STORE_SECONDS, method_seconds
from sweep._engine.planning.plan import Plan, plan
from sweep._engine.pricers.child import die_with_parent
from sweep._engine.pricers.faults import explain
from sweep._engine.pricers.measure import Request, timed
from sweep._engine.pricers.pricer import Pricer
from sweep._engine.pricers.sandbox import measure_safely
from sweep._engine.work.cells import MAX_COLUMNS
from sweep._engine.work.compiling import working_time
from sweep._engine.work.threads import one_thread
from sweep._study.scenarios.batches import Group, Invalid, Points, scenarios
from sweep._study.study_file.load import build

PROBED_SIZES = 8
MOST_TRIALS = 400  # each is a batch of one size, and one reference
BATCH_SECONDS = 0.005  # estimated, for the markets that a trial gives to the methods
COUNT_SECONDS = 0.3  # estimated, for counting the invalid points
HUNG = 5.0  # seconds after which a user's method is given up
TRIAL_PATHS, TRIAL_NORMALS = 2**14, 2**19  # of a timed reference; the second is paths x terms
FEWER_PATHS = 2**16
"""The smaller budget of paths whose cost is foretold too."""


@dataclass
class Findings:
    invalid: Counter[str] | None = None  # scenarios, by reason; None until they are counted
    invalid_exact: bool = False
    failures: dict[str, str] = field(default_factory=dict)  # why users' methods gave no price, by label
    estimating: set[str] = field(default_factory=set)  # the methods that estimate their errors
    # By the number of a size, and then by trial: a market's seconds, and those with `FEWER_PATHS`.
    seconds: dict[int, list[tuple[float, float]]] = field(default_factory=dict)


class Probe:
    def __init__(self, planned: Plan, pricers: Sequence[Pricer]) -> None:
        self._plan, self._study = planned, planned.study
        self._pricers = [pricer for pricer in pricers if not pricer.quoted]
        self._rng, self._found = np.random.default_rng(0), Findings()
        self._started: set[str] = set()

    def findings(self) -> Iterator[Findings]:
        """All that is known, after each step. The cheapest questions come first."""
        order = np.argsort(self._plan.seconds)
        sizes = order[np.unique(np.linspace(0, len(order) - 1, PROBED_SIZES).round().astype(int))].tolist()
        if own := [pricer for pricer in self._pricers if pricer.code]:
            for batch, pricer in itertools.product(self._batches(self._markets(2, sizes[0])), own):
                self._method_seconds(pricer, batch.take(slice(None), slice(2)))
                yield self._found
        self._count_invalid()
        yield self._found
        n_markets = math.prod(map(len, self._study.market_axes))
        for _, size in itertools.product(range(min(MOST_TRIALS // len(sizes), 2 * n_markets)), sizes):
            self._found.seconds.setdefault(size, []).append(self._time(size))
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

    def _count_invalid(self) -> None:
        study, each = self._study, np.array([size.building_seconds() for size in self._plan.sizes])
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

    def _time(self, size: int) -> tuple[float, float]:
        """Build a batch of markets, price it with every method, and try the reference on one of them."""
        n_columns = math.prod(self._plan.blocks.lengths(0)[1].values())
        each = method_seconds(self._study, self._pricers, n_columns, self._plan.sizes[size])
        markets = self._markets(math.ceil(BATCH_SECONDS / (each + self._plan.overhead)), size)
        batches, seconds = timed(lambda: self._batches(markets))
        for batch, pricer in itertools.product(batches, self._pricers):
            seconds += self._method_seconds(pricer, batch) + STORE_SECONDS * batch.strikes.size
        reference, valid = np.zeros(2), [(batch, row) for batch in batches for row in range(len(batch))]
        if valid and self._study.reference:
            batch, row = valid[self._rng.integers(len(valid))]
            reference = len(valid) * self._reference_seconds(batch.take(slice(row, row + 1)))
        asked, fewer = (seconds + reference) * math.ceil(n_columns / MAX_COLUMNS) / markets.size
        return asked, fewer

    def _reference_seconds(self, market: Batch) -> np.ndarray:
        """The time of a run with few paths, scaled to what the study's budget and a smaller one will take."""
        settings, few = (
            self._study.reference,
            int(np.clip(TRIAL_NORMALS // market.n_terms, 1024, TRIAL_PATHS)),
        )
        assert settings
        few = 1 << few.bit_length() - 1
        short = dataclasses.replace(
            settings,
            paths=settings.paths and min(settings.paths, few),
            max_paths=min(settings.max_paths, few),
        )

        def sampled() -> tuple[Run, float]:
            run, rounds = Run(market, short), [0.0]
            while blocks := run.wanted():
                start = time.thread_time()
                run.absorb([run.compute(block) for block in blocks])
                rounds.append(time.thread_time() - start)
            # The last round has half of the paths, and none of the first one's preparations.
            return run, min(sum(rounds), 2 * rounds[-1])

        (run, sampling), seconds = timed(sampled)
        fewer = dataclasses.replace(settings, max_paths=min(settings.max_paths, FEWER_PATHS))
        return seconds + sampling * (np.array([run.growth(settings), run.growth(fewer)]) - 1)

    def _method_seconds(self, pricer: Pricer, batch: Batch) -> float:
        study = self._study
        timeout = min(study.resolved.get("timeout") or HUNG, HUNG) if pricer.code else None
        if pricer.label not in self._started:  # this compiles it, or starts its process
            self._started.add(pricer.label)
            measure_safely(pricer, batch.take(slice(1), slice(1)), Request(), timeout)
        start = working_time()
        outcome = measure_safely(pricer, batch, Request(study.greeks, study.repeats), timeout)
        seconds = working_time() - start
        lost = np.isin(outcome.arrays["status"], (Status.FAILED, Status.TIMED_OUT)).any()
        if not (study.greeks or study.repeats or lost):  # its own times hold no overhead of so small a batch
            seconds = float(np.nansum(outcome.arrays["seconds"]))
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
