"""Named buffers for loops that compile to vector code.

A *lane* is one pass of such a loop: a strike, a market or a node of a quadrature. A record of `columns`
holds named numbers for each lane. Its layout is fixed at compile time, so the names cost nothing.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pricing._numerics.compiled import kernel
from pricing._numerics.elementary import padded
from pricing._types import Array

LANES = 40
"""Whole vectors, but no power of two, at which the columns would compete for the same cache lines."""

Columns: TypeAlias = Any
"""One record of a type that `columns` made."""

Records: TypeAlias = NDArray[np.void]

step = kernel(forceinline=True, _nrt=False)
"""`kernel` for a part of a longer one, which allocates nothing. It is inlined, and counts no references to
its arrays: that is an atomic operation for each, and in a small market dearer than the arithmetic.

A kernel that it calls and that does allocate must say ``_nrt=True``.
"""


def columns(*names: str, lanes: int = LANES) -> np.dtype:
    """The type of a record with a float for each lane under each name."""
    return np.dtype([(name, np.float64, (lanes,)) for name in names])


@step
def pad(column: Array, count: int) -> int:
    """Fill `count` lanes up to whole vectors with copies of the first, and return the new count."""
    for k in range(count, padded(count)):
        column[k] = column[0]
    return padded(count)
