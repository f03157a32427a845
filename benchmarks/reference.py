"""The reference's speed, beside plain NumPy Monte Carlo and QuantLib's Monte Carlo engine.

Name parts on the command line to run only those. ``--released FOLDER`` names an unpacked copy of a
release, whose reference is then timed on the same markets.
"""

import argparse
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import QuantLib as ql

import pricing
from benchmarks.measure import cpu_seconds, machine, print_table, verdict
from pricing._conditional.one_factor import one_factor_batch
from pricing._conditional.series import path_calls, series_basis
from pricing._terms.batch import Batch
from sweep._study.scenarios.batches import Group, Points, scenarios
from sweep._study.study_file.load import load
from testbed.coverage import basket
from testbed.hard_markets import hard_market
from testbed.peers import RATE, QuantLibBook, random_markets
from testbed.published import WITH_JUMPS, contract

Contract = tuple[pricing.Option, pricing.GBM]


def three_factor_spread(n: int) -> Contract:
    """Legs of 100 and 50, volatilities from 0.2 to 0.5, and 11 strikes around the forward."""
    rng = np.random.default_rng(n)
    correlation = random_markets(1, n // 2, n // 2, np.zeros(1), seed=n).correlation[0]
    option = pricing.Option(np.repeat([2 / n, -1 / n], n // 2), np.linspace(25, 75, 11), 1.0)
    return option, pricing.GBM(
        spot=100, volatility=rng.uniform(0.2, 0.5, n), correlation=correlation, rate=0.05
    )


def numpy_cost(option: pricing.Option, model: pricing.GBM, paths: int = 2**16) -> np.ndarray:
    """Variance times time, per strike, of vectorised Monte Carlo in blocks that fit the cache."""
    batch = Batch.of(option, model)
    root, strikes = np.linalg.cholesky(batch.covariance[0]), batch.strikes[0, :, None]
    medians = batch.discount * batch.forwards[0] * np.exp(-np.diag(batch.covariance[0]) / 2)
    rng, block = np.random.default_rng(0), 1024

    def variances() -> np.ndarray:
        sums = np.zeros((2, len(strikes)))
        for _ in range(paths // block):
            underlying = medians @ np.exp(root @ rng.standard_normal((len(root), block)))
            payoffs = np.maximum(underlying - batch.discount * strikes, 0.0)
            sums += payoffs.sum(axis=1), np.einsum("kp,kp->k", payoffs, payoffs)
        return (sums[1] / paths - (sums[0] / paths) ** 2) / paths

    return variances() * cpu_seconds(variances)


def timed(terms: Contract, tolerance: float) -> tuple[pricing.Reference, float]:
    def run() -> pricing.Reference:
        return pricing.reference(*terms, tolerance=tolerance)

    return run(), cpu_seconds(run)


def lognormal_rows() -> list[list[object]]:
    cases: list[tuple[str, Contract, float, float | None]]
    cases = [(f"DPV table {i}", contract(f"deelstra-{i}"), 1e-5, 1.0) for i in range(1, 12)]
    cases += [
        (f"{n} assets", three_factor_spread(n), 1e-4, limit)
        for n, limit in ((10, None), (50, 0.3), (200, 1.0))
    ]
    cases.append(("daily crack, 750 terms", daily_crack(), 1e-4, 5.0))
    rows: list[list[object]] = []
    for name, terms, tolerance, limit in cases:
        result, seconds = timed(terms, tolerance)
        gain = float(np.min(numpy_cost(*terms) / (result.stderr**2 * seconds)))
        met = result.stderr.max() <= tolerance and seconds <= (limit or np.inf) and gain >= 1e4
        errors = [f"{tolerance:.0e}", f"{result.stderr.max():.1e}"]
        rows.append(
            [name, *errors, f"{result.paths.max():,}", seconds, limit or "-", f"{gain:.1e}", verdict(met)]
        )
    return rows


def daily_crack() -> Contract:
    """A 3:2:1 crack spread in dollars a barrel, with each leg averaged over 250 days."""
    days = np.arange(1, 251) / 250
    legs = [pricing.Leg(i, weight, fixing_times=days) for i, weight in enumerate([28, 14, -1])]
    correlation = [[1, 0.8, 0.85], [0.8, 1, 0.9], [0.85, 0.9, 1]]
    model = pricing.GBM(
        forward=[2.5, 2.7, 84], volatility=[0.34, 0.3, 0.36], correlation=correlation, rate=0.04
    )
    return pricing.Option(legs=legs, strike=[12, 18, 24, 30, 36], maturity=1), model


def model_row(name: str, n: int, count: int = 8) -> list[object]:
    """Each market is timed once, with the tables of its mixing variables."""
    pricing.reference(*basket(name, n, count, [0]), paths=256)
    seconds, errors = [], []
    for seed in range(count):
        terms, start = basket(name, n, seed, np.linspace(-1, 1, 5)), time.process_time()
        errors.append(pricing.reference(*terms).stderr.max())
        seconds.append(time.process_time() - start)
    met = max(errors) <= 1e-4 and max(seconds) <= 1
    return [name, n, f"{max(errors):.1e}", float(np.median(seconds)), max(seconds), verdict(met)]


def population(count: int = 512) -> list[Any]:
    """The first markets of the study `population`, as arguments that release 1.0 takes too."""
    study = load(Path(__file__).parents[1] / "configs" / "population.toml")
    markets = Points.of(study.market_axes, {axis.name: slice(0, count) for axis in study.market_axes})
    columns = Points.of(study.column_axes, {axis.name: slice(0, 5) for axis in study.column_axes})
    found = []
    for batch in (group.batch for group in scenarios(study, markets, columns) if isinstance(group, Group)):
        for m in range(len(batch)):
            given = {
                key: getattr(batch.model, key)[m] for key in ("spot", "volatility", "correlation", "rate")
            }
            found.append(((batch.term_weights[m], batch.strikes[m], batch.maturity[m]), "GBM", given))
    return found


_TIMER = """
import pickle, statistics, sys, time, pricing
markets, stopping = pickle.load(sys.stdin.buffer)
terms = []
for option, name, given in markets:
    model = getattr(pricing, name)
    known = {key: value for key, value in given.items() if key in model.specs()}
    terms.append((pricing.Option(*option), model(**known)))
pricing.reference(*terms[0], paths=256)
start = time.process_time()
results = [pricing.reference(*each, **stopping) for each in terms]
seconds = (time.process_time() - start) / len(terms)
stderr = statistics.geometric_mean(r.stderr.max() for r in results)
print(seconds, stderr, sum(r.paths.max() for r in results) / len(terms))
"""


def release_row(label: str, markets: list[Any], released: Path | None, **stopping: float) -> list[object]:
    """Seconds and paths per market, and the typical worst standard error. Each code has three turns."""

    def run(folder: Path) -> list[float]:
        done = subprocess.run(
            [sys.executable, "-c", _TIMER],
            input=pickle.dumps((markets, stopping)),
            cwd=folder,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            stdout=subprocess.PIPE,
            check=True,
        )
        return [float(word) for word in done.stdout.split()]

    folders = [Path(__file__).parents[1], *filter(None, [released])]
    (seconds, stderr, paths), *others = np.min([list(map(run, folders)) for _ in range(3)], axis=0).tolist()
    row: list[object] = [label, f"{stopping.get('tolerance', 0):.0e}", f"{stderr:.1e}", paths, seconds]
    if released is None:
        return [*row, "-", "-"]
    before, its_stderr, _ = others[0]
    return [*row, before / seconds, before * its_stderr**2 / (seconds * stderr**2)]


def arguments_of(option: pricing.Option, model: Any) -> Any:
    """A market as plain arguments, for a process that runs a release."""
    given = {key: value for key in model.specs() if (value := getattr(model, key)) is not None}
    return (option.weights, option.strike, option.maturity), type(model).__name__, given


def release_rows(released: Path | None) -> list[list[object]]:
    rows = [release_row("population", population(), released, tolerance=1e-4)]
    volatile = [arguments_of(*hard_market("volatile", seed)) for seed in range(1000, 1032)]
    rows.append(release_row("volatile", volatile, released, paths=2**14))
    for name in WITH_JUMPS:
        label, market = name.replace("pellegrino-", "Pellegrino table "), arguments_of(*contract(name))
        rows.append(release_row(label, [market], released, tolerance=2e-3))
    return rows


def plain_row(n: int, ours: int, theirs: int) -> list[object]:
    """Both draw antithetic pairs, and a pair counts as two paths."""
    markets = random_markets(1, n - n // 2, n // 2, np.array([20.0]))
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()

    def process(spot: float, volatility: float, dividend: float) -> ql.BlackScholesMertonProcess:
        curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (dividend, RATE)]
        surface = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), volatility, days)
        )
        return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, surface)

    processes = list(map(process, markets.spot[0], markets.volatility[0], markets.dividend[0]))
    array = ql.StochasticProcessArray(processes, markets.correlation[0].tolist())
    book = QuantLibBook(markets, "ChoiBasketEngine")  # for its option; the engine is replaced
    book.engines[0] = ql.MCEuropeanBasketEngine(
        array, "pseudorandom", timeSteps=1, antitheticVariate=True, requiredSamples=theirs // 2, seed=1
    )
    option, model = markets.option(), markets.model()
    peer = theirs / cpu_seconds(book.prices, book.forget)
    rate = ours / cpu_seconds(lambda: pricing.reference(option, model, "plain", paths=ours))
    error = book.options[0].errorEstimate()
    if abs(book.prices()[0, 0] - pricing.reference(option, model).price[0, 0]) > 5 * error:
        raise RuntimeError("QuantLib is not pricing the same option")
    return [n, rate, peer, rate / peer, verdict(rate >= 10 * peer)]


