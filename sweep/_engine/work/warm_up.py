"""A process's first prices, taken so that workers compile side by side.

In the order of the work, all would need the same kernels at once, and wait while one compiles them.
"""

import contextlib
import dataclasses
from collections.abc import Sequence

from pricing._for_sweep import Batch, Run, Settings, turn_to_compile
from sweep._engine.pricers.measure import warm
from sweep._engine.pricers.pricer import Pricer

FEW_PATHS = 1024


def warm_up(batch: Batch, pricers: Sequence[Pricer], reference: Settings | None) -> None:
    """Price one cell in each way that no other process is busy with. Faults show later, in their cells."""
    for pricer in pricers:
        if pricer.code is None and not pricer.quoted:
            with turn_to_compile(pricer.name) as mine, contextlib.suppress(Exception):
                if mine:
                    warm(pricer.method(), pricer.settings, batch)
    with turn_to_compile("reference") as mine, contextlib.suppress(Exception):
        if mine and reference:
            brief = dataclasses.replace(reference, paths=FEW_PATHS, tolerance=None, rel_tolerance=None)
            Run(batch.take(slice(1), slice(1)), brief).finish()
