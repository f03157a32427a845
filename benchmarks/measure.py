"""Timing on one thread, and printing of ratios against their targets."""

import math
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits


def cpu_seconds(
    run: Callable[[], Any], before: Callable[[], Any] = lambda: None, budget: float = 0.3
) -> float:
    """The least CPU time of `run` over repeats that fill `budget` seconds, after one run to warm up.

    A slow run gets three repeats if they fit in ten budgets. `before` is called, untimed, ahead of each.
    """
    before()
    run()  # may also load a BLAS, which has to be there to be limited
    best, spent, repeats = math.inf, 0.0, 0
    with threadpool_limits(1):
        while spent < budget * (10 if repeats < 3 else 1) and repeats < 200:
            before()
            start = time.thread_time()
            run()
            elapsed = time.thread_time() - start
            best, spent, repeats = min(best, elapsed), spent + elapsed, repeats + 1
    return best


def machine(*packages: str) -> str:
    """The processor, and the versions of Python and of the packages."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    processor = names[0] if names else platform.machine()
    return f"{processor}, one thread; Python {platform.python_version()}, {versions}"


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def figure(value: float) -> str:
    """Three significant digits, and no exponent for a large number."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, ready for the docs."""
    cells = [
        [figure(cell) if isinstance(cell, float) else str(cell) for cell in row] for row in (header, *rows)
    ]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n### {title}\n")
    for row in cells:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)
