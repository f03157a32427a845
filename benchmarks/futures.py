"""A book on futures curves, from its files to a finished store: ``python -m benchmarks.futures [TRADES]``."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pricing
from benchmarks.measure import cpu_seconds, machine, print_table, verdict
from benchmarks.pipeline import command
from testbed.futures import TODAY, curve

SECONDS, MEGABYTES = 180, 1000  # for 10,000 trades on two cores
PRICES = {"wti": 70.0, "brent": 74.0, "gasoil": 92.0}
SHAPE = {"correlation": 0.92, "correlation_decay": 0.06, "volatility_decay": 0.6, "far_volatility_ratio": 0.5}
SHARES = {"average": 0.5, "spread": 0.25, "calendar": 0.1, "strip": 0.1, "strip of spreads": 0.05}


def curves(count: int) -> list[dict[str, Any]]:
    wti, brent, gasoil = PRICES.values()
    return [
        *curve("wti", count, wti),
        *curve("brent", count, brent, 0.34, lead=2, day=28),
        *curve("gasoil", count, gasoil, 0.3, lead=0, day=12),
    ]


def write_book(folder: Path, trades: int) -> dict[str, Any]:
    """Trades on any month of the next 57, or any quarter or calendar year of 2027 to 2030."""
    rng, rows = np.random.default_rng(0), []
    for number, shape in enumerate(rng.choice(list(SHARES), trades, p=list(SHARES.values()))):
        long, short = rng.choice(list(PRICES), 2, replace=False)
        month = np.datetime64(TODAY, "M") + np.timedelta64(rng.integers(2, 58), "M")
        period, strip, expiry = str(month), "", str(month + np.timedelta64(1, "M") + np.timedelta64(4, "D"))
        if shape.startswith("strip"):
            span = f"Q{rng.integers(1, 5)}" if rng.random() < 0.5 else "Cal"
            period, strip, expiry = f"{span}-{rng.integers(27, 31)}", "monthly", ""
        legs = [(long, 1, period)]
        if shape == "calendar":
            legs.append((long, -1, str(month - np.timedelta64(1, "M"))))
        elif "spread" in shape:
            legs.append((short, -1, period))
        forward = 0.9 * sum(weight * PRICES[asset] for asset, weight, _ in legs)
        strike = round(forward + rng.normal(0, 10 if len(legs) == 1 else 3), 2)
        deal = {"trade": f"T{number:05}", "strip": strip, "strike": strike, "expiry": expiry}
        deal["kind"] = rng.choice(["call", "put"])
        for asset, weight, own in legs:
            rows.append(
                deal | {"asset": asset, "weight": weight, "period": own, "roll_days": int(asset == "brent")}
            )
    pd.DataFrame(rows).to_csv(folder / "trades.csv", index=False)
    pd.DataFrame(curves(60)).to_csv(folder / "futures.csv", index=False)
    return {
        "methods": ["auto", "leg_kirk"],
        "book": {"trades": "trades.csv"},
        "base": {"valuation_date": TODAY, "futures": "futures.csv", "rate": 0.04} | SHAPE,
        "reference": {"tolerance": 1e-3},
    }


def unused_contracts() -> None:
    legs = [pricing.Leg("brent", 1, period="Jan-27"), pricing.Leg("wti", -1, period="Jan-27")]
    spread = pricing.Option(legs=legs, strike=4, maturity="2027-01-29", valuation_date=TODAY)
    times = {}
    for count in (6, 60, 600):
        model = pricing.Futures(futures=curves(count), **SHAPE)
        times[count] = cpu_seconds(lambda model=model: pricing.price(spread, model, "leg_kirk"))
    rows = [
        (3 * count, 1e3 * time, time / times[6], verdict(time < 1.2 * times[6]))
        for count, time in times.items()
    ]
    print_table("One spread by leg_kirk", ("contracts in the table", "ms", "ratio", "under 1.2"), rows)


def main(trades: int) -> None:
    print(machine("numpy", "dask", "zarr"))
    unused_contracts()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command(write_book(folder, 50), folder, workers=2)  # compiles whatever is not in the cache
        usage = command(write_book(folder, trades), folder, workers=2)
    met = usage.wall <= SECONDS * trades / 10_000 and max(usage.driver, usage.worker) < MEGABYTES
    row = (f"{trades:,}", usage.wall, usage.cpu, usage.driver, usage.worker, verdict(met))
    header = ("trades", "seconds", "CPU seconds", "driver MB", "worker MB", "3 minutes and 1 GB")
    print_table("auto, leg_kirk and a reference of 1e-3, on two workers", header, [row])


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
