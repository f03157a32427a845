"""Printing a result as tables, CSV or JSON."""

import csv
import json
import math
import shutil
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from sweep._present.tables import formats
from sweep._present.tables.documents import latex, markdown
from sweep._present.tables.method_key import method_key
from sweep._present.tables.table import Table, render


def show(
    frames: Sequence[pd.DataFrame],
    form: str,
    view: Callable[[pd.DataFrame], Sequence[Table | str]],
    lead: Sequence[Table | str] = (),
    store_attrs: Mapping[str, Any] | None = None,
) -> None:
    """Print a result, or one for each of several quantities. `lead` goes before its tables.

    Its notes qualify it, so they stay with a table; beside data they go to stderr.
    With the store's attributes, the tables are followed by what their methods' names stand for.
    """
    lines = (note for frame in frames for note in (*frame.attrs.get("unmatched", ()), *frame.attrs["notes"]))
    notes = "\n".join(dict.fromkeys(lines))
    if form not in ("csv", "json"):
        parts = [*lead, *(part for frame in frames for part in view(frame))]
        say([*parts, method_key(store_attrs or {}, parts), notes], form)
        return
    flats = [frame.reset_index(drop=frame.index.names == [None]) for frame in frames]
    if len(flats) > 1:
        for flat in flats:
            flat.insert(0, "quantity", flat.attrs["quantity"])
            flat.attrs = {}
    flat = pd.concat(flats) if len(flats) > 1 else flats[0]
    records = [{name: _plain(value) for name, value in row.items()} for row in flat.to_dict("records")]
    if form == "json":
        print(json.dumps(records, indent=2))
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(flat.columns)
        writer.writerows(map(_cell, record.values()) for record in records)
    if notes:
        print(notes, file=sys.stderr)


def say(parts: Iterable[Table | str], form: str = "table") -> None:
    width = max(shutil.get_terminal_size().columns, 40)
    text = (
        render(parts, width) if form == "table" else markdown(parts) if form == "markdown" else latex(parts)
    )
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if formats.missing(value):
        return None
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def _cell(value: Any) -> Any:
    from store._for_sweep import as_text  # it brings xarray, which `sweep price` does without

    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else as_text(value)