def kernel_row(n: int, count: int) -> list[object]:
    """`count` sums of `n` terms with the same loadings, at 5 strikes."""
    rng, signs, strikes = np.random.default_rng(n), (-1.0) ** np.arange(n), np.linspace(-0.2, 0.2, 5)
    b, x = signs * rng.uniform(0.1, 0.4, n), signs[:, None] * rng.lognormal(0, 0.2, (n, count))
    each = x.T.copy(), np.tile(b, (count, 1)), np.tile(strikes, (count, 1))
    exact = cpu_seconds(lambda: one_factor_batch(*each), budget=0.02)
    series = cpu_seconds(lambda: path_calls(series_basis(signs, b, 0.0), x, strikes), budget=0.02)
    return [n, count, 1e6 * exact, 1e6 * series, exact / series]


PARTS = ("kernels", "lognormal", "models", "release", "plain")


def main(parts: Sequence[str] = PARTS, released: Path | None = None) -> None:
    print(machine("numpy", "numba", "QuantLib"))
    if "kernels" in parts:
        print_table(
            "The two one-factor calls, in microseconds",
            ["Terms", "Sums", "one_factor", "series", "Ratio"],
            [kernel_row(n, count) for n in (3, 20) for count in (1, 1024)],
        )
    if "lognormal" in parts:
        print_table(
            "conditional, lognormal; gain in variance x time over NumPy at the worst strike (target 1e4)",
            ["Case", "Tolerance", "Worst stderr", "Paths", "Seconds", "Target seconds", "Gain", "Targets"],
            lognormal_rows(),
        )
    if "models" in parts:
        print_table(
            "conditional, on 8 random spreads of 5 strikes in each row (target: 1e-4 in 1 s)",
            ["Model", "Assets", "Worst stderr", "Median seconds", "Most seconds", "Target"],
            [model_row(name, n) for name in ("variance_gamma", "nig", "heston") for n in (2, 5)],
        )
    if "release" in parts:
        print_table(
            "conditional, beside a release (target in variance x time: 4 on volatile)",
            ["Case", "Tolerance", "Worst stderr", "Paths", "Seconds", "Gain in time", "In variance x time"],
            release_rows(released),
        )
    if "plain" in parts:
        print_table(
            "plain, in paths a second (target: 10 times QuantLib)",
            ["Assets", "plain", "QuantLib", "Ratio", "Target"],
            [plain_row(3, 2**22, 2**18), plain_row(50, 2**19, 2**14)],
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--released", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    if set(arguments.parts) - set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    main(arguments.parts or PARTS, arguments.released)
