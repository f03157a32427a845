"""A study's futures, from one file, several, or rows that it states."""

from typing import Any

from pricing._for_sweep import FuturesTable
from sweep._study.study_file.surroundings import Surroundings, reading, tables_in
from sweep._tables.kinds.futures import read_futures


def futures_table(stated: Any, around: Surroundings) -> FuturesTable:
    if not (files := tables_in(stated)):
        return FuturesTable.of(stated)
    rows = []
    for commodity, file in files:
        with reading("futures", file, around) as source:
            rows += read_futures(source, commodity)
    return FuturesTable.of(rows)
