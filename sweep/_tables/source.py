"""A table as a study names it, and what the study is told of how it was read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sweep._tables.files.rows import Row
from sweep._tables.files.typed import Table
from sweep._tables.notes import note, warn
from sweep._tables.values.cells import Conventions


@dataclass(frozen=True)
class Source:
    """A table, and what its study says about reading it."""

    table: Table
    key: str = ""  # of the study, that names it
    columns: Mapping[str, Any] = field(default_factory=dict)  # headings by column, and `ignore`
    strict: bool = False
    conventions: Conventions = Conventions()

    @classmethod
    def of(cls, given: "Source | Table") -> "Source":
        return given if isinstance(given, Source) else cls(given)

    @property
    def ignore(self) -> list[str]:
        ignore = self.columns.get("ignore", [])
        return ignore if isinstance(ignore, list) else [ignore]


def leave_out(source: Source, header: Row, titles: list[str]) -> None:
    """Warn of filled columns that the study says nothing about; in a strict study, refuse them."""
    listed = ", ".join(map(repr, titles))
    if titles and source.strict:
        ignore = ", ".join(f'"{title}"' for title in titles)
        labels = ", keep them as labels" if source.key == "trades" else ""
        raise header.error(
            f"the study is strict, and the columns {listed} are not read: name them under columns{labels}, "
            f"or leave them out with columns = {{ ignore = [{ignore}] }}"
        )
    if titles:
        warn(f"{header.path}: ignoring the columns {listed}")


def account(source: Source, path: str, rows: int, columns: list[dict[str, str]], left_out: list[str]) -> None:
    """Note what a table was read as. Each column has a `heading`, `read_as` and perhaps a `unit`."""
    entry = {"key": source.key, "file": Path(path).name, "rows": rows}
    note("account", entry | {"columns": columns, "left_out": left_out})
