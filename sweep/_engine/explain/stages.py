"""The progress of an explanation: a bar on a terminal, and elsewhere a line for each stage that is slow."""

import sys
import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

STAGES = 4
PAUSE = 10.0  # seconds between plain lines


class Stages:
    """How long a stage takes depends on what the last one found, so the bar counts stages."""

    def __init__(self, visible: bool) -> None:
        self._plain = visible and not sys.stderr.isatty()
        self._bar = Progress(
            BarColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}"),
            console=Console(stderr=True),
            transient=True,
            disable=not visible or self._plain,
        )
        self._task = self._bar.add_task("starting", total=STAGES)
        self._number, self._words, self._batches, self._printed = 0, "starting", 0, time.monotonic()

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def begin(self, words: str) -> None:
        self._number, self._words, self._batches = self._number + 1, words, 0
        self._bar.update(self._task, completed=self._number - 1, description=words)

    def advance(self) -> None:
        """One more batch of trades has been priced."""
        self._batches += 1
        line = f"step {max(self._number, 1)} of {STAGES}: {self._words} (batch {self._batches:,})"
        within = self._batches / (self._batches + 300)
        self._bar.update(self._task, completed=max(self._number - 1, 0) + within, description=line)
        if self._plain and time.monotonic() - self._printed >= PAUSE:
            self._printed = time.monotonic()
            print(line, file=sys.stderr, flush=True)
