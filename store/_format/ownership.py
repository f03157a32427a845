"""Which files at a path are a store's. Nothing is removed unless it is known to be."""

import contextlib
import json
import re
from collections.abc import Mapping
from typing import Any

from store._errors import StoreError
from store._format.arrays import Array, arrays_of
from store._format.files import Files, concurrently
from store._format.layout import LEDGER, ROOT
from store._format.ledger import ROOT_COPY, ledger_folder, ledgers
from store._format.root import read_bare_root

Root = Mapping[str, Any]

LITTER = {".DS_Store", "Thumbs.db"}

OLD_DRAFT = re.compile(r".+\.[0-9a-f]{32}\.partial")
"""The name that releases up to 1.1 gave a file while they wrote it."""

_VARIABLES = {
    *"""price error rel_error error_estimate seconds latency status reference reference_stderr reference_paths
    reference_seconds reference_status forward stdev skewness effective_strike repair_distance
    n_assets n_terms n_short maturity total_volatility hedge notional underlying_forward
    reference_refined""".split(),  # noqa: SIM905
    *(
        greek + end
        for greek in ("delta", "gamma", "vega", "cega", "theta", "rho")
        for end in ("", "_error", "_reference", "_reference_stderr")
    ),
}
"""The names by which ours are known in a store that has no copy of its root."""


def own_arrays(files: Files, root: Root) -> set[str]:
    """The arrays of a store that a run made, as against those that its user added.

    The copy of the root tells, since xarray leaves that alone. Format 1 and xarray's copies have none.
    """
    with contextlib.suppress(StoreError):
        return set(arrays_of(read_bare_root(files, f"{ledger_folder(root)}/{ROOT_COPY}")))
    arrays, study = arrays_of(root), root["attributes"].get("study", "")
    listed = [root["attributes"], arrays["status"].metadata.get("attributes", {})]
    coordinates = {name for attrs in listed for name in attrs.get("coordinates", "").split()}
    known = {*_VARIABLES, *coordinates, *arrays["status"].dims, "asset"}
    return {name for name in arrays if name in known or f'"{name}":' in study}


def contents(files: Files) -> set[str]:
    """The names at the top of the path that matter."""
    return {name for name in files.children() if name not in LITTER and not is_draft_of_root(name)}


def root_copies(files: Files) -> dict[str, dict[str, Any]]:
    """The root of each store at the path, by the folder of its ledger, where it was written first of all."""
    found = {}
    for folder in ledgers(files):
        with contextlib.suppress(StoreError):
            found[folder] = read_bare_root(files, f"{folder}/{ROOT_COPY}")
    return found


def our_folders(files: Files) -> set[str]:
    """The folders of arrays that a run has made."""
    listed = {name for root in root_copies(files).values() for name in arrays_of(root)}
    if listed and LEDGER not in ledgers(files):  # no trace of format 1
        return listed
    others = sorted(contents(files) - listed - {LEDGER, ROOT})
    older = concurrently(lambda name: _is_of_format_1(files, name), others)
    return listed | {name for name, ours in zip(others, older, strict=True) if ours}


def is_draft_of_root(name: str) -> bool:
    return name.startswith(ROOT) and bool(OLD_DRAFT.fullmatch(name))


def _is_of_format_1(files: Files, name: str) -> bool:
    content = files.read(f"{name}/{ROOT}")
    try:
        array = Array(name, json.loads(content or b""))
        coordinate = array.shape == array.chunks and len(array.dims) == 1 and not array.metadata["attributes"]
        return array.has_our_codecs and (coordinate or name in _VARIABLES)
    except (ValueError, KeyError, TypeError, AttributeError):
        return False
