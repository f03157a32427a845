"""A store on a mock of S3 that adds 20 ms to each request: ``python -m benchmarks.object_store [PRICES]``.

The store holds a trivial method's prices, 1e8 by default, and no reference. The mock runs on the same cores.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fsspec
import tomli_w

import store
from benchmarks.measure import machine, print_table
from benchmarks.pipeline import TRIVIAL, at_most, trivial_study
from store._format.files import concurrently
from store._format.reader import StoreReader
from testbed.processes import SWEEP, Processes, wait_until
from testbed.s3 import environment

URL = "s3://bucket/out.zarr"


def summary_seconds(path: str | Path) -> float:
    start = time.monotonic()
    store.summary(store.open(path))
    return time.monotonic() - start


def resume_seconds(processes: Processes) -> float:
    """From the command's start until it has finished a block that the store lacked."""
    ledger, start = StoreReader(URL).ledger, time.monotonic()
    fsspec.filesystem("s3").rm_file(f"{URL}/{ledger.key(0)}")
    driver = processes.start(*SWEEP, "run", "study.toml", "--out", URL, "--workers", 2)
    wait_until(lambda: driver.poll() is not None or ledger.read(0), 1000, step=0.25)
    seconds = time.monotonic() - start
    assert driver.wait() == 0
    return seconds


def main() -> None:
    prices = int(float(sys.argv[1])) if sys.argv[1:] else 10**8
    print(machine("s3fs", "moto").replace(", one thread", ""))
    with tempfile.TemporaryDirectory() as name, contextlib.closing(Processes(Path(name))) as processes:
        folder = Path(name)
        (folder / "trivial.py").write_text(TRIVIAL)
        (folder / "study.toml").write_text(tomli_w.dumps(trivial_study(prices)))
        subprocess.run(
            [*SWEEP, "run", "study.toml", "--out", "out.zarr"], cwd=folder, check=True, capture_output=True
        )
        root = {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent.parent), *sys.path])}
        mock = processes.start(sys.executable, "-m", "testbed.s3", 0.02, output=subprocess.PIPE, env=root)
        os.environ |= environment(int(mock.stdout.readline()))
        s3, disk = fsspec.filesystem("s3"), folder / "out.zarr"  # only now does it point at the mock
        s3.mkdir("bucket")
        paths = [path for path in disk.rglob("*") if path.is_file()]
        concurrently(lambda path: s3.pipe_file(f"{URL}/{path.relative_to(disk)}", path.read_bytes()), paths)
        on_disk, at_url = (min(summary_seconds(path) for _ in range(3)) for path in (disk, URL))
        rows = [
            ("files", len(paths), "", ""),
            ("summary on disk, s", on_disk, "", ""),
            ("summary on S3, s", at_url, "", ""),
            at_most("S3 over disk", at_url / on_disk, 3),
            at_most("a resumed run's first block, s", resume_seconds(processes), 60),
        ]
    print_table(f"{prices:.0e} prices", ("figure", "measured", "target", ""), rows)


if __name__ == "__main__":
    main()
