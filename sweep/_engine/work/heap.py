"""Undoing the setting of glibc's allocator with which Dask starts its workers.

Dask has it return freed memory to the system at once. That also makes it map every array of over 128 KB anew,
and the page faults more than double the time of a large market, and so the times that are stored.
"""

import contextlib
import ctypes
import functools
import os

DASKS_THRESHOLD = "65536"
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
LARGEST = 2**25
"""The bytes up to which glibc, left to itself, raises the second threshold. The first is then twice that."""


@functools.cache
def reuse_freed_memory() -> None:
    """For the rest of this process. Any threshold but Dask's is the user's choice, and stays."""
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == DASKS_THRESHOLD:
        with contextlib.suppress(
            AttributeError, OSError, TypeError
        ):  # another C library ignores the variable
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(M_TRIM_THRESHOLD, 2 * LARGEST)
            if "MALLOC_MMAP_THRESHOLD_" not in os.environ:
                mallopt(M_MMAP_THRESHOLD, LARGEST)
