"""The tables that a study names, and what the rest of the study means for reading each."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pricing import InputError
from pricing._for_sweep import Calendar
from sweep._study.study_file.schema import TableFile, parse
from sweep._tables.files.typed import checksum, file_and_sheet, is_frame, name_of
from sweep._tables.kinds.curves import CURVES
from sweep._tables.kinds.history import Prices
from sweep._tables.notes import note
from sweep._tables.source import Source
from sweep._tables.values.cells import Conventions


@dataclass(frozen=True)
class Surroundings:
    """What the rest of a study means for reading one of its tables."""

    folder: Path
    names: list[str] | None = None  # of the base's assets
    given: frozenset[str] = frozenset()  # the parameters that every scenario gets from elsewhere
    idle: frozenset[str] = frozenset()  # those that the model has no use for
    reweighted: bool = False  # whether a case may give weight to an asset that has none here
    traded: frozenset[str] | None = None  # the assets of a book
    day_first: bool | None = None
    today: str | None = None
    strict: bool = False
    base: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # as stated, with a case laid over it
    strikes: frozenset[str] = frozenset()  # as they are written
    changes_returns: str = ""  # an axis along which a history's returns would differ
    prices: dict[str, Prices] = dataclasses.field(
        default_factory=dict
    )  # that a history has been found to hold

    def stated_beside(self, table: Mapping[str, Any]) -> set[str]:
        """The parameters that the study states, where a curve counts as what it stands for."""
        return {CURVES.get(key, key) for key in (*table, *self.given)}

    @property
    def conventions(self) -> Conventions:
        days = Calendar.of(None, self.base.get("day_count", "actual/365")).basis
        return Conventions(
            day_first=self.day_first, days_a_year=days, normal=self.base.get("model") == "normal"
        )


def is_table(value: Any) -> bool:
    if isinstance(value, Mapping):
        return "file" in value
    return isinstance(value, str) and not value.strip().endswith("%") or is_frame(value)


def tables_in(value: Any) -> list[tuple[str | None, Any]]:
    """One table, a list of them, or one by name, each with its name. Values stated in place have none."""
    if is_table(value):
        return [(None, value)]
    if isinstance(value, list) and all(map(is_table, value)):
        return [(None, table) for table in value]
    return list(value.items()) if isinstance(value, Mapping) and "contract" not in value else []


@contextlib.contextmanager
def reading(
    key: str, name: Any, around: Surroundings, columns: Mapping[str, Any] | None = None
) -> Iterator[Source]:
    """The table that a key names, noted as an input. A fault in it becomes a mistake at that key."""
    columns = columns or {}
    if isinstance(name, Mapping):
        stated = parse(TableFile, name, key)
        name, columns = stated.file, {**stated.columns, **columns}
    table = name
    if not is_table(name):
        raise InputError(key, f"must be the path of a table, or a DataFrame, not {name!r}")
    if not is_frame(name):
        table = around.folder / Path(name.replace("\\", "/")).expanduser()
        if not (path := file_and_sheet(table)[0]).is_file():
            hint = "; a number takes no quotes" if name.lstrip("-").replace(".", "").isdigit() else ""
            raise InputError(key, f"there is no file {path}{hint}")
    with mistakes_at(key):
        note("inputs", {"key": key, "file": Path(name_of(table)).name, "sha256": checksum(table)})
        yield Source(table, key, columns, around.strict, around.conventions)


@contextlib.contextmanager
def mistakes_at(key: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(key, str(error)) from None
