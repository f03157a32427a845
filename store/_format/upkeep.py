"""Finding the files at a path that no store needs any more, and those that a store has lost.

A path holds at most two stores, one on each side: the current one, which the root file describes, and its
successor or predecessor.
"""

import contextlib
import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from store._errors import UnreadableRoot
from store._format.arrays import arrays_of, side_of_chunk
from store._format.claim import Claim
from store._format.files import Files, concurrently
from store._format.inputs import INPUTS, input_keys, is_input
from store._format.layout import LEDGER, ROOT
from store._format.ledger import ledgers
from store._format.ownership import OLD_DRAFT, is_draft_of_root, our_folders
from store._format.reader import StoreReader
from store._format.root import read_bare_root


def leftovers(files: Files, keep: Sequence[StoreReader], also: Collection[str] = ()) -> list[list[str]]:
    """The keys that are ours and belong to none of the stores in `keep`. The arrays `also` count as ours.

    They come in the order of their removal: what tells that a file is ours goes after that file.
    """
    needed = {(name, array.side) for store in keep for name, array in arrays_of(store.root).items()}
    keys = [key for found in concurrently(files.keys, sorted({*our_folders(files), *also})) for key in found]
    chunks, described = list(filter(is_draft_of_root, files.children())), []
    for key in keys:
        folder, _, name = key.partition("/")
        side = side_of_chunk(name)
        if OLD_DRAFT.fullmatch(name) or (side is not None and (folder, side) not in needed):
            chunks.append(key)
        elif name == ROOT and not {(folder, 0), (folder, 1)} & needed:
            described.append(key)
    chunks += [key for store in keep if store.strangers() for key in _unrecorded(store, keys)]
    inputs = set(files.keys(INPUTS)) - {key for store in keep for key in input_keys(store.attrs)}
    old = ledgers(files).keys() - {store.ledger.folder for store in keep}
    results = {
        key for each in old for part in ("done", "pieces", "parts") for key in files.keys(f"{each}/{part}")
    }
    copies = {key for each in old - {LEDGER} for key in files.keys(each)} - results
    return [chunks, described, sorted(inputs | results), sorted(copies)]


def tidy(claim: Claim, keep: Sequence[StoreReader], also: Collection[str] = ()) -> None:
    """Remove the `leftovers`, and the folders that are then empty."""
    folders = {*our_folders(claim), *also, *ledgers(claim)}
    for keys in leftovers(claim, keep, also):
        claim.remove(keys)
    for folder in folders:
        for inner in (f"{LEDGER}/{part}" for part in ("done", "parts")) if folder == LEDGER else [folder]:
            claim.prune(inner)


def lost_inputs(store: StoreReader) -> list[str]:
    """The keys of the coordinates and inputs that are missing or damaged."""
    inputs = [key for key in input_keys(store.attrs) if not is_input(key, store.files.read(key))]
    return [*store.damaged_coordinates(), *inputs]


def lost_metadata(store: StoreReader, made: Collection[str] = ()) -> dict[str, bytes]:
    """What the current store has lost of its root, its copy and the `descriptions`, each from another.

    The copy lists only the arrays that are known to be ours, or are among those `made` for its study.
    """

    def naming(content: bytes | None) -> Any:
        with contextlib.suppress(ValueError, AttributeError):
            return [json.loads(content or b"").get("chunk_key_encoding")]

    wanted = descriptions(store.root)
    found = zip(wanted, concurrently(store.files.read, wanted), strict=True)
    lost = {key: wanted[key] for key, content in found if naming(content) != naming(wanted[key])}
    for key, other in ((ROOT, store.ledger.root_key), (store.ledger.root_key, ROOT)):
        try:
            read_bare_root(store.files, key)
        except UnreadableRoot:
            root = read_bare_root(store.files, other)
            nodes = root["consolidated_metadata"]["metadata"]
            for name in nodes.keys() - {*store.arrays, *made, LEDGER}:
                del nodes[name]
            lost[key] = json.dumps(root).encode()
    return lost


def descriptions(root: Mapping[str, Any]) -> dict[str, bytes]:
    """The metadata of each array as a file of its own, for readers that pass the consolidated by."""
    nodes = root["consolidated_metadata"]["metadata"].items()
    return {f"{name}/{ROOT}": json.dumps(node).encode() for name, node in nodes}


def _unrecorded(store: StoreReader, keys: Sequence[str]) -> list[str]:
    """The chunks of a store, its coordinates' too, that may be another's."""
    recorded = set()
    for number, record in store.ledger.records().items():
        if record:
            recorded |= {*store.chunk_keys(number).values()} - {*store.damaged_chunks(number, record)}
    places = ((key, *key.split("/", 1)) for key in keys if key not in recorded)
    return [
        key for key, folder, name in places if folder in store.arrays and side_of_chunk(name) == store.side
    ]
