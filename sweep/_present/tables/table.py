"""A table of text, and its layout in a terminal."""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rich.cells import cell_len

GAP = "  "


@dataclass(frozen=True)
class Table:
    title: str
    columns: dict[str, list[str]]
    keys: int = 1  # the leading columns, which say what a row is about
    words: tuple[str, ...] = ()  # other columns that are aligned left
    legend: str = ""
    optional: tuple[str, ...] = ()  # columns to leave out if that makes the table fit
    totals: int = 0  # the last rows, which sum up the others

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def rows(self) -> list[tuple[str, ...]]:
        """The headings, and then each row."""
        return [tuple(self.columns), *zip(*self.columns.values(), strict=True)]

    def is_words(self, heading: str) -> bool:
        return heading in self.words or heading in list(self.columns)[: self.keys]


class Verbatim(str):
    """A line to be copied, which is never wrapped."""

    __slots__ = ()


def render(parts: Iterable[Table | str], width: int) -> str:
    """Tables and paragraphs as plain text. Columns that do not fit go below, with the keys repeated."""
    blocks = (_wrap(part, width) if isinstance(part, str) else _table(part, width) for part in parts)
    return "\n\n".join(block for block in blocks if block)


def _table(table: Table, width: int) -> str:
    columns = []
    for heading, cells in table.columns.items():
        texts = [printable(text) for text in (heading, *cells)]
        longest, left = max(map(cell_len, texts)), table.is_words(heading)
        pads = (" " * (longest - cell_len(text)) for text in texts)
        columns.append([text + pad if left else pad + text for text, pad in zip(texts, pads, strict=True)])
    brief = [
        column
        for heading, column in zip(table.columns, columns, strict=True)
        if heading not in table.optional
    ]
    if _width(brief) <= width < _width(columns):
        columns = brief
    panels = [
        "\n".join(GAP.join(row).rstrip() for row in zip(*panel, strict=True))
        for panel in _panels(columns[: table.keys], columns[table.keys :], width)
    ]
    parts = (_wrap(table.title, width), "\n\n".join(panels), _wrap(table.legend, width))
    return "\n".join(part for part in parts if part)


def _width(columns: list[list[str]]) -> int:
    return cell_len(GAP.join(column[0] for column in columns))


def _panels(keys: list[list[str]], others: list[list[str]], width: int) -> Iterator[list[list[str]]]:
    panel = list(keys)
    for column in others:
        if len(panel) > len(keys) and _width([*panel, column]) > width and 3 * _width(keys) < 2 * width:
            yield panel
            panel = list(keys)
        panel.append(column)
    yield panel


def _wrap(text: str, width: int) -> str:
    if isinstance(text, Verbatim):
        return text and f"    {printable(text)}"
    lines = map(printable, text.split("\n"))
    return "\n".join(
        textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False) for line in lines
    )


def printable(text: str) -> str:
    """With control characters spelt out, so that a name cannot steer the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
