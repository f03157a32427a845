"""The parts of a validation report that only a book has: its value, its causes and its trades in words."""

from typing import Any

import pandas as pd

from sweep._present.report import markup
from sweep._present.tables import causes, formats
from sweep._present.tables.ranking import column, sizes
from sweep._present.tables.table import Table
from sweep._study.book.book import Book
from sweep._study.book.wording import trade_in_words
from sweep._words import counted

TITLES = {
    "fail": "Beyond the tolerance, worst first",
    "undecided": "Undecided",
    "no_price": "Without a price",
}
UNITS = {"price": "error", "bp": "error, bp", "relative": "relative error"}


def values(explained: pd.DataFrame) -> dict[str, str]:
    """The book's value by the pricer and by the reference, on the trades that both price."""
    rows = explained[explained["money_error"].notna()]
    own, reference = ((rows[name] * rows["quantity"]).sum() for name in ("value", "reference"))
    difference = f"{formats.money(own - reference, signed=True)} net, and "
    difference += f"{formats.money(rows['money_error'].abs().sum())} before errors offset each other"
    facts = {
        f"Value by {explained.attrs['pricer']}": formats.money(own),
        "Value by the reference": formats.money(reference),
        "Difference": difference,
    }
    if 0 < (scaled := rows["cause"] == "scale").sum() < len(rows):
        rest = rows.loc[~scaled, "money_error"]
        facts[f"Without {counted(scaled.sum(), 'quotes')} of a total or in another unit"] = (
            f"{formats.money(rest.sum(), signed=True)} net, and {formats.money(rest.abs().sum())} before"
            " errors offset each other"
        )
    if lacking := len(explained) - len(rows):
        facts["Not in these values"] = f"{counted(lacking, 'trades')} without a price or a reference"
    return facts


def picture(totals: pd.DataFrame) -> markup.Html:
    """A bar for each cause: by how much it raises the book's value, and by how much it lowers it."""
    ups, downs = (totals["gross"] + totals["net"]) / 2, (totals["gross"] - totals["net"]) / 2
    # A quote in another unit is off by orders of magnitude, and would leave no room for the other bars.
    others = totals["gross"].drop(["scale", "none"], errors="ignore").max()
    cut = totals["gross"].get("scale", 0) > 2 * others
    if cut:
        ups, downs = ups.clip(upper=2 * others), downs.clip(upper=2 * others)
    span = ups.max() + downs.max()
    if not span > 0:
        return markup.Html()
    zero, rows = 100 * downs.max() / span, []
    for name, net in totals["net"].items():
        up, down = 100 * ups[name] / span, 100 * downs[name] / span
        rows.append(
            f"<span>{markup.text(causes.HEADINGS[str(name)])}</span>"
            '<svg width="100%" height="18" role="img">'
            f'<rect class="down" x="{zero - down:.2f}%" width="{down:.2f}%" y="2" height="14"/>'
            f'<rect class="up" x="{zero:.2f}%" width="{up:.2f}%" y="2" height="14"/>'
            f'<line x1="{zero:.2f}%" x2="{zero:.2f}%" y2="18"/></svg>'
            f"<b>{formats.money(net, signed=True)}</b>"
        )
    legend = "Bars to the right overstate the book's value, and those to the left understate it."
    if cut:
        legend += f" The bar for {causes.HEADINGS['scale']}, is cut short."
    bars = f'<h3>The difference in money, by cause</h3><div class="bars">{"".join(rows)}</div>'
    return markup.Html(bars + markup.note(legend))


def breaches(checked: pd.DataFrame, explained: pd.DataFrame, book: Book, count: int) -> list[Table]:
    """The first `count` trades of each verdict other than a pass."""
    by_name, tables = explained.set_index("trade"), []
    for verdict, title in TITLES.items():
        rows, total = checked[checked["verdict"] == verdict].iloc[:count], checked.attrs["verdicts"][verdict]
        if not len(rows):
            continue
        own, places = by_name.loc[rows["trade"]], [book.places[name] for name in rows["trade"]]
        columns = {"trade": rows["trade"].tolist()}
        columns |= {name: [texts[at] for at in places] for name, texts in book.labels.items()}
        columns["what it is"] = [trade_in_words(book, at) for at in places]
        keys = len(columns)
        if verdict == "no_price":
            columns["why"] = [status.replace("_", " ") for status in rows["status"]]
        else:
            columns |= {
                "price": column(rows, "value", formats.label),
                "reference": column(rows, "reference", formats.label),
            }
            if heading := UNITS.get(checked.attrs["error_unit"]):
                columns[heading] = sizes(rows, "error", signed=True)
            columns["in money"] = [formats.money(amount, signed=True) for amount in own["money_error"]]
            columns["why"] = [_cause(row) for row in own.itertuples()]
        more = f"The first {len(rows):,} of {total:,}; the workbook has all." if len(rows) < total else ""
        tables.append(Table(title, columns, keys, ("why",), more))
    return tables


def _cause(row: Any) -> str:
    if row.cause == "none":
        return "within the tolerance, but for the reference's noise"
    if row.cause == "method" and row.convention:
        part = "convention" if abs(row.convention) > abs(row.approximation) else "approximation"
        return f"method: {row.detail}, mostly through {causes.HEADINGS[part]}"
    return f"{row.cause}: {row.detail}"
