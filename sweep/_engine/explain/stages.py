"""The progress of an explanation: a bar on a terminal, and elsewhere a line for each stage that is slow."""

import sys
import time

from rich.progress import TimeElapsedColumn

from sweep._engine.progress import Bar

STAGES = 4
PAUSE = 10.0  # seconds between plain lines


class Stages(Bar):
    """How long a stage takes depends on what the last one found, so the bar counts stages."""

    def __init__(self, visible: bool) -> None:
        super().__init__(visible, TimeElapsedColumn())
        self._number, self._words, self._batches, self._printed = 0, "starting", 0, time.monotonic()

    def begin(self, words: str) -> None:
        self._number, self._words, self._batches = self._number + 1, words, 0
        self.draw((self._number - 1) / STAGES, words)

    def advance(self) -> None:
        """One more batch of trades has been priced."""
        self._batches += 1
        line = f"step {max(self._number, 1)} of {STAGES}: {self._words} (batch {self._batches:,})"
        within = self._batches / (self._batches + 300)
        self.draw((max(self._number - 1, 0) + within) / STAGES, line)
        if self._plain and time.monotonic() - self._printed >= PAUSE:
            self._printed = time.monotonic()
            print(line, file=sys.stderr, flush=True)
