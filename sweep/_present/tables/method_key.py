"""What the methods' short names stand for."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from sweep._present.tables.table import Table


def meanings(attrs: Mapping[str, Any], labels: Iterable[str]) -> dict[str, str]:
    """From a store's attributes: a few words on each of these methods that has any.

    Those of a result may add other ``methods``, as a mapping from their labels to such words.
    """
    known = {pricer["label"]: pricer.get("summary") for pricer in json.loads(attrs.get("pricers", "[]"))}
    known = attrs.get("methods", {}) | known
    return {label: known[label] for label in labels if known.get(label)}


def named_in(parts: Iterable[Table | str]) -> Iterator[str]:
    """The cells and words that may be the names of methods."""
    for part in parts:
        if isinstance(part, Table):
            yield from (cell for row in part.rows() for cell in row)
        else:
            yield from re.findall(r"\w+", part)


def method_key(attrs: Mapping[str, Any], parts: Iterable[Table | str]) -> str:
    """A line for each method that these tables and sentences name."""
    return "\n".join(f"{label}: {meaning}" for label, meaning in meanings(attrs, named_in(parts)).items())
