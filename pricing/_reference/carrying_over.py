"""Which results of the reference are also those of other settings.

The rounds of a run to a tolerance do not depend on that tolerance, and `max_paths` only cuts the last short.
So a cell that stopped at some round stops there again, if no earlier round can stop it and that one does.
"""

import numpy as np
from numpy.typing import NDArray

from pricing._reference.rounds import first_paths
from pricing._reference.settings import Settings
from pricing._terms.batch import Batch
from pricing._types import OK, Array, Codes, Indices, Status


def carried_over(
    batch: Batch,
    markets: Indices,
    old: Settings,
    new: Settings,
    precise: NDArray[np.bool_],
    paths: NDArray[np.int64],
    status: Codes,
) -> Codes:
    """The status under `new` of cells that have `paths` and `status` under `old`; pending if they change.

    `markets` says where in `batch` each lies, and `precise` whether its error meets the new tolerance.
    """
    if old == new:
        return status
    before, after = ((each.tolerance or 0.0, each.rel_tolerance or 0.0) for each in (old, new))
    same_rounds = (old.engine, old.greeks, old.paths, None) == (new.engine, new.greeks, None, new.paths)
    if not same_rounds or after[0] > before[0] or after[1] > before[1]:
        return np.zeros_like(status)
    if batch.strip is not None:  # its paths are the sum of those of its options, which each stop on their own
        unchanged = (paths < min(old.max_paths, new.max_paths)) & (before == after)
        return np.where(unchanged, status, Status.PENDING).astype(np.int8)
    first = np.where(batch.model.lognormal()[markets], first_paths(new, True), first_paths(new, False))
    at_limit = paths == new.max_paths
    after_whole_round = (paths < old.max_paths) | ((paths & (paths - 1) == 0) & (paths >= first))
    reached = (paths <= new.max_paths) & (after_whole_round | at_limit)
    within_rounding = (status == Status.IMPRECISE) & (paths < old.max_paths)
    found: Array = np.select([~reached, precise, at_limit | within_rounding], [0, OK, Status.IMPRECISE], 0)
    return found.astype(np.int8)
