"""Small stores with known answers, written without pricing anything."""

import json
import uuid

import numpy as np

import store
from store._format.blocks import Blocks
from store._format.layout import NOT_APPLICABLE, OK, STATUSES, Layout
from store._format.writer import StoreWriter

FEATURES = {
    "n_assets": 3,
    "n_terms": 3,
    "n_short": 1,
    "maturity": 1,
    "total_volatility": 0.3,
    "hedge": 0.5,
    "notional": 100,
}


def make_store(
    path,
    axes,
    errors,
    *,
    chunks=None,
    coords=None,
    study=None,
    bounds=None,
    greeks=None,
    skip=(),
    about=None,
    notes=None,
    **given,
):
    """Write and open a store in which each method's price is the reference plus its entry in `errors`.

    Every array broadcasts against the axes. A NaN error means not applicable. `given` overrides any
    variable, `greeks` says whether each has a value per asset, and the blocks in `skip` stay pending.
    `about` adds to the record of each pricer, and `notes` to the attributes.
    """
    dims, shape = tuple(axes), tuple(map(len, axes.values()))
    blocks = Blocks(dims, shape, tuple((chunks or {}).get(dim, len(axes[dim])) for dim in dims))
    n_assets = max((np.shape(given[name])[-1] for name, per in (greeks or {}).items() if per), default=0)
    facts = {name: name for name in FEATURES if name not in {*axes, *(coords or {})}}
    layout = Layout(blocks, tuple(errors), greeks or {}, n_assets, latency="latency" in given, facts=facts)
    error = np.array([np.broadcast_to(values, shape) for values in errors.values()], dtype=float)
    values = {"reference": 10.0, "reference_stderr": 1e-6, "reference_status": OK, "reference_paths": 1000}
    values |= {"reference_seconds": 0.01, "forward": 20.0, "stdev": 10.0, "skewness": 0.0}
    values["effective_strike"] = along(axes, "strike") if "strike" in axes else 20.0
    values["seconds"] = 1e-6 * np.arange(1, len(errors) + 1).reshape(-1, *[1] * len(dims))
    values |= FEATURES | given
    values.setdefault("price", values["reference"] + error)
    values.setdefault("status", np.where(np.isnan(error), NOT_APPLICABLE, OK))
    values["error"] = values["price"] - values["reference"]
    pricers = [
        {"label": name, "name": name, "settings": {}, "version": "1", "bound": (bounds or {}).get(name)}
        | (about or {}).get(name, {})
        for name in errors
    ]
    attrs = {
        "name": (study or {}).get("name", "synthetic"),
        "store_id": uuid.uuid4().hex,
        "study": json.dumps({"base": {"maturity": 1.0}, "cases": []} | (study or {})),
        "pricers": json.dumps(pricers),
    } | {name: json.dumps(value) for name, value in (notes or {}).items()}
    labels = {dim: (dim, np.array(axes[dim])) for dim in dims} | (coords or {})
    arrays = {}
    for name, variable in layout.variables().items():
        if name in values:
            full = [dim for dim in layout.sizes if dim in dims or dim in variable.dims]
            array = np.broadcast_to(values[name], [layout.sizes[dim] for dim in full])
            arrays[name] = array[(*(slice(None) if dim in variable.dims else 0 for dim in full), ...)]
    writer = StoreWriter(path)
    with writer.held():
        writer.take()
        writer.create(lambda *_: layout.metadata(labels, attrs))
        for number in set(range(len(blocks))) - set(skip):
            region = blocks.region(number)
            block = {
                name: array[(*(region.get(dim, slice(None)) for dim in writer.store.arrays[name].dims), ...)]
                for name, array in arrays.items()
            }
            statuses = [*block["status"], block["reference_status"]]
            counts = [np.bincount(np.ravel(row), minlength=len(STATUSES)).tolist() for row in statuses]
            reasons = [
                (name, 3, "<b>it broke</b>", row[3])
                for name, row in zip(errors, counts, strict=False)
                if row[3]
            ]
            writer.write_block(number, block, counts, reasons)
    return store.open(path)


def along(axes, name):
    """An axis's values, shaped to broadcast against the grid."""
    return np.reshape(axes[name], [-1 if dim == name else 1 for dim in axes])
