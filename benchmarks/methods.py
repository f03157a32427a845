"""The methods' speed beside QuantLib and PyFENG: ``python -m benchmarks.methods [PART ...]``.

Every library starts from objects that are already built: our option and model, QuantLib's engines and
options, PyFENG's models. All the work from there to the prices is counted, that per market too. A peer
prices as many of the same markets as it can in a moment. The exit code is 1 if prices disagree.
"""

import re
import sys
from functools import partial
from typing import Any

import numpy as np

import pricing
from benchmarks.measure import cpu_seconds, machine, print_table, verdict
from benchmarks.peers import MATURITY, Markets, QuantLibBook, pyfeng_book, random_markets
from pricing._registry import lookup

SPREAD_STRIKES, BASKET_STRIKES = np.linspace(0, 40, 21), np.linspace(80, 120, 21)
HEADER = ["method", "assets", "peer", "ours, µs", "peer, µs", "times faster", "target", "", "largest gap"]


def spreads(n_assets: int, count: int = 1000) -> Markets:
    """Half the assets are short, rounded up."""
    return random_markets(count, n_assets // 2, n_assets - n_assets // 2, SPREAD_STRIKES)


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
    method: str, markets: Markets, peer: tuple, target: int, within: float = 1e-9, **settings: Any
) -> list:
    name, theirs, expected = peer
    time, prices = ours(markets, method, **settings)
    prices = prices[: len(expected)]
    floored = (expected == 0) & (prices < 0)  # QuantLib raises a negative approximation to zero
    gap = np.abs(prices - expected)[~floored].max()
    if not gap <= within:
        sys.exit(f"{method} differs from {name} by {gap:.2g} on {markets.spot.shape[1]} assets")
    ratio = theirs / time
    return [
        method,
        markets.spot.shape[1],
        name,
        time,
        theirs,
        ratio,
        target,
        verdict(ratio >= target),
        f"{gap:.0e}",
    ]


def throughput() -> None:
    rows = []
    for n, count, sample in ((3, 1000, 200), (10, 1000, 100), (50, 1000, 30), (200, 100, 2)):
        markets = spreads(n, count)
        rows.append(
            compare("sob_weighted", markets, quantlib(markets.head(sample), "DengLiZhouBasketEngine"), 20)
        )
    markets = spreads(2)
    for method, engine, model in (
        ("ebs", "BjerksundStenslandSpreadEngine", "BsmSpreadBjerksund2014"),
        ("ext_kirk", "KirkEngine", "BsmSpreadKirk"),
    ):
        rows.append(compare(method, markets, quantlib(markets.head(200), engine), 100))
        rows.append(compare(method, markets, pyfeng(markets, model), 10))
    for method, model in (("levy", "BsmBasketLevy1992"), ("ju", "BsmBasketJu2002")):
        for n in (4, 50):
            markets = random_markets(1000, n, 0, BASKET_STRIKES)
            rows.append(compare(method, markets, pyfeng(markets.head(100), model), 10))
    print_table("Time per price, on 1,000 markets (100 at 200 assets) x 21 strikes", HEADER, rows)


def choi() -> None:
    # QuantLib's nodes on a spread of more than four assets can number millions, so those are plain baskets.
    rows = []
    for n in range(2, 8):
        markets = spreads(n, 20 if n < 4 else 5) if n < 5 else random_markets(2, n, 0, BASKET_STRIKES)
        peer = quantlib(markets, "ChoiBasketEngine", 10.0)
        rows.append(compare("choi", markets, peer, 10, 1e-7, lam=10, control=False, max_nodes=10**6))
    print_table(
        "Choi's method at equal accuracy: the same nodes (lambda 10), so the same prices", HEADER, rows
    )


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
