"""Writes the tables of the ready-made study ``book``: ``python -m testbed.example_book``.

Everything is invented. The vendor's quotes come from the public API, with the faults that `book.toml` lists.
"""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import pricing

FOLDER = Path(__file__).parents[1] / "configs"
MONTHS = pd.period_range("2026-06", "2027-10", freq="M")
# The prompt price and volatility, the days from a contract's expiry to its month, and the smile's skew.
CURVES = {"brent": (82.4, 0.31, 32, 0.05), "wti": (78.15, 0.33, 11, 0.06), "diesel": (104.3, 0.34, 1, -0.02)}
DELTAS = {"10P": -1.28, "25P": -0.67, "ATM": 0.0, "25C": 0.67, "10C": 1.28}  # as normal scores
CORRELATION = pd.DataFrame([[1, 0.95, 0.86], [0.95, 1, 0.84], [0.86, 0.84, 1]], list(CURVES), list(CURVES))
QUANTITIES = (50_000, -25_000, 100_000, 30_000, -60_000, 20_000, -40_000)
PUT_FOR_CALL, NEXT_CONTRACT, EXCHANGED, UNQUOTED = "T-07", "T-13", "T-03", "T-18"


def market() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The futures and their smiles."""
    futures, smiles = [], []
    for name, (price, volatility, lead, skew) in CURVES.items():
        for number, month in enumerate(MONTHS):
            expiry = np.busday_offset(np.datetime64(str(month), "D") - lead, 0, roll="backward")
            if expiry < np.datetime64("2026-05-12"):
                continue
            contract = {"commodity": name, "contract": str(month)}
            settle = round(price * (0.9 + 0.1 * np.exp(-number / 12)), 2)
            futures.append(
                contract | {"expiry": expiry, "option_expiry": np.busday_offset(expiry, -3), "price": settle}
            )
            level = volatility * (0.8 + 0.2 * np.exp(-number / 9))
            smiles.append(
                contract
                | {key: round(level * (1 - skew * z + 0.045 * z * z), 4) for key, z in DELTAS.items()}
            )
    return pd.DataFrame(futures), pd.DataFrame(smiles)


def trades() -> list[tuple[str, list[dict], dict]]:
    """Each one's desk, legs and terms."""

    def average(asset: str, period: str, weight: int = 1) -> dict:
        return {"asset": asset, "weight": weight, "period": period} | (
            {"roll_days": 1} if asset == "brent" else {}
        )

    def terms(kind: str, strike: float, period: str) -> dict:
        end = np.datetime64(pd.to_datetime(period, format="%b-%y") + pd.offsets.MonthEnd(0), "D")
        return {"kind": kind, "strike": strike, "maturity": str(np.busday_offset(end, 0, roll="backward"))}

    periods = ("Jul-26", "Sep-26", "Nov-26", "Dec-26", "Feb-27", "Apr-27")
    book = []
    for asset, strikes in {
        "wti": (72, 80, 65, 85, 60, 75),
        "brent": (75, 88, 70, 80, 95, 65),
        "diesel": (105, 95, 115, 100, 90, 110),
    }.items():
        for period, strike in zip(periods, strikes, strict=True):
            kind = "call" if strike > 0.955 * CURVES[asset][0] else "put"
            book.append(("hedging", [average(asset, period)], terms(kind, strike, period)))
    for period, strike in zip(periods * 2, (4, 3, 5, 4, 2, 6, 2, 6, 3, 7, 5, 3), strict=True):
        legs = [average("brent", period), average("wti", period, -1)]
        book.append(("crude", legs, terms("call" if strike > 3 else "put", strike, period)))
    for period, strike in zip(periods, (22, 25, 18, 21, 26, 17), strict=True):
        legs = [average("diesel", period), average("brent", period, -1)]
        book.append(("products", legs, terms("call" if strike > 20 else "put", strike, period)))
    for early, late in (("Jul-26", "Sep-26"), ("Sep-26", "Dec-26"), ("Nov-26", "Feb-27")):
        book.append(("crude", [average("wti", late), average("wti", early, -1)], terms("call", 0, late)))
    for asset, period, kind, strike in (("wti", "Q4-26", "put", 70), ("brent", "H1-27", "call", 85)):
        book.append(
            ("hedging", [average(asset, period)], {"kind": kind, "strike": strike, "strip": "monthly"})
        )
    return book


def quote(name: str, legs: list[dict], terms: dict, futures: pd.DataFrame, smiles: pd.DataFrame) -> float:
    base = tomllib.loads((FOLDER / "book.toml").read_text())["base"]
    correlation = CORRELATION.copy()
    correlation.loc["brent", "diesel"] = correlation.loc["diesel", "brent"] = 0.80
    numbers = {key: base[key] for key in ("correlation_decay", "rate")}
    model = pricing.Futures(futures=futures, smile=smiles, correlation=correlation, **numbers)
    option = pricing.Option(
        legs=[pricing.Leg(**leg, nearby=2 if name == NEXT_CONTRACT else None) for leg in legs],
        **terms | ({"kind": "call"} if name == PUT_FOR_CALL else {}),
        **{key: base[key] for key in ("valuation_date", "holidays")},
    )
    price = pricing.price(option, model, "leg_kirk", smile="atm" if len(legs) > 1 else "moneyness").price
    text = f"{price:.4f}"
    if name == EXCHANGED:
        text = f"{text[:-4]}{text[-3]}{text[-4]}{text[-2:]}"
    return np.nan if name == UNQUOTED else float(text)


def main() -> None:
    futures, smiles = market()
    rows = []
    for number, (desk, legs, terms) in enumerate(trades()):
        name = f"T-{number + 1:02}"
        own = {"quantity": QUANTITIES[number % len(QUANTITIES)], "desk": desk}
        rows.append(
            {"trade": name} | legs[0] | terms | own | {"vendor": quote(name, legs, terms, futures, smiles)}
        )
        rows += [{"trade": name} | leg for leg in legs[1:]]
    order = "trade asset weight period roll_days strip kind strike maturity quantity desk vendor"
    table = pd.DataFrame(rows)[order.split()].convert_dtypes().rename(columns={"maturity": "expiry"})
    for name, content in {"trades": table, "futures": futures, "smiles": smiles}.items():
        content.to_csv(FOLDER / f"book-{name}.csv", index=False)
    CORRELATION.to_csv(FOLDER / "book-correlation.csv")


if __name__ == "__main__":
    main()
