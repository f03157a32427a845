"""Docstrings and rows as Markdown."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(" ".join(c.split()).replace("|", r"\|") for c in line) + " |" for line in lines
    )


def code(*names: object) -> str:
    return ", ".join(f"`{name}`" for name in names)


def anchor(heading: str) -> str:
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def sections(documented: object) -> dict[str, str]:
    """A NumPy docstring by its headings; the text before the first is under ``""``."""
    text = (inspect.getdoc(documented) or "").replace("``", "`")
    summary, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.MULTILINE)
    return {title: body.strip() for title, body in zip(["", *rest[::2]], [summary, *rest[1::2]], strict=True)}


def entries(section: str) -> dict[str, str]:
    """The indented descriptions in a section, by the line above each."""
    split = (entry.partition("\n") for entry in re.split(r"\n(?=\S)", section) if entry)
    return {head: textwrap.dedent(body).strip() for head, _, body in split}
