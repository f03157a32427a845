"""What the tables say, in plain sentences. Each is made from the rows of the table that it stands above."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pricing import METHODS
from store._for_sweep import Evidence
from sweep._present.tables import formats
from sweep._present.tables.ranking import rms_bound, rms_resolved
from sweep._words import listed

FASTER = 3  # times, for a less accurate method to be worth naming
CHOICES = 3  # for each kind of contract
MAX_OWN = 8  # users' methods beside those
BREACHES = {
    "negative": "negative prices",
    "not_monotone": "prices that are not monotone in strike",
    "not_convex": "prices that are not convex in strike",
    "broken_bound": "prices on the wrong side of a declared bound",
}


def choices(rows: pd.DataFrame) -> list[Any]:
    """One kind's most accurate method, then the most accurate of those much faster, and so on."""
    chosen: list[Any] = []
    for row in rows[rows["place"].notna() & rows["seconds"].notna()].itertuples():
        if not chosen or row.seconds * FASTER <= chosen[-1].seconds:
            chosen.append(row)
    return chosen[:CHOICES]


def with_own(rows: pd.DataFrame, own: list[str]) -> list[Any]:
    """The `choices`, and with them the users' own methods wherever those rank."""
    named = {*(row.Index for row in choices(rows)), *own[:MAX_OWN]}
    return [row for row in rows.itertuples() if row.Index in named and row.compared]


def own_methods(evidence: Evidence) -> list[str]:
    """The users' Python functions, as against built-in methods and quotes."""
    about = evidence.region.about
    return [
        label
        for label in evidence.region.pricers
        if label in about and about[label]["name"] not in METHODS and not about[label].get("quoted")
    ]


def unlike_times(evidence: Evidence) -> str:
    """The caveat of a plot that sets Python functions beside compiled code."""
    own = own_methods(evidence)
    if not own or not any(about["name"] in METHODS for about in evidence.region.about.values()):
        return ""
    return (
        f"Called from Python: {listed(own)}. The others are compiled and run in batches, "
        "so the times compare implementations and not formulas."
    )


def advice(rows: pd.DataFrame) -> Iterator[str]:
    """What a reader of one kind's `choices` must also know."""
    unit, timed = rows.attrs["error_unit"], rows["seconds"].notna()
    if chosen := choices(rows):
        top = chosen[0]
        equals = rows.index[timed & (rows["place"].fillna(0) == top.place)].drop(top.Index).tolist()
        if equals:
            yield (
                f"The reference cannot tell {top.Index} from {listed(equals, 'or')}, "
                f"and {top.Index} is the fastest of them."
            )
        if top.priced < top.cells:
            yield f"No method prices them all: {top.Index} prices {formats.share(top.coverage)}."
        partial = rows[rows["place"].isna() & timed & (rows["rms"] < top.rms - top.rms_noise)]
        if len(partial):
            names = [f"{row.Index} ({formats.share(row.coverage)})" for row in partial.itertuples()]
            yield f"A lower RMS, but with only part of them priced: {listed(names)}."
    for row in rows[~timed & (rows["compared"] > 0)].itertuples():
        rms = formats.error(rms_bound(row), unit) + (" bp" if unit == "bp" else "")
        if not rms_resolved(row):
            rms = f"under {rms}"
        yield (
            f"The quotes of {row.Index} are off by {rms} in RMS and {formats.error(row.max, unit)} at worst. "
            "`sweep check` judges them."
        )


def scale(evidence: Evidence) -> str:
    """What the unit of the errors means here."""
    attrs, found = evidence.summary.attrs, evidence.precision
    assert found is not None
    quantity, unit = attrs["quantity"], attrs["error_unit"]
    size = formats.feature(found.mean_size)
    if unit == "relative":
        return f"Errors are shares of the reference {quantity}: 1e-02 is 1%."
    if unit == "bp":
        low, high = map(formats.feature, found.notionals)
        return (
            "Errors are in basis points (bp) of the notional, the larger of the long and the short forwards. "
            f"That is {low if low == high else f'from {low} to {high}'} here, and the average {quantity} "
            f"is {size} bp."
        )
    if unit == "money":
        return f"Errors are in money: times each trade's quantity. The average {quantity} is {size} in size."
    return f"Errors are in the units of the {quantity}, whose average size here is {size}."


def speed(evidence: Evidence) -> str:
    """For a store without a reference."""
    seconds = evidence.methods["seconds"].dropna().sort_values()
    if not len(seconds):
        return "No method gave a price."
    (first, least), (last, most) = ((seconds.index[at], formats.duration(seconds.iloc[at])) for at in (0, -1))
    if len(seconds) == 1:
        return f"{first} takes {least} per price."
    return f"{first} is the fastest, at {least} per price against {most} for {last}."


def growth(scaling: pd.DataFrame) -> Iterator[str]:
    exponents = scaling.loc["seconds", "tail_exponent"].dropna().sort_values()  # type: ignore[union-attr,call-overload]
    if len(exponents):
        growths = [f"for {name}, as n^{round(power, 1) + 0.0:g}" for name, power in exponents.items()]
        words = f"fastest {growths[-1]}, and slowest {growths[0]}" if len(growths) > 1 else growths[0]
        yield f"Over the largest baskets, with n assets, time grows {words}."


def arbitrage(violations: pd.DataFrame) -> Iterator[str]:
    counts = violations[list(BREACHES)]
    for kind in BREACHES:
        guilty = counts[kind][counts[kind].fillna(0) > 0].sort_values(ascending=False)
        if len(guilty):
            sources = listed([f"{name} ({n:,})" for name, n in guilty.items()])
            yield f"There are {BREACHES[kind]} from {sources}."
    if counts.notna().any(axis=None) and not np.any(counts.fillna(0).to_numpy(int)):
        yield "The checks for arbitrage and for broken bounds found nothing."
