"""Small studies for the tests of the pipeline, and ways to compare their stores."""

import sys
from dataclasses import dataclass

import numpy as np
import tomli_w
import xarray as xr

TIMES = ["seconds", "reference_seconds", "latency"]
NO_REFERENCE = {"engine": "none"}


def small(base=None, grid=None, **top):
    """A spread on three assets. None removes a key from `base` or `grid`; an axis, from the base."""
    grid = {"correlation": [0.0, 0.5], "strike": [10, 30]} | (grid or {})
    fixed = {"weights": [1, -1, -1], "spot": [100, 50, 30], "volatility": 0.3, "rate": 0.05, "maturity": 1.0}
    fixed = {key: value for key, value in fixed.items() if grid.get(key) is None} | (base or {})
    tables = {"base": fixed, "grid": grid}
    tables = {name: {k: v for k, v in table.items() if v is not None} for name, table in tables.items()}
    return {"methods": ["ebs", "sln"], "reference": {"tolerance": 1e-3}} | tables | top


def generated(base=None, grid=None, **top):
    return small({"weights": None, "spot": None} | (base or {}), grid, **top)


def save(study, path):
    path.write_text(tomli_w.dumps(study))
    return path


def assert_same_results(a, b):
    """Bit for bit, but for the times."""
    xr.testing.assert_equal(a.drop_vars(TIMES, errors="ignore"), b.drop_vars(TIMES, errors="ignore"))
    assert np.array_equal(a.seconds.isnull(), b.seconds.isnull())


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@dataclass
class Answer:
    code: int
    out: str
    err: str


def command(capsys, *arguments):
    """Run the command line in this process."""
    import logging
    from unittest import mock

    from sweep._commands.cli import main

    log = logging.getLogger("sweep")
    with (
        mock.patch.object(sys, "argv", ["sweep", *map(str, arguments)]),
        mock.patch.multiple(log, handlers=[], propagate=True),
    ):
        try:
            main()
        except SystemExit as stop:
            return Answer(stop.code, *capsys.readouterr())
    raise AssertionError("the command did not exit")
