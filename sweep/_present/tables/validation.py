"""The results of `check`, `matches` and `limits`, in words and tables."""

import pandas as pd
import xarray as xr

from store._for_sweep import TELLING, Region, Where, matches
from sweep._present.tables import formats
from sweep._present.tables.ranking import CONTRACTS, column, sizes, subject
from sweep._present.tables.table import Table, Verbatim
from sweep._words import counted, listed


def allowance(frame: pd.DataFrame) -> str:
    """The tolerance with its unit."""
    words = {"price": "", "relative": " of the reference", "bp": " bp of notional", "money": " in money"}
    return f"{frame.attrs['tolerance']:,g}{words[frame.attrs['error_unit']]}"


def judged(frame: pd.DataFrame) -> str:
    """Whose numbers are judged: "vendor", "the delta of vendor"."""
    quantity, pricer = frame.attrs["quantity"], frame.attrs["pricer"]
    return pricer if quantity == "price" else f"the {quantity} of {pricer}"


def verdict(frame: pd.DataFrame) -> tuple[str, str]:
    """One word, and the sentence behind it."""
    attrs, who, within = frame.attrs, judged(frame), allowance(frame)
    counts, total = attrs["verdicts"], counted(sum(attrs["verdicts"].values()), attrs["unit"])
    if counts["fail"]:
        return "FAIL", f"{who} is off by more than {within} in {counts['fail']:,} of {total}."
    gaps = {
        "undecided": counts["undecided"],
        "without a price": counts["no_price"],
        "pending": attrs["counts"]["pending"],
        "skipped as invalid": len(attrs["skipped"]),
    }
    rest = listed([f"{count:,} {words}" for words, count in gaps.items() if count])
    sentence = f"{who} is within {within} in {counts['pass']:,} of {total}"
    if rest:
        sentence += f", with {rest}"
    return "PASS" if attrs["passed"] else "INCOMPLETE", f"{sentence}."


def tally(frame: pd.DataFrame) -> list[Table | str]:
    attrs, unit = frame.attrs, frame.attrs["error_unit"]
    columns = {
        name.replace("_", " "): [formats.count(attrs["verdicts"][name])]
        for name in ("pass", "fail", "undecided", "no_price")
    }
    columns["worst error"] = [formats.error(attrs["largest"], unit)]
    if unit == "money":
        columns["net total"] = [formats.error(attrs["total"], unit, signed=True)]
        columns["gross total"] = [formats.error(attrs["gross"], unit)]
    legend = "undecided: the error is within 3 standard errors of the tolerance, or there is no reference."
    if "tightened" not in attrs:
        legend += " `--tighten` computes a more precise reference for those alone."
    return [Table("", columns, 0, legend=legend if attrs["verdicts"]["undecided"] else "")]


def breaches(frame: pd.DataFrame, count: int) -> list[Table | str]:
    """The first `count` scenarios of each verdict other than a pass."""
    titles = {
        "fail": f"Breaches, worst first: {subject(frame)}",
        "undecided": f"Undecided: {subject(frame)}",
        "no_price": "Without a price",
    }
    tables: list[Table | str] = []
    for name, title in titles.items():
        rows, total = frame[frame["verdict"] == name].iloc[:count], frame.attrs["verdicts"][name]
        if not len(rows):
            continue
        columns = {key: column(rows, key, formats.label) for key in frame.attrs["coordinates"]}
        if "asset_name" in columns:
            columns["asset"] = columns.pop("asset_name")
        keys = len(columns)
        features = [key for key in TELLING if key in rows and key not in columns]
        if name == "no_price":
            columns["status"] = rows["status"].tolist()
        else:
            columns["error"] = sizes(rows, "error", signed=True)
            if name == "undecided":
                columns["stderr"] = sizes(rows, "stderr")
            columns[frame.attrs["quantity"]] = column(rows, "value", formats.label)
            columns["reference"] = column(rows, "reference", formats.label)
            columns |= {key: column(rows, key, formats.feature) for key in features}
        more = (
            f"The first {len(rows):,} of {total:,}. `--format csv` lists more." if len(rows) < total else ""
        )
        tables.append(Table(title, columns, keys, ("status",), more, optional=tuple(features)))
    return tables


def check(frame: pd.DataFrame, count: int, origin: list[str]) -> list[Table | str]:
    return [": ".join(verdict(frame)), *tally(frame), *breaches(frame, count), "\n".join(origin)]


def origin(dataset: xr.Dataset, pricer: str, where: Where) -> list[str]:
    """Which method a pricer's prices come from, if they are quotes."""
    if not Region(dataset).about.get(pricer, {}).get("quoted"):
        return []
    found = matches(dataset, pricer, where=where)
    sentences = [
        f"{CONTRACTS.get(str(kind), 'All contracts')}: {_finding(pricer, rows)}"
        for kind, rows in found.groupby("contract", sort=False)
    ]
    return sentences or [
        f"No method in this store gives most prices of {pricer}. `sweep explain` tries every built-in one."
    ]


def _finding(pricer: str, rows: pd.DataFrame) -> str:
    """What the `matches` of one kind of contract say."""
    top = rows.iloc[0]
    tied = (rows["near"] == top["near"]) & (rows["matched"] == top["matched"])
    names = listed(rows.loc[tied, "pricer"].tolist())
    score = f"{top['near']:,} of {counted(top['quotes'], 'quotes')}"
    if top["exact"] >= top["near"]:
        return (
            f"{pricer} agrees with the reference to within rounding and noise, and so with {names} "
            f"({score}). That does not tell its method."
        )
    if top["matched"] < 0.9 * top["near"]:
        return (
            f"the prices of {pricer} are close to those of {names}, which leaves under 1% of their "
            f"error unexplained, or only their rounding ({score})."
        )
    score = f"{top['matched']:,} of {counted(top['quotes'], 'quotes')}"
    return f"the prices of {pricer} are those of {names}, to within their rounding ({score})."


def limits(frame: pd.DataFrame) -> list[Table | str]:
    attrs, who, within = frame.attrs, judged(frame), allowance(frame)
    if attrs["rule"] is None:
        return [f"No limits can be given for {who} at {within}, since {attrs['reason']}."]
    test = next(frame.iloc[1:].itertuples())
    columns = {
        "half": ["fitted on", "tested on"],
        attrs["unit"]: column(frame, "scenarios", formats.count),
        "inside": list(map(formats.share, frame["covered"] / frame["scenarios"])),
        "breaches inside": column(frame, "breaches", formats.count),
        "worst inside": sizes(frame, "worst"),
    }
    ranges = ", ".join(
        f"{name} {formats.feature(low)}" + (f" to {formats.feature(high)}" if low < high else "")
        for name, (low, high) in attrs["ranges"].items()
    )
    draws = "trades" if attrs["unit"] == "trades" else "markets"
    if attrs["rule"]:
        opening = f"Limits for {who} at {within}:"
    elif attrs["breaches"]:
        breached = counted(attrs["breaches"], attrs["unit"])
        opening = f"{who} is not within {within} in {breached}, which is inside the share that is allowed."
    else:
        opening = f"No limit is needed for {who} at {within}."
    return [
        opening,
        Verbatim(attrs["rule"]),
        Table("", columns),
        f"Of the {test.covered_markets:,} test {draws} inside, {test.breached_markets:,} had a breach. "
        f"With {attrs['confidence']:.0%} confidence, at most {formats.fine_share(attrs['bound'])} of such "
        f"{draws} have one. That holds for {draws} like this store's, which span {ranges}.",
    ]
