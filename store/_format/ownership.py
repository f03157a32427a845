"""Which files at a path are a store's, and removing those that no store needs any more.

A path holds at most two stores, one on each side: the current one, which the root file describes, and its
successor or predecessor. Nothing is removed but by its own key, and no key unless it is known to be ours.
"""

import contextlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

from store._errors import StoreError
from store._format.arrays import Array, arrays_of, side_of_chunk
from store._format.chunks import Chunks
from store._format.files import DRAFT, Files, concurrently
from store._format.inputs import INPUTS, input_keys
from store._format.layout import LEDGER, ROOT
from store._format.ledger import ROOT_COPY, ledger_folder, ledgers
from store._format.root import read_bare_root

Root = Mapping[str, Any]

LITTER = {".DS_Store", "Thumbs.db"}

_FORMAT_1 = {
    *"""price error rel_error seconds latency status reference reference_stderr reference_paths
    reference_seconds reference_status forward stdev skewness effective_strike repair_distance""".split(),  # noqa: SIM905
    *(
        greek + end
        for greek in ("delta", "gamma", "vega", "cega", "theta", "rho")
        for end in ("", "_error", "_reference", "_reference_stderr")
    ),
}
"""Its variables. A store of that format kept no copy of its root, to tell which arrays it made."""


def contents(files: Files) -> set[str]:
    """The names at the top of the path that matter."""
    return {name for name in files.children() if name not in LITTER and not _is_draft_of_root(name)}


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


def strangers(chunks: Chunks, present: Mapping[str, int]) -> list[str]:
    """Of the `ledgers` that are present, those of other stores whose chunks have the same keys as this one's.

    They are left when one store is copied over another.
    """
    return [folder for folder in present if present[folder] == chunks.side and folder != chunks.ledger.folder]


def tidy(files: Files, keep: Sequence[Root], also: Sequence[str] = ()) -> None:
    """Remove what is ours and belongs to none of the stores in `keep`. The arrays `also` count as ours."""
    present, needed = ledgers(files), {(a.name, a.side) for root in keep for a in arrays_of(root).values()}
    folders = sorted(our_folders(files) | set(also))
    keys = [key for found in concurrently(files.keys, folders) for key in found]
    chunks, described = [], []
    for key in keys:
        folder, _, name = key.partition("/")
        side = side_of_chunk(name)
        if DRAFT.fullmatch(name) or (side is not None and (folder, side) not in needed):
            chunks.append(key)
        elif name == ROOT and not {(folder, 0), (folder, 1)} & needed:
            described.append(key)
    for root in keep:
        if strangers(store := Chunks(files.location, root), present):
            chunks += _unvouched(store, keys)
    # Whatever tells that a file is ours goes after that file, in case this is cut short.
    files.remove([*chunks, *filter(_is_draft_of_root, files.children())])
    files.remove(described)
    for folder in folders:
        files.prune(folder)
    files.remove(set(files.keys(INPUTS)) - {key for root in keep for key in input_keys(root["attributes"])})
    for folder in present.keys() - map(ledger_folder, keep):
        for inner in ("done", "pieces", "parts"):
            files.clear(f"{folder}/{inner}")
        if folder != LEDGER:
            files.clear(folder)


def _unvouched(chunks: Chunks, keys: Sequence[str]) -> list[str]:
    """The chunks of a store, its coordinates' too, that may be another's."""
    vouched = set()
    for number in chunks.ledger.numbers():
        if record := chunks.ledger.read(number):
            position = chunks.blocks.position(number)
            vouched |= {chunks.arrays[name].key(position) for name in record.variables}
            vouched -= set(chunks.damaged(number, record))
    places = ((key, *key.split("/", 1)) for key in keys if key not in vouched)
    return [
        key for key, folder, name in places if folder in chunks.arrays and side_of_chunk(name) == chunks.side
    ]


def _is_of_format_1(files: Files, name: str) -> bool:
    try:
        array = Array(name, json.loads(files.read(f"{name}/{ROOT}") or b""))
        coordinate = array.shape == array.chunks and len(array.dims) == 1 and not array.metadata["attributes"]
        return array.has_our_codecs and (coordinate or name in _FORMAT_1)
    except (ValueError, KeyError, TypeError, AttributeError):
        return False


def _is_draft_of_root(name: str) -> bool:
    return name.startswith(ROOT) and bool(DRAFT.fullmatch(name))
