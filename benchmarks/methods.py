"""The methods' speed beside QuantLib and PyFENG: ``python -m benchmarks.methods [PART ...]``.

Every library starts from objects that are already built: our option and model, QuantLib's engines and
options, PyFENG's models. All the work from there to the prices is counted, that per market too. A peer
prices as many of the same markets as it can in a moment. The exit code is 1 if prices disagree.
"""

import dataclasses
import re
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pricing
from benchmarks.measure import cpu_seconds, machine, print_table, verdict
from pricing._registry import lookup
from testbed.peers import MATURITY, Markets, QuantLibBook, pyfeng_book, random_markets

SPREAD_STRIKES, BASKET_STRIKES = np.linspace(0, 40, 21), np.linspace(80, 120, 21)
TIMES = ["peer, µs", "times faster", "target", ""]
HEADER = [
    "method",
    "assets",
    "peer",
    "21 strikes: ours, µs",
    *TIMES,
    "1 strike: ours, µs",
    *TIMES,
    "largest gap",
]


def spreads(n_assets: int, count: int = 1000) -> Markets:
    """Half the assets are short, rounded up."""
    return random_markets(count, n_assets // 2, n_assets - n_assets // 2, SPREAD_STRIKES)


def one_strike(markets: Markets) -> Markets:
    """Each market with one of its strikes, as in a book of trades."""
    rows = np.arange(len(markets.strikes))
    return dataclasses.replace(markets, strikes=markets.strikes[rows, rows % markets.strikes.shape[1], None])


def ours(markets: Markets, method: str, **settings: Any) -> tuple[float, np.ndarray]:
    """Microseconds per price, and the prices."""
    run = partial(pricing.price, markets.option(), markets.model(), method, **settings)
    return 1e6 * cpu_seconds(run) / markets.strikes.size, run().price


def quantlib(markets: Markets, engine: str, *arguments: float) -> tuple[str, float, np.ndarray]:
    book = QuantLibBook(markets, engine, *arguments)
    return "QuantLib", 1e6 * cpu_seconds(book.prices, book.forget) / markets.strikes.size, book.prices()


def pyfeng(markets: Markets, name: str) -> tuple[str, float, np.ndarray]:
    run = pyfeng_book(markets, name)
    return "PyFENG", 1e6 * cpu_seconds(run) / markets.strikes.size, run()


def compare(
    method: str, markets: Markets, peer: tuple, target: int | None, within: float = 1e-9, **settings: Any
) -> list:
    """Both times and their ratio, if the prices agree. `within` is infinite for a different formula."""
    name, theirs, expected = peer
    time, prices = ours(markets, method, **settings)
    prices = prices[: len(expected)]
    floored = (expected == 0) & (prices < 0)  # QuantLib raises a negative approximation to zero
    gap = np.abs(prices - expected)[~floored].max()
    if not gap <= within:
        sys.exit(f"{method} differs from {name} by {gap:.2g} on {markets.spot.shape[1]} assets")
    ratio = theirs / time
    judged = ["", ""] if target is None else [target, verdict(ratio >= target)]
    return [method, markets.spot.shape[1], name, time, theirs, ratio, *judged, f"{gap:.0e}"]


def beside(
    method: str,
    markets: Markets,
    peer: Callable[[Markets], tuple],
    targets: tuple[int | None, int | None],
    within: float = 1e-9,
    **settings: Any,
) -> list:
    """A row under `HEADER`: the times with all of a market's strikes, then with one."""
    many, one = (
        compare(method, each, peer(each), target, within, **settings)
        for each, target in zip((markets, one_strike(markets)), targets, strict=True)
    )
    return [*many[:-1], *one[3:-1], max(many[-1], one[-1], key=float)]


def throughput() -> None:
    def engine(name: str, sample: int) -> Callable[[Markets], tuple]:
        return lambda markets: quantlib(markets.head(sample), name)

    def model(name: str) -> Callable[[Markets], tuple]:
        return lambda markets: pyfeng(markets.head(100), name)

    rows, two = [], spreads(2)
    for n, count, sample in ((3, 1000, 200), (10, 1000, 100), (50, 1000, 30), (200, 100, 2)):
        rows.append(
            beside("sob_weighted", spreads(n, count), engine("DengLiZhouBasketEngine", sample), (20, 15))
        )
    for n in (3, 10):  # QuantLib has Bjerksund and Stensland's formula for two assets only
        rows.append(beside("ebs", spreads(n), engine("DengLiZhouBasketEngine", 100), (None, 15), np.inf))
        rows[-1][2] += ", Deng-Li-Zhou"
    rows += [
        beside("ebs", two, engine("BjerksundStenslandSpreadEngine", 200), (100, 15)),
        beside("ebs", two, model("BsmSpreadBjerksund2014"), (10, None)),
        beside("ext_kirk", two, engine("KirkEngine", 200), (100, None)),
        beside("ext_kirk", two, model("BsmSpreadKirk"), (10, None)),
        beside("lo", two, engine("OperatorSplittingSpreadEngine", 200), (None, None)),
    ]
    for method, name in (("levy", "BsmBasketLevy1992"), ("ju", "BsmBasketJu2002")):
        rows += [
            beside(method, random_markets(1000, n, 0, BASKET_STRIKES), model(name), (10, None))
            for n in (4, 50)
        ]
    print_table("Time per price, on 1,000 markets (100 at 200 assets)", HEADER, rows)


def choi() -> None:
    # QuantLib's nodes on a spread of more than four assets can number millions, so those are plain baskets.
    def peer(markets: Markets) -> tuple:
        return quantlib(markets, "ChoiBasketEngine", 10.0)

    rows = []
    for n in range(2, 8):
        markets = spreads(n, 20 if n < 4 else 5) if n < 5 else random_markets(2, n, 0, BASKET_STRIKES)
        rows.append(beside("choi", markets, peer, (10, None), 1e-7, lam=10, control=False, max_nodes=10**6))
    print_table("Choi's method with the same nodes (lambda 10), and so the same prices", HEADER, rows)


def quadrature() -> None:
    markets = spreads(3)
    hybrid, boundary = ours(markets, "hybmm_icub")[0], ours(markets, "sob")[0]
    row = [hybrid, boundary, hybrid / boundary, 10, verdict(hybrid <= 10 * boundary)]
    print_table(
        "hybmm_icub beside sob, 3 assets", ["hybmm_icub, µs", "sob, µs", "times slower", "limit", ""], [row]
    )


def alone(method: str, n_assets: int, engine: str) -> list[list]:
    markets, repeats = spreads(n_assets, 1), range(200)
    weights, model = (
        markets.weights[0].tolist(),
        Markets(*(value[0] for value in vars(markets).values())).model(),
    )
    option = pricing.Option(weights, 20.0, MATURITY)
    book = QuantLibBook(markets, engine)
    theirs = book.option(0, weights, 20.0)
    if not abs(pricing.price(option, model, method).price - theirs.NPV()) <= 1e-9:
        sys.exit(f"{method} differs from QuantLib on one option")
    cases = {
        "a new option each time": (
            lambda: [pricing.price(pricing.Option(weights, 20.0, MATURITY), model, method) for _ in repeats],
            lambda: [book.option(0, weights, 20.0).NPV() for _ in repeats],
        ),
        "the same option again": (
            lambda: [pricing.price(option, model, method) for _ in repeats],
            lambda: [(theirs.recalculate(), theirs.NPV()) for _ in repeats],
        ),
    }
    times = {case: [1e6 * cpu_seconds(run) / len(repeats) for run in runs] for case, runs in cases.items()}
    return [[method, n_assets, case, a, b, a / b, 3, verdict(a <= 3 * b)] for case, (a, b) in times.items()]


def latency() -> None:
    rows = alone("sob", 3, "DengLiZhouBasketEngine") + alone("ebs", 2, "BjerksundStenslandSpreadEngine")
    header = ["method", "assets", "priced", "ours, µs", "QuantLib, µs", "times slower", "limit", ""]
    print_table("One option through pricing.price, on a model or engine built once", header, rows)


def growth() -> None:
    sizes, rows = {50: 24, 100: 8, 200: 3, 500: 1}, []  # enough markets that the call itself hardly counts
    kinds = [
        [spreads(n, count) for n, count in sizes.items()],
        [random_markets(count, n, 0, BASKET_STRIKES) for n, count in sizes.items()],
    ]
    for method in pricing.METHODS:
        # A method runs on the spreads if it takes them at every size, and else on the plain baskets.
        settings = {"paths": 4096} if method == "mc" else {}
        for series in kinds:
            largest = series[-1].head(1)
            if np.isfinite(pricing.price(largest.option(), largest.model(), method, **settings).price).any():
                break
        else:
            rows.append([method, *["-"] * (len(sizes) + 2), "no price at 500"])
            continue
        times = [ours(markets, method, **settings)[0] for markets in series]
        exponent = float(np.polyfit(np.log(list(sizes)), np.log(times), 1)[0])
        stated = max(map(int, re.findall(r"N\^(\d)", lookup(method).complexity)), default=1)
        rows.append([method, *times, exponent, stated, verdict(exponent <= stated)])
    header = ["method", *(f"{n}, µs" for n in sizes), "exponent", "stated", ""]
    print_table("Time per price against the number of assets, with 21 strikes", header, rows)


PARTS = {part.__name__: part for part in (throughput, choi, quadrature, latency, growth)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no part is called {min(unknown)}; choose from {', '.join(PARTS)}")
    print(machine("numpy", "numba", "QuantLib", "pyfeng"))
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
