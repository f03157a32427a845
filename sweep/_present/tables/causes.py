"""The result of `sweep.explain`, in words and tables."""

import numpy as np
import pandas as pd

from sweep._present.tables import formats
from sweep._present.tables.ranking import column, sizes, subject
from sweep._present.tables.table import Table
from sweep._words import counted, listed

HEADINGS = {
    "approximation": "the approximation",
    "convention": "the smile convention",
    "correlation": "another correlation",
    "volatility": "other volatilities",
    "inputs": "the vendor's own inputs",
    "kind": "a put for a call",
    "sign": "a reversed sign",
    "scale": "a total, or another unit",
    "discount": "no discounting",
    "contract": "the next contract",
    "fixings": "missing past fixings",
    "unexplained": "left over by a formula that is only near",
    "unknown": "unknown",
    "none": "within the tolerance",
}
"""What the difference of a whole book is put down to, in the order in which it is listed."""
MOST_FINDINGS = 12


def explanation(frame: pd.DataFrame, count: int) -> list[Table | str]:
    compared = frame[frame["error"].notna()]
    breaches = compared[compared["cause"] != "none"]
    limit = "rounding and noise" if frame.attrs["tolerance"] is None else "the tolerance"
    opening = (
        f"{frame.attrs['pricer']} differs from the reference by more than {limit} in {len(breaches):,} of "
        f"{counted(len(compared), 'trades')}."
    )
    if len(breaches):
        opening += f" A cause was found for {(breaches['cause'] != 'unknown').sum():,}."
    if len(compared) < len(frame):
        opening += f" Another {len(frame) - len(compared):,} lack a price or a reference."
    tables = _worst(breaches, count) if len(breaches) else []
    return [opening, "\n".join(findings(frame)), totals_table(totals(frame)), *tables]


def totals(frame: pd.DataFrame) -> pd.DataFrame:
    """The book's difference in money by cause: the number of ``trades``, and the ``net`` and ``gross`` sums.

    The error of a trade whose cause is the method is divided between its parts.
    """
    rows = frame[frame["error"].notna()]
    split = rows[rows["cause"] == "method"]
    amounts = {name: own["money_error"] for name, own in rows.drop(split.index).groupby("cause")}
    # Rounding, and any part too small to name, goes with the largest part.
    parts = split[["approximation", "convention", "inputs", "unexplained"]].div(split["error"], axis=0)
    small = parts.abs() < 0.005
    small["unexplained"] |= split["matches"]
    largest = parts.abs().rank(axis=1, method="first", ascending=False) == 1
    parts = parts.mask(small) + largest.mul(parts[small].sum(axis=1), axis=0)
    for name, shares in parts.items():
        amounts[name] = pd.concat([amounts.get(name), (shares * split["money_error"]).dropna()])
    found = {
        name: (len(amounts[name]), amounts[name].sum(), amounts[name].abs().sum())
        for name in HEADINGS
        if len(amounts.get(name, ()))
    }
    sums = pd.DataFrame.from_dict(found, orient="index", columns=["trades", "net", "gross"])
    sums.attrs["trades"] = len(rows)
    return sums


def totals_table(found: pd.DataFrame) -> Table:
    columns = {
        "cause": [*(HEADINGS[name] for name in found.index), "all"],
        "trades": [*column(found, "trades", formats.count), ""],
        "net": [formats.money(amount, signed=True) for amount in (*found["net"], found["net"].sum())],
        "gross": [formats.money(amount) for amount in (*found["gross"], found["gross"].sum())],
    }
    split = found["trades"].sum() > found.attrs["trades"]
    legend = "A trade whose cause is the method counts under each part of its error." if split else ""
    return Table("The difference in money, by cause", columns, legend=legend, totals=1)


