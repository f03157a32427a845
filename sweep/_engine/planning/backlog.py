"""What a store still lacks, and cutting that into tasks."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

import numpy as np

from pricing._for_sweep import Mask
from store._for_sweep import Span
from sweep._engine.planning.plan import Plan


class Backlog:
    """The spans that no task has yet, the dearest blocks first.

    `wanted` says which blocks are unfinished, `revisions` how often some have been finished before, and
    `saved` which spans have their results in the store. `seconds` is the estimate for what it holds now, and
    `scenarios` counts what it held at first.
    """

    def __init__(
        self, planned: Plan, wanted: Mask, revisions: dict[int, int] | None = None, saved: Iterable[Span] = ()
    ) -> None:
        self.plan, self._revisions = planned, revisions or {}
        self._saved: dict[int, list[Span]] = defaultdict(list)
        for span in saved:
            if span.revision == self._revisions.get(span.block, 0):
                self._saved[span.block].append(span)
        self.begun = [number for number in self._saved if wanted[number]]
        numbers = np.flatnonzero(wanted)
        order = numbers[np.argsort(-planned.block_seconds[numbers], kind="stable")]
        self._fresh: Iterator[Span] = (span for number in order for span in self.gaps(int(number)))
        self._returned: deque[Span] = deque()

        done = [span for number in self.begun for span in self.whole(number).gaps(self.gaps(number))]
        self.seconds = float(planned.block_seconds[numbers].sum()) - sum(map(planned.span_seconds, done))
        finished = [*done, *map(self.whole, np.flatnonzero(~wanted).tolist())]
        self.scenarios = planned.study.n_scenarios - sum(map(planned.blocks.scenarios, finished))

    def whole(self, number: int) -> Span:
        return self.plan.blocks.whole(number, self._revisions.get(number, 0))

    def gaps(self, number: int) -> list[Span]:
        """What a block lacked when the run began."""
        return self.whole(number).gaps(self._saved.get(number, ()))

    def put_back(self, spans: Iterable[Span]) -> None:
        for span in reversed(list(spans)):
            self._returned.appendleft(span)
            self.seconds += self.plan.span_seconds(span)

    def take(self, seconds: float) -> dict[Span, float]:
        """Spans with their estimates, which add up to about `seconds`, or are those of one market."""
        taken: dict[Span, float] = {}
        while span := self._returned.popleft() if self._returned else next(self._fresh, None):
            cost, room = self.plan.span_seconds(span), seconds - sum(taken.values())
            if cost <= 1.2 * room:  # a little too long is better than a crumb left over
                taken[span] = cost
                continue
            if not taken:
                head = span.between(span.start, max(self.plan.head(span, room).stop, span.start + 1))
                taken[head], span = self.plan.span_seconds(head), span.between(head.stop, span.stop)
            if span.markets:
                self._returned.appendleft(span)
            break
        self.seconds -= sum(taken.values())
        return taken
