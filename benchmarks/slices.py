"""A slice of the study `cluster`, run, killed and resumed: ``python -m benchmarks.slices [DRAWS]``.

The slice has every size of basket, share of long assets and maturity. Its time and disk are set against
the estimates of `sweep plan`.
"""

import contextlib
import os
import signal
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import tomli_w

import store
from benchmarks.measure import machine, print_table, verdict
from store._format.layout import PENDING
from store._format.reader import StoreReader
from sweep._engine.planning.forecast import forecast
from sweep._study.study_file.load import load
from sweep._study.study_file.sources import ready_made


def cluster_slice(draws: int) -> dict[str, Any]:
    """`cluster` with the middles of so many equal parts of three axes: 378 markets for each draw."""
    study = tomllib.loads(ready_made()["cluster"].read_text())
    labels = {axis.name: axis.labels for axis in load(study).axes}
    for name, count in {"volatility": 3, "correlation": 2, "draw": draws}.items():
        middles = ((np.arange(count) + 0.5) * len(labels[name]) / count).astype(int)
        study["grid"][name] = labels[name][middles].tolist()
    return study


def attempt(folder: Path, seconds: float) -> float:
    """Run the slice, kill all of its processes once they have used so much CPU time, and give that time."""
    cpu: dict[int, float] = {}
    command = [sys.executable, "-m", "sweep", "run", "slice.toml", "--out", "out.zarr"]
    with open(folder / "log", "w") as log:
        driver = psutil.Popen(command, cwd=folder, stdout=log, stderr=log, start_new_session=True)
        while driver.poll() is None:
            with contextlib.suppress(psutil.Error):
                cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in (driver, *driver.children(True))}
            if sum(cpu.values()) > seconds and (folder / "out.zarr/zarr.json").exists():
                os.killpg(driver.pid, signal.SIGKILL)
            time.sleep(0.25)
    if driver.returncode not in (0, -signal.SIGKILL):
        sys.exit((folder / "log").read_text())
    return sum(cpu.values())


def foretold(folder: Path, study: dict[str, Any]) -> Any:
    (folder / "slice.toml").write_text(tomli_w.dumps(study))
    for _ in range(10):  # each try compiles some more
        if (found := forecast(folder / "slice.toml", 120)).measured > 0.99:
            return found
    sys.exit("`sweep plan` could not time every size: the machine is too busy")


def main() -> None:
    print(machine("dask", "zarr").replace("one thread", "one thread a worker"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        found = foretold(folder, cluster_slice(int(sys.argv[1]) if sys.argv[1:] else 1))
        before = attempt(folder, found.seconds / 2)
        kept = StoreReader(folder / "out.zarr").progress().counts[-1]
        after = attempt(folder, np.inf)
        results, end = store.open(folder / "out.zarr"), StoreReader(folder / "out.zarr").progress(verify=True)
        assert end.done.all() and not end.damaged and results.status.all()
        stored = float(results.reference_seconds.sum()), float(results.seconds.sum())
        files = [path.stat().st_blocks * 512 for path in folder.glob("out.zarr/**/*") if path.is_file()]
    print(", ".join(f"{dim} {length}" for dim, length in results.status.sizes.items()))
    saved = 1 - kept[PENDING] / kept.sum()
    print(f"Killed after {before:.0f} CPU seconds, with {saved:.0%} of the scenarios saved.")
    print(
        "The store's times add up to {:.0f} s for the reference and {:.0f} s for the methods.".format(*stored)
    )
    figures = [
        ("core-minutes, of both runs", found.seconds / 60, (before + after) / 60),
        ("disk, MB", found.disk / 1e6, sum(files) / 1e6),
        ("files", found.plan.files, len(files)),
    ]
    rows = [
        (name, told, was, was / told, verdict(1 / 1.5 <= was / told <= 1.5)) for name, told, was in figures
    ]
    print_table("A slice of `cluster`", ("figure", "sweep plan", "measured", "ratio", "within 1.5"), rows)


if __name__ == "__main__":
    main()
