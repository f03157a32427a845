"""A study's futures, from one file, several, or rows that it states."""

from collections.abc import Mapping
from typing import Any

from pricing._for_sweep import FuturesTable
from sweep._study.study_file.surroundings import Surroundings, is_table, reading
from sweep._tables.futures import read_futures


def futures_table(stated: Any, around: Surroundings) -> FuturesTable:
    files: list[tuple[str | None, Any]]
    if is_table(stated):
        files = [(None, stated)]
    elif isinstance(stated, list) and stated and all(map(is_table, stated)):
        files = [(None, file) for file in stated]
    elif isinstance(stated, Mapping) and stated and "contract" not in stated:
        files = list(stated.items())
    else:
        return FuturesTable.of(stated)
    rows = []
    for commodity, file in files:
        with reading("futures", file, around) as source:
            rows += read_futures(source, commodity)
    return FuturesTable.of(rows)
