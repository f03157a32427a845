"""Inputs too bulky for the root file: a study's attachments, and long attributes.

Each is a file named by its SHA-256, which the root records.
"""

import gzip
import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

from store._errors import UnreadableRoot
from store._format.files import Files

INPUTS = "ledger/inputs"
APART = "attributes_apart"
"""The attribute that gives the digest of each attribute that is kept in a file."""

LONGEST = 2**18  # characters of an attribute in the root


def set_apart(
    attrs: Mapping[str, Any], attachments: Iterable[bytes]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The attributes for the root, and by key the files of the other attributes and of the attachments."""
    attrs = {name: value for name, value in attrs.items() if name != APART}
    long = {
        name: gzip.compress(text.encode(), 1, mtime=0)
        for name, text in attrs.items()
        if isinstance(text, str) and len(text) > LONGEST
    }
    short = {name: value for name, value in attrs.items() if name not in long}
    if long:
        short[APART] = json.dumps({name: _digest(content) for name, content in long.items()})
    return short, {f"{INPUTS}/{_digest(content)}": content for content in (*long.values(), *attachments)}


def rejoin(attrs: Mapping[str, Any], files: Files, spare: Mapping[str, bytes]) -> dict[str, Any]:
    """The root's attributes together with those that are kept apart. `spare` has inputs by key."""
    apart = json.loads(attrs.get(APART, "{}")).items()
    packed = {name: spare.get(f"{INPUTS}/{digest}") or _read(files, name, digest) for name, digest in apart}
    return {**attrs, **{name: gzip.decompress(content).decode() for name, content in packed.items()}}


def read_attachments(files: Files, attrs: Mapping[str, Any]) -> dict[str, bytes]:
    """The attachments of a store's study, by name."""
    return {name: _read(files, name, digest) for name, digest in _attachments(attrs).items()}


def input_keys(attrs: Mapping[str, Any]) -> list[str]:
    """The files of the inputs of a store with these attributes."""
    digests = json.loads(attrs.get(APART, "{}")).values(), _attachments(attrs).values()
    return [f"{INPUTS}/{digest}" for some in digests for digest in some]


def is_input(key: str, content: bytes | None) -> bool:
    """Whether the content is what the key promises."""
    return content is not None and key == f"{INPUTS}/{_digest(content)}"


def _attachments(attrs: Mapping[str, Any]) -> dict[str, str]:
    return json.loads(attrs.get("study", "{}")).get("attachments", {})


def _read(files: Files, name: str, digest: str) -> bytes:
    content = files.read(key := f"{INPUTS}/{digest}")
    if content is None or not is_input(key, content):
        raise UnreadableRoot(
            f"{files.location} has lost its {name} ({key}): `sweep run` with its study repairs it"
        )
    return content


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
