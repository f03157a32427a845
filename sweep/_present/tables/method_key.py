"""What the methods' short names stand for."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from sweep._present.tables.table import Table


def meanings(attrs: Mapping[str, Any], labels: Iterable[str]) -> dict[str, str]:
    """From a store's attributes: a few words on each of these methods that has any."""
    known = {pricer["label"]: pricer.get("summary") for pricer in json.loads(attrs.get("pricers", "[]"))}
    return {label: known[label] for label in labels if known.get(label)}


def method_key(attrs: Mapping[str, Any], parts: Iterable[Table | str]) -> str:
    """A line for each method that these tables name."""
    named = (cell for part in parts if isinstance(part, Table) for row in part.rows() for cell in row)
    return "\n".join(f"{label}: {meaning}" for label, meaning in meanings(attrs, named).items())
