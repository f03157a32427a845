"""What is noticed while a study is read, collected for its store."""

import contextlib
import logging
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from sweep._words import counted

log = logging.getLogger("sweep")

LOGGED = 20  # skipped trades, or columns of a table
KINDS = ("warnings", "skipped", "inputs", "account", "smiles")
Notes = dict[str, list[Any]]
_open: ContextVar[Notes | None] = ContextVar("notes", default=None)


@contextlib.contextmanager
def taking_notes() -> Iterator[Notes]:
    """Collect the warnings, the skipped trades, the input files, and the account of what each was read as."""
    notes: Notes = {kind: [] for kind in KINDS}
    token = _open.set(notes)
    try:
        yield notes
    finally:
        _open.reset(token)


def note(kind: str, *entries: Any) -> None:
    if (notes := _open.get()) is not None:
        known = list(notes[kind])
        notes[kind] += [entry for entry in entries if entry not in known]


def accounts() -> list[dict[str, Any]]:
    """The account of each table that has been read so far."""
    return (_open.get() or {}).get("account", [])


def add_to_account(key: str, lines: list[str]) -> None:
    """Add lines to the account of the last table that a key of the study named."""
    for entry in [entry for entry in accounts() if entry["key"] == key][-1:]:
        entry["summary"] = list(dict.fromkeys(entry.get("summary", []) + lines))


def forget_price_units(key: str) -> None:
    """Say that only the returns of a table's prices were used, so that their unit does not matter."""
    for column in (column for entry in accounts() if entry["key"] == key for column in entry["columns"]):
        column.pop("price_unit", None)


def warn(text: str) -> None:
    """Tell of a doubt about the input."""
    if _open.get() is None:
        announce({"warnings": [text]})
    note("warnings", text)


def announce(notes: Notes) -> None:
    """Log the account, the warnings and the skipped trades."""
    for entry in notes.get("account", []):
        log.info("%s", in_words(entry))
    for text in notes["warnings"]:
        log.warning("warning: %s", text)
    skipped = notes.get("skipped", [])
    for entry in skipped[:LOGGED]:
        log.warning("skipped: trade %s, line %d: %s", entry["trade"], entry["lines"][0], entry["reason"])
    if len(skipped) > LOGGED:
        log.warning("skipped: %d more trades, which the store lists", len(skipped) - LOGGED)


def column_in_words(column: dict[str, str]) -> str:
    title, meaning = column["heading"], f"{column['read_as']} {column.get('unit', '')}".strip()
    return f"{title} as {meaning}" if title and title != meaning else meaning


def in_words(entry: dict[str, Any]) -> str:
    """One table's account as a few lines."""
    columns = [column_in_words(column) for column in entry["columns"][:LOGGED]]
    if len(entry["columns"]) > LOGGED:
        columns.append(f"and {len(entry['columns']) - LOGGED:,} more")
    lines = [f"read {entry['file']} ({counted(entry['rows'], 'rows')}): {', '.join(columns)}"]
    if entry["left_out"]:
        lines.append(f"left out: {', '.join(entry['left_out'])}")
    return "\n  ".join(lines + entry.get("summary", []))
