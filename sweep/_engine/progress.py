"""Progress on standard error: a bar on a terminal, and plain lines elsewhere."""

import sys
import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, TextColumn

COMPILING = "compiling the methods, which is done once and may take a minute"
REMINDER = 60.0  # seconds after which a plain line is printed even if nothing has changed


class Bar:
    """A bar with a line of text, and any `columns` between them. It is drawn on a terminal only."""

    def __init__(self, visible: bool, *columns: ProgressColumn) -> None:
        self._plain = visible and not sys.stderr.isatty()  # whether lines are to be printed instead
        self._bar: Progress | None = None
        if visible and not self._plain:
            text = TextColumn("{task.description}")
            self._bar = Progress(BarColumn(), *columns, text, console=Console(stderr=True), transient=True)
            self._task = self._bar.add_task("starting", total=1.0)

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def draw(self, share: float, line: str) -> None:
        if self._bar:
            self._bar.update(self._task, completed=share, description=line)


class Meter(Bar):
    """Measures progress in estimated seconds, since scenarios differ widely in cost."""

    def __init__(self, seconds: float, scenarios: int, visible: bool) -> None:
        super().__init__(visible)
        self.total, self._scenarios = seconds, scenarios
        self._done, self._scenarios_done = 0.0, 0
        self._start = self._printed = time.monotonic()
        self._shown: object = None
        self._first: tuple[float, float] | None = None  # the rate is taken from here, after the warm-up

    def advance(self, seconds: float, scenarios: int) -> None:
        self._done += seconds
        self._scenarios_done += scenarios
        self._first = self._first or (time.monotonic(), self._done)

    def extend(self, seconds: float, scenarios: int) -> None:
        """Add work that has turned up since the start."""
        self.total += seconds
        self._scenarios += scenarios

    def show(self, threads: int, compiling: bool = False) -> None:
        now, state = time.monotonic(), (self._done, not threads, compiling)
        if self._bar:
            self.draw(self._share, self._line(threads, compiling))
        elif self._plain:
            pause = REMINDER if state == self._shown else min(max((now - self._start) / 10, 2), REMINDER)
            if now - self._printed >= pause:
                self._printed, self._shown = now, state
                print(self._line(threads, compiling), file=sys.stderr, flush=True)

    @property
    def _share(self) -> float:
        return self._done / self.total if self.total > 0 else 1.0

    def _line(self, threads: int, compiling: bool) -> str:
        line = f"{self._share:4.0%}  {self._scenarios_done:,} of {self._scenarios:,} scenarios"
        if self._scenarios_done >= self._scenarios:
            return line
        if not threads:
            return f"{line}, waiting for workers"
        if compiling:
            return f"{line}, {COMPILING}"
        if self._first is None or self._done <= self._first[1]:
            return f"{line}, estimating the time left"
        pace = (time.monotonic() - self._first[0]) / (self._done - self._first[1])
        return f"{line}, about {duration(pace * max(self.total - self._done, 0))} left"


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"
