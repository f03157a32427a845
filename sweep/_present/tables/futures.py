"""The parts of a strip, and Greeks summed over a commodity's contracts."""

from collections.abc import Mapping, Sequence
from typing import Any

from pricing._for_sweep import commodity_in
from sweep._present.tables.table import Table

_STYLES = {
    "part": "",
    "share": ".1%",
    "years": ".4f",
    "forward": ".6g",
    "strike": ".6g",
    "price": ".6f",
    "estimate": ".1e",
}


def strip_parts(parts: Sequence[Mapping[str, Any]]) -> list[Table]:
    if not parts:
        return []
    columns = {key: [format(part[key], style) for part in parts] for key, style in _STYLES.items()}
    legend = (
        "The parts that are not yet paid, with the years to their payment and their prices by auto. "
        "The strip's price is the sum of share times price."
    )
    return [Table("Strip", columns, legend=legend)]


def commodity_totals(assets: Sequence[str]) -> dict[str, list[int]]:
    """The places of each commodity's contracts, under a title, where it has several."""
    places: dict[str, list[int]] = {}
    for at, name in enumerate(assets):
        places.setdefault(f"all {commodity_in(name)}", []).append(at)
    return {title: own for title, own in places.items() if len(own) > 1}
