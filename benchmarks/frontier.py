"""Error against time for `auto` and `cmm`: ``python -m benchmarks.frontier [PART...]``.

True prices come from `pricing.reference`. Times are CPU times on one thread.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql
from threadpoolctl import threadpool_limits

import pricing
from benchmarks.measure import cpu_seconds, machine, print_table, verdict
from pricing._reference.run import Run
from pricing._reference.settings import Settings
from pricing._registry import lookup
from pricing._terms.batch import Batch
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.study_file.load import load
from testbed.hard_markets import GROSS, KINDS_AND_LARGE, hard_market
from testbed.peers import QuantLibBook, random_markets

STRIKES = np.array([0.0, 20.0, 40.0])
POPULATION = 1024  # the first draws of that study


def once(run: Callable[[], Any]) -> tuple[Any, float]:
    """The result and the time of one run, for work too slow to repeat."""
    with threadpool_limits(1):
        start = time.thread_time()
        return run(), time.thread_time() - start


def sizes(errors: np.ndarray) -> list[str]:
    return [f"{np.sqrt(np.mean(errors**2)):.1e}", f"{np.abs(errors).max():.1e}"]


def covered(errors: np.ndarray, estimates: np.ndarray, stderr: np.ndarray) -> list[str]:
    """How often the estimate covers the error, without and with three standard errors of the reference."""
    return [f"{np.mean(np.abs(errors) <= estimates + slack * stderr):.1%}" for slack in (0, 3)]


def monte_carlo(processes: list[Any], correlation: Any, numbers: str, paths: int) -> Any:
    array = ql.StochasticProcessArray(processes, correlation)
    return ql.MCEuropeanBasketEngine(array, numbers, timeSteps=1, requiredSamples=paths, seed=1)


def quantlib() -> None:
    """Beside QuantLib's engines, on spreads of 3, 10 and 50 assets."""
    ours: dict[str, dict[str, Any]] = {f"`{name}`": {"method": name} for name in ("le_floch", "cmm", "auto")}
    ours |= {f"`auto`, tolerance {limit:.0e}": {"tolerance": limit} for limit in (1e-2, 1e-4, 1e-5)}
    for n, count in ((3, 16), (10, 8), (50, 4)):
        markets = random_markets(count, (n + 1) // 2, n // 2, STRIKES)
        option, model = markets.option(), markets.model()
        true = pricing.reference(option, model, tolerance=2e-6, max_paths=2**22)
        rows = []
        for label, settings in ours.items():
            run = partial(pricing.price, option, model, **settings)
            rows.append([label, *sizes(run().price - true.price), cpu_seconds(run, budget=0.1)])
        peers: dict[str, tuple[Any, ...]] = {
            "Deng-Li-Zhou": ("DengLiZhouBasketEngine",),
            "Choi, 1,000 nodes at most": ("ChoiBasketEngine", 10.0, 1000),
            "Choi, 20,000 nodes at most": ("ChoiBasketEngine", 10.0, 20_000),
            "Monte Carlo, 32,768 paths": (monte_carlo, "pseudorandom", 2**15),
            "Sobol, 32,768 paths": (monte_carlo, "lowdiscrepancy", 2**15),
        }
        for label, engine in peers.items():
            book = QuantLibBook(markets, *engine)
            prices, seconds = once(book.prices)
            if seconds < 0.1:  # the first call's overhead would show
                seconds = cpu_seconds(book.prices, book.forget, budget=0.1)
            rows.append([f"QuantLib {label}", *sizes(prices - true.price), seconds])
        title = f"{count} spreads of {n} assets; the reference's largest stderr is {true.stderr.max():.0e}"
        table = [[*row[:-1], 1e6 * row[-1] / true.price.size] for row in rows]
        print_table(title, ["method", "RMS error", "worst", "µs per price"], table)


def studies() -> None:
    """On the ready-made studies, beside the best of the other methods."""
    rows, checks = [], []
    for name, region, faster in (("accuracy", {}, 10), ("population", {"sample": slice(POPULATION)}, 40)):
        study = load(name)
        groups = scenarios(study, Points.of(study.market_axes, region), Points.of(study.column_axes, {}))
        batches = [group.batch for group in groups if isinstance(group, Group)]
        settings = Settings(tolerance=1e-4, max_paths=2**20)
        runs = [Run(batch.take([m]), settings).finish() for batch in batches for m in range(len(batch))]
        true, stderr = np.array([run.price for run in runs]), np.array([run.stderr for run in runs])
        seconds = {}
        for label in ("ebs", "hybmm_icub", "le_floch", "cmm", "auto", "choi"):
            method = lookup(label)

            def quote(method: Any = method, batches: list[Batch] = batches) -> list[Any]:
                return [method.quote(batch.replace(), method.configure({})) for batch in batches]

            if label == "choi":
                method.quote(batches[0].take([0]), method.configure({}))
                quotes, seconds[label] = once(quote)
            else:
                quotes, seconds[label] = quote(), cpu_seconds(quote)
            errors = np.concatenate([each.values for each in quotes]) - true
            priced = errors[np.isfinite(errors)]
            cost = [f"{priced.size / true.size:.0%}", 1e6 * seconds[label] / priced.size]
            rows.append([f"`{name}`", f"`{label}`", *sizes(priced), *cost])
            if label == "auto":
                estimates = np.concatenate([each.error_estimate for each in quotes])
                estimated = [
                    *covered(errors, estimates, stderr),
                    np.median(estimates) / np.median(np.abs(errors)),
                ]
        ratio = seconds["choi"] / seconds["auto"]
        checks.append([f"`{name}`", *estimated, ratio, faster, verdict(ratio >= faster)])
    print_table("The studies", ["study", "method", "RMS error", "worst", "priced", "µs per price"], rows)
    header = [
        "study",
        "covered",
        "with the reference's noise",
        "median estimate / error",
        "times faster than choi",
    ]
    print_table("auto on them", [*header, "target", ""], checks)


def hard() -> None:
    """On markets that played no part in choosing the methods' constants."""
    rows = []
    for kind in KINDS_AND_LARGE:
        cells, seconds = [], []
        pricing.price(*hard_market(kind, 0))
        for seed in range(1000, 1008 if kind == "200 assets" else 1032):
            contract = hard_market(kind, seed)
            paths = 2**20 if contract[0].weights.size * contract[0].fixing_times.size <= 20 else 2**17
            true = pricing.reference(*contract, tolerance=3e-5, max_paths=paths)
            found, spent = once(partial(pricing.price, *contract))
            plain = pricing.price(*contract, "cmm").price
            cells.append([plain - true.price, found.price - true.price, found.error_estimate, true.stderr])
            seconds.append(1e3 * spent)
        fixed, errors, estimates, stderr = np.concatenate(cells, axis=1)
        met, times = f"{np.mean(estimates <= 1e-5 * GROSS):.0%}", [float(np.median(seconds)), max(seconds)]
        rows.append([kind, sizes(fixed)[1], *sizes(errors), *covered(errors, estimates, stderr), met, *times])
    header = ["markets", "`cmm` worst", "`auto` RMS", "worst", "covered", "with the reference's noise"]
    print_table("Hard markets", [*header, "tolerance met", "median ms", "most ms"], rows)


def cost() -> None:
    """`cmm` beside `hybmm_icub`, and the deltas beside the price."""
    rows = []
    for n, count in ((3, 200), (10, 100), (20, 50), (50, 10), (200, 2)):
        for strikes in (1, 5, 21):
            markets = random_markets(count, (n + 1) // 2, n // 2, np.linspace(20, 40, strikes))
            run = partial(pricing.price, markets.option(), markets.model())
            peer, cmm, auto = (
                cpu_seconds(partial(run, name), budget=0.03) for name in ("hybmm_icub", "cmm", "auto")
            )
            deltas = cpu_seconds(partial(run, greeks=["delta"]), budget=0.03) / auto
            ratio = [cmm / peer, verdict(cmm <= 10 * peer) if n <= 20 else ""]
            rows.append(
                [n, strikes, 1e6 * cmm / count, *ratio, 1e6 * auto / count, deltas, verdict(deltas <= 4)]
            )
    header = ["assets", "strikes", "cmm, µs", "times hybmm_icub", "at most 10", "auto, µs"]
    print_table("Time per market", [*header, "with deltas, times that", "at most 4"], rows)


PARTS = {part.__name__: part for part in (quantlib, studies, hard, cost)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no part is called {min(unknown)}; choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore", pricing.InputWarning)  # the hard markets are meant to look unlikely
    print(machine("numpy", "numba", "QuantLib"))
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
