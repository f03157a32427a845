"""How often `sweep.explain` names the right cause, and how long it takes: ``python -m benchmarks.explain``.

The books are those of `testbed.books`, with other seeds than the tests'.
"""

import tempfile
import time
from pathlib import Path

import pandas as pd
from distributed import Client, LocalCluster

import sweep
from benchmarks.measure import machine, print_table, verdict
from testbed.books import CAUSES, MadeUpBook

TOLERANCE = 0.015  # in price units, where a side is worth about 80
SECONDS = 120


def explained(
    book: MadeUpBook, each: int, stray: int, decimals: int, reference: float, client: Client
) -> tuple[pd.DataFrame, float, float]:
    """The breaches with what was planted in them, and the CPU seconds of the run and of the explanation."""
    for cause in CAUSES:
        book.plant(cause, each)
    book.plant("stray", stray)
    study = book.study(decimals) | {"reference": {"tolerance": reference}}
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        dataset = sweep.run(study, Path(folder) / "book.zarr", client=client, progress=False)
        between = time.process_time()
        frame = sweep.explain(dataset, "vendor", TOLERANCE, progress=False)
        end = time.process_time()
    frame["planted"] = [book.planted.get(at, "") for at in range(book.size)]
    return frame[frame["cause"] != "none"], between - start, end - between


def rates(breaches: pd.DataFrame) -> list[str]:
    planted, stray = breaches[breaches["planted"].isin(CAUSES)], breaches[breaches["planted"] == "stray"]
    right, wrong = planted["cause"] == planted["planted"], stray["cause"] != "unknown"
    return [
        f"{right.sum()} of {len(right)}",
        f"{wrong.sum()} of {len(wrong)}",
        verdict(right.mean() >= 0.95 and wrong.mean() <= 0.02),
    ]


def main() -> None:
    print(machine("numpy", "numba"))
    local = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", protocol="tcp", **local) as cluster, Client(cluster) as client:
        header = ("planted causes named", "stray errors named", "95% and 2%")
        explained(MadeUpBook(30), 1, 5, 4, 1e-3, client)  # loads or compiles the methods
        breaches, run, seconds = explained(MadeUpBook(10_000, 20, seed=200), 45, 180, 4, 1e-3, client)
        row = (len(breaches), *rates(breaches), seconds, seconds / run, verdict(seconds < SECONDS))
        columns = ("breaches", *header, "CPU seconds", "times the run's", f"under {SECONDS} s")
        print_table("10,000 trades, a reference of 1e-3, one thread", columns, [row])
        for seed, (formula, decimals) in enumerate([("ext_kirk", 2), ("auto", 2), ("ext_kirk", 4)]):
            breaches = explained(
                MadeUpBook(600, seed=100 + seed, formula=formula), 20, 200, decimals, 1e-4, client
            )[0]
            print_table(f"600 trades priced by {formula}, to {decimals} decimals", header, [rates(breaches)])


if __name__ == "__main__":
    main()