def findings(frame: pd.DataFrame) -> list[str]:
    """What the trades have in common, those with the most breaches first.

    Each breach is counted in one sentence. So are the trades within the tolerance that share its cause.
    """
    who, frame = frame.attrs["pricer"], frame[frame["error"].notna()]
    explained = frame[frame["matches"] | (frame["cause"] != "none")].query("cause != 'unknown'")
    by_method = (explained["cause"] == "method") | (explained["detail"] == "")
    others, found = explained[~by_method], []
    for method, own in explained[by_method & (explained["method"] != "")].groupby("method", sort=False):
        for _, rows in own.groupby(own["convention"].abs() > own["approximation"].abs()):
            found.append((rows, f"{who} {_follows(str(method), rows)}"))
        if also := (others["matches"] & (others["method"] == method)).sum():
            rows, words = found.pop()
            found.append((rows, f"{words}. It also uses {method} on {also:,} with another cause"))
    for detail, rows in others.groupby("detail", sort=False):
        implied = str(detail).startswith(("a correlation", "correlations", "a volatility", "volatilities"))
        words = f"the prices of {who} imply {detail}" if implied else f"{who} gives {detail}"
        methods = set(rows["method"]) - {""} - set(explained["method"][by_method])
        found.append((rows, f"{words}. It prices them by {listed(sorted(methods))}" if methods else words))
    found.sort(key=lambda pair: (-(pair[0]["cause"] != "none").sum(), -len(pair[0])))
    if rest := [rows for rows, _ in found[MOST_FINDINGS:]]:
        found[MOST_FINDINGS:] = [(pd.concat(rest), "there are rarer causes")]
    if len(unknown := frame[frame["cause"] == "unknown"]):
        found.append((unknown, "no cause was found"))
    return [f"On {_trades(rows)} {words}." for rows, words in found]


def _trades(rows: pd.DataFrame) -> str:
    trades, beyond = counted(len(rows), "trades"), (rows["cause"] != "none").sum()
    if beyond == len(rows):
        return trades
    return (
        f"{trades}, {beyond:,} of them beyond the tolerance," if beyond else f"{trades} within the tolerance"
    )


def _follows(method: str, rows: pd.DataFrame) -> str:
    share = 1 - rows["unexplained"].abs().sum() / rows["error"].abs().sum() if rows["error"].any() else 1
    words = f"is near {method}, which explains {formats.share(share)} of the error"
    if rows["matches"].all():
        words = f"prices by {method}, to within its rounding"
    sums = rows[["approximation", "convention"]].abs().sum()
    if sums["convention"]:
        words += f"; {formats.share(sums.max() / sums.sum())} of its effect is {HEADINGS[sums.idxmax()]}"
    return words


def _worst(breaches: pd.DataFrame, count: int) -> list[Table]:
    rows = breaches.iloc[np.argsort(-breaches["error"].abs().to_numpy(), kind="stable")[:count]]
    named = {
        "trade": column(rows, "trade", str),
        "cause": rows["cause"].tolist(),
        "method": rows["method"].tolist(),
    }
    parts = {"error": sizes(rows, "error", signed=True)}
    for name in ("approximation", "convention", "inputs", "unexplained"):
        if name == "unexplained" or rows[name].any():
            parts[name] = sizes(rows, name, signed=True)
    more = f"The first {len(rows):,} of {len(breaches):,}. `--format csv` lists every trade."
    implied = {
        "correlation": column(rows, "correlation", formats.label),
        "implied": implied_texts(rows, "implied_correlation", "correlation_solutions"),
        "implied volatility, times yours": implied_texts(
            rows, "implied_volatility_scale", "volatility_solutions"
        ),
    }
    legend = (
        "none: no such value gives the quote. several: the nearest is given. any: the price does not tell."
    )
    return [
        Table(
            f"Worst first: {subject(breaches)}",
            named | parts,
            1,
            ("cause", "method"),
            more if len(rows) < len(breaches) else "",
        ),
        Table("What each quote implies by itself", {"trade": named["trade"]} | implied, legend=legend),
    ]


def implied_texts(rows: pd.DataFrame, values: str, solutions: str) -> list[str]:
    forms = {"one": "{:.4f}", "several": "{:.4f}, several", "": formats.MISSING}
    return [
        forms.get(word, word).format(value) for value, word in zip(rows[values], rows[solutions], strict=True)
    ]
