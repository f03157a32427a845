"""Workers reuse freed memory, whatever Dask has told their allocator."""

import os
import platform
import subprocess
import sys

import dask
import distributed  # noqa: F401  (loads its defaults)
import pytest

from sweep._engine.work import heap

FAULTS = """
import resource
import numpy as np
from sweep._engine.work.threads import one_thread

with one_thread():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(200):
        np.ones(2**17)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


def faults(threshold):
    env = os.environ | {"MALLOC_TRIM_THRESHOLD_": str(threshold)}
    return int(subprocess.check_output([sys.executable, "-c", FAULTS], env=env))


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_dasks_threshold_is_undone_and_a_users_is_kept():
    dasks = dask.config.get("distributed.nanny.pre-spawn-environ")["MALLOC_TRIM_THRESHOLD_"]
    assert str(dasks) == heap.DASKS_THRESHOLD
    assert 20 * faults(dasks) < faults(4096)
