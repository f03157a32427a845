"""With an empty compile cache and with a full one: ``python -m benchmarks.first_use``."""

import os
import resource
import subprocess
import sys
import tempfile
import time

from benchmarks.measure import machine, print_table, verdict

PRICE = """
import pricing
option = pricing.Option(weights=[1, -1, -1], strike=30, maturity=1.0)
model = pricing.GBM(spot=[100, 24, 46], volatility=[0.4, 0.22, 0.3], correlation=0.4, rate=0.05)
pricing.price(option, model)
"""


def twice(*arguments: str) -> list[float]:
    """The elapsed and the CPU seconds of a command on an empty cache, and then those of a second run."""
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            start, before = time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            environment = os.environ | {"NUMBA_CACHE_DIR": folder}
            subprocess.run(
                [sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True
            )
            times += [
                time.monotonic() - start,
                sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before,
            ]
    return times


def main() -> None:
    print(machine("numba"))
    price = twice("-c", PRICE)
    study = twice("-m", "sweep", "run", "quickstart", "--out", "out.zarr", "--overwrite", "--workers", "2")
    rows = [
        ["one price by `auto`", *price, "6 s", verdict(price[0] <= 6)],
        ["`quickstart`, two workers", *study, "2.5 times", verdict(study[0] <= 2.5 * study[2])],
    ]
    print_table("First use", ["seconds", "first", "of CPU", "second", "of CPU", "target", ""], rows)


if __name__ == "__main__":
    main()
