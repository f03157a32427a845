"""Numbers as spreadsheets display them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

MINUS = str.maketrans(dict.fromkeys("\u2212\u2013\u2010\u2011", "-") | {"\u2019": "'"})
DRESS = re.compile(
    r"(?P<before>[-+]?) ?[$€£¥]? ?(?P<after>[-+]?)(?P<digits>[0-9.,' ]*[0-9]\.?)"
    r"(?P<exponent>[eE][-+]?[0-9]{1,3})? ?(?P<unit>[$€£¥%]?)(?P<trailing>-?)"
)
PLAIN = re.compile(r"-?[0-9]{1,300}(\.([0-9]{1,2}|[0-9]{4,}))?")  # three decimals may be thousands


def readings(text: str, *, grouping: bool = True) -> dict[str, float]:
    """The value of the text under each decimal mark that gives it one; empty if it is no number.

    >>> readings("(12,5 %)")
    {',': -0.125}
    >>> readings("1.234")
    {'.': 1.234, ',': 1234.0}
    """
    if plain := PLAIN.fullmatch(text):
        return dict.fromkeys("." if plain[1] else ".,", float(text))
    text = text.translate(MINUS)
    # Only spaces are normalised: NFKC on the whole text would turn a footnote's superscript into a digit.
    text = "".join(" " if unicodedata.category(letter) == "Zs" else letter for letter in text).strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    match = DRESS.fullmatch(text)
    if match is None or len(sign := match["before"] + match["after"] + match["trailing"]) > 1:
        return {}
    found = {}
    for mark, other in (".,", ",."):
        whole, _, fraction = match["digits"].strip().partition(mark)
        grouped = grouping and re.fullmatch(rf"[1-9]\d{{0,2}}([{other}' ])\d{{3}}(\1\d{{3}})*", whole)
        if (grouped or re.fullmatch(r"\d*", whole)) and re.fullmatch(r"\d*", fraction):
            digits = re.sub(r"\D", "", whole)
            found[mark] = scaled(f"{sign}0{digits}.{fraction}{match['exponent'] or ''}", match["unit"] == "%")
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def scaled(number: str | float, percent: bool) -> float:
    """The number, or that many percent. Decimal arithmetic gives 1.1% the very bits of 0.011."""
    return float(Decimal(str(number)).scaleb(-2)) if percent else float(number)


def decimal_mark(cells: Iterable[str], separator: str | None) -> str | None:
    """The mark that a table's unambiguous numbers agree on; None if they do not settle it."""
    if separator is None:  # the numbers of a workbook say nothing about its text
        return None
    distinct = set(cells)
    marks = {mark for cell in distinct if len(found := readings(cell)) == 1 for mark in found}
    if not marks and separator in ", " and not any("," in cell for cell in distinct):
        return "."
    return marks.pop() if len(marks) == 1 else None


def number(cell: str, what: str, mark: str | None) -> float:
    """The value of a cell that must hold a number, in a table with that decimal mark."""
    found = readings(cell)
    if not cell:
        raise ValueError(f"the {what} is empty: write a number (0 for none), or remove the row")
    if not found:
        raise ValueError(f"the {what} {cell!r} is not a number: write it like 0.25 or 25%")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if mark is None:
        small, large = sorted(found.values(), key=abs)
        raise ValueError(
            f"the {what} {cell!r} may be {small:g} or {large:g}: "
            "add a fourth decimal, or remove the thousands separator"
        )
    return found[mark]
