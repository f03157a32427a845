"""What is noticed while a study is read, collected for its store."""

import contextlib
import logging
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

log = logging.getLogger("sweep")

LOGGED = 20  # skipped trades
KINDS = ("warnings", "skipped", "inputs")
Notes = dict[str, list[Any]]
_open: ContextVar[Notes | None] = ContextVar("notes", default=None)


@contextlib.contextmanager
def taking_notes() -> Iterator[Notes]:
    """Collect the warnings, the skipped trades and the input files."""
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


def warn(text: str) -> None:
    """Tell of a doubt about the input."""
    if _open.get() is None:
        announce({"warnings": [text]})
    note("warnings", text)


def announce(notes: Notes) -> None:
    """Log the warnings and the skipped trades."""
    for text in notes["warnings"]:
        log.warning("warning: %s", text)
    skipped = notes.get("skipped", [])
    for entry in skipped[:LOGGED]:
        log.warning("skipped: trade %s, line %d: %s", entry["trade"], entry["lines"][0], entry["reason"])
    if len(skipped) > LOGGED:
        log.warning("skipped: %d more trades, which the store lists", len(skipped) - LOGGED)
