"""HTML from text. Every name from a store passes through `text` or `data`."""

import html
import json
import re
from collections.abc import Iterable, Mapping
from importlib.resources import files
from string import Template
from typing import Any

from plotly.offline import get_plotlyjs

from sweep._present.tables import formats
from sweep._present.tables.table import Table, Verbatim

MAX_CELLS = 4000  # of one table
LONGEST_CELL = 600
WRAPPED = 36  # characters, beyond which a column of words takes several lines


class Html(str):
    """A finished piece of a page, such as a picture, which a workbook leaves out."""

    __slots__ = ()


class Subheading(str):
    __slots__ = ()


class Caveat(str):
    """A sentence that qualifies a result."""

    __slots__ = ()


class Verdict(str):
    """``PASS: ...``, ``FAIL: ...`` or ``INCOMPLETE: ...``."""

    __slots__ = ()


Part = Table | str | dict[str, str]
"""A table, a paragraph, or some named facts."""


def text(value: str, longest: int = 2000) -> str:
    return html.escape(formats.shortened(value, longest)).encode(errors="replace").decode()


def prose(value: str) -> str:
    """A sentence, with microseconds, commands and powers set properly."""
    value = re.sub(r"(?<=\d) us\b", " µs", text(value))
    value = re.sub(r"`(sweep [a-z -]+|--[a-z -]+|study|warnings|skipped)`", r"<code>\1</code>", value)
    return re.sub(r"\b(n|n_assets)\^(p|-?[\d.]*\d)", r"\1<sup>\2</sup>", value)


def data(value: Any) -> str:
    """JSON that cannot end the script element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def document(title: str, scope: str, sections: Mapping[str, str], charts: Mapping[str, Any]) -> str:
    """A page of the sections that have content."""
    shown = [("to-" + name.lower().replace(" ", "-"), name, body) for name, body in sections.items() if body]
    assets = files(__package__)
    return Template((assets / "page.html").read_text(encoding="utf-8")).substitute(
        title=text(title, 200),
        scope=text(scope),
        links="".join(f'<a href="#{anchor}">{name}</a>' for anchor, name, _ in shown),
        sections="\n".join(
            f'<section id="{anchor}"><h2>{name}</h2>{body}</section>' for anchor, name, body in shown
        ),
        charts=data(charts),
        style=(assets / "page.css").read_text(encoding="utf-8"),
        script=(assets / "page.js").read_text(encoding="utf-8"),
        plotly=get_plotlyjs(),
    )


def blocks(parts: Iterable[Part]) -> str:
    return "".join(_block(part) for part in parts if part)


def _block(part: Part) -> str:
    match part:
        case Table():
            return table(part)
        case dict():
            return facts(part)
        case Html():
            return part
        case Subheading():
            return f"<h3>{prose(part)}</h3>"
        case Caveat():
            return items([part], "caveats")
        case Verdict():
            word, _, sentence = part.partition(": ")
            return f'<p class="verdict {word.lower()}"><strong>{word}</strong> {prose(sentence)}</p>'
        case Verbatim():
            return f'<pre class="rule">{text(part)}</pre>'
    return f"<p>{prose(part)}</p>"


def facts(named: Mapping[str, str]) -> str:
    rows = (f"<dt>{text(name)}</dt><dd>{prose(value)}</dd>" for name, value in named.items() if value)
    return f"<dl>{''.join(rows)}</dl>"


def items(sentences: Iterable[str], kind: str) -> str:
    listed = "".join(f"<li>{prose(sentence)}</li>" for sentence in sentences)
    return f'<ul class="{kind}">{listed}</ul>' if listed else ""


def table(content: Table) -> str:
    shown = min(len(content), MAX_CELLS // len(content.columns))
    kinds = [_classes(content, name) for name in content.columns]

    def row(tag: str, cells: Iterable[str]) -> str:
        texts = (prose(formats.shortened(cell, LONGEST_CELL)) for cell in cells)
        texts = (cell.replace("_", "_<wbr>") for cell in texts)
        line = "".join(f"<{tag}{kind}>{cell}</{tag}>" for kind, cell in zip(kinds, texts, strict=True))
        return f"<tr>{line}</tr>"

    head = row("th", content.columns)
    body = "".join(row("td", (cells[at] for cells in content.columns.values())) for at in range(shown))
    cut = f"The first {shown:,} of {len(content):,} rows." if shown < len(content) else ""
    return (
        (f"<h3>{prose(content.title)}</h3>" if content.title else "")
        + f'<div class="scroll{" totals" if content.totals else ""}">'
        + f"<table><thead>{head}</thead><tbody>{body}</tbody></table></div>"
        + "".join(note(line) for line in [*content.legend.split("\n"), cut] if line)
    )


def _classes(content: Table, heading: str) -> str:
    """The attribute that marks a column as words, as optional, or as prose."""
    marks = {"w": content.is_words(heading), "o": heading in content.optional}
    marks["p"] = marks["w"] and any(len(cell) > WRAPPED for cell in content.columns[heading])
    names = " ".join(name for name, applies in marks.items() if applies)
    return f' class="{names}"' if names else ""


def note(sentence: str) -> str:
    return f'<p class="note">{prose(sentence)}</p>' if sentence else ""


def folded(title: str, content: str) -> str:
    return f"<details><summary>{text(title)}</summary>{content}</details>"


def chart(name: str, pickers: Mapping[str, str] | None = None) -> str:
    """The place of a figure and of its pickers, which the script fills."""
    labels = "".join(
        f'<label>{title}<select id="{name}-{key}"></select></label>' for key, title in (pickers or {}).items()
    )
    place = f'<div class="chart" id="{name}"></div>'
    return f'<div class="pickers">{labels}</div>{place}' if labels else place
