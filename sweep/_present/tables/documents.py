"""Tables and paragraphs as Markdown or LaTeX, to paste into a document."""

import re
from collections import Counter
from collections.abc import Iterable

from sweep._present.tables.table import Table, Verbatim, printable

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break it would open an option
    "*": "{*}",
}
_NUMBER = re.compile(r"([<(]?)([+-]?[\d,]*\.?\d+)(?:e([+-]\d+))?(\)?)(\*?)")


def markdown(parts: Iterable[Table | str]) -> str:
    blocks = []
    for part in parts:
        if isinstance(part, Table):
            rule = "|".join(":--" if part.is_words(heading) else "--:" for heading in part.columns)
            head, *body = (f"| {' | '.join(map(_markdown, row))} |" for row in part.rows())
            blocks += [part.title and f"**{_markdown(part.title)}**", "\n".join([head, f"|{rule}|", *body])]
        blocks += [part and f"    {part}"] if isinstance(part, Verbatim) else map(_markdown, _prose(part))
    return "\n\n".join(filter(None, blocks))


def latex(parts: Iterable[Table | str]) -> str:
    """Floating tables that need no package, each with a label made of its title."""
    blocks: list[str] = []
    labels: Counter[str] = Counter()
    for part in parts:
        if isinstance(part, Table):
            words = [part.is_words(heading) for heading in part.columns]
            head, *body = (" & ".join(map(_latex_cell, row, words)) + r" \\" for row in part.rows())
            if part.totals:
                body.insert(-part.totals, r"\hline")
            label = "-".join(re.findall("[a-z0-9]+", part.title.lower())) or "results"
            labels[label] += 1
            if labels[label] > 1:
                label += f"-{labels[label]}"
            lines = [
                r"\begin{table}[htbp]",
                r"\centering",
                rf"\caption{{{_latex(part.title)}}}",
                rf"\label{{tab:{label}}}",
                rf"\begin{{tabular}}{{{''.join('l' if left else 'r' for left in words)}}}",
                *(r"\hline", head, r"\hline", *body, r"\hline"),
                r"\end{tabular}",
                r"\end{table}",
            ]
            blocks.append("\n".join(filter(None, lines)))
        blocks += [_latex(_without_commands(line)) for line in _prose(part)]
    return "\n\n".join(filter(None, blocks))


def _prose(part: Table | str) -> list[str]:
    return (part.legend if isinstance(part, Table) else part).split("\n")


def _without_commands(text: str) -> str:
    """Without the sentences that tell a reader at the terminal what to type."""
    sentences = re.split(r"(?<=\.) ", text)
    return " ".join(
        sentence for sentence in sentences if not re.search(r"`sweep |(?<![\w-])--[a-z]", sentence)
    )


def _markdown(text: str) -> str:
    """An underscore inside a word is no emphasis, and is left readable."""
    return re.sub(r"[\\|*<>\[\]$#~&]|\b_|_\b", r"\\\g<0>", printable(text))


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(c, c) for c in printable(text).replace("`", ""))
    return re.sub(r"(?<=\d) us\b", r" $\\mu$s", escaped)


def _latex_cell(text: str, words: bool) -> str:
    if words or (number := _NUMBER.fullmatch(text)) is None:
        return _latex(text)
    before, digits, exponent, after, star = number.groups()
    power = rf" \times 10^{{{int(exponent)}}}" if exponent and int(exponent) else ""
    return f"${before}{digits.replace(',', '{,}')}{power}{after}${_latex(star)}"
