"""The default summary on large stores, beside plain xarray computing only the RMS and worst errors.

Run as ``python -m benchmarks.queries``. Each store is one block of random errors, hard-linked into every
place of the grid: it takes no time to write, and every chunk is still read and decoded.
"""

import json
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import store
from store._format.blocks import Blocks
from store._format.layout import Layout
from store._format.reader import StoreReader
from testbed.synthetic import make_store

METHODS = 10
DIMS = ("volatility", "correlation", "strike")
STORES = [Blocks(DIMS, (1000, 100, 100), (5, 100, 100)), Blocks(DIMS, (500, 10, 11), (1, 1, 11))]


def build(path: Path, blocks: Blocks) -> None:
    rng = np.random.default_rng(0)
    errors = {f"m{n}": rng.normal(0, 2.0**-n, blocks.size) for n in range(METHODS)}
    errors["m1"][rng.random(blocks.size) < 0.02] = np.nan
    errors["m2"][rng.random(blocks.size) < 0.5] = np.nan
    make_store(path, dict(zip(DIMS, map(np.arange, blocks.size), strict=True)), errors)
    layout, attrs = Layout(blocks, tuple(errors)), json.loads((path / "zarr.json").read_text())["attributes"]
    coords = {dim: (dim, np.arange(length)) for dim, length in zip(DIMS, blocks.shape, strict=True)}
    for key, content in layout.metadata(coords, attrs).items():
        (path / key).write_bytes(content)
    ledger = StoreReader(path).ledger
    for number in range(1, len(blocks)):
        (record := path / ledger.key(number)).parent.mkdir(exist_ok=True)
        os.link(path / ledger.key(0), record)
        position = blocks.position(number)
        for name, variable in layout.variables().items():
            first, own = (
                path / name / ".".join(["c", *(str(places.get(dim, 0)) for dim in variable.dims)])
                for places in ({}, position)
            )
            if first.exists() and not own.exists():
                os.link(first, own)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        results = []
        for number, blocks in enumerate(STORES):
            build(path := Path(folder, str(number)), blocks)
            dataset, start = store.open(path), time.process_time()
            results.append((blocks, dataset, store.summary(dataset), time.process_time() - start))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        print(f"peak memory of the summaries: {peak:.0f} MB")
        for blocks, dataset, summary, ours in results:
            start, error = time.process_time(), dataset["error"]
            plain = np.sqrt((error**2).mean(DIMS)).to_dataset(name="rms").assign(max=abs(error).max(DIMS))
            expected = plain.compute(scheduler="synchronous").to_dataframe()
            peer = time.process_time() - start
            np.testing.assert_allclose(summary.sort_index()[["rms", "max"]], expected)
            print(
                f"{error.size:.1e} prices in {len(blocks):,} blocks: {ours:.2f} s, "
                f"{1e9 * ours / error.size:.0f} ns a price, {ours / peer:.2f} times xarray's {peer:.2f} s"
            )


if __name__ == "__main__":
    main()
