"""The reference against its speed targets, plain NumPy Monte Carlo and QuantLib's Monte Carlo engine."""

import numpy as np
import QuantLib as ql

import pricing
from benchmarks.measure import cpu_seconds, machine, print_table, verdict
from benchmarks.peers import RATE, QuantLibBook, random_markets
from pricing._batch import Batch
from tests.published import WITH_JUMPS, contract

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
    cases = [(f"DPV table {i}", contract(f"deelstra-{i}"), 1e-5, 1.0) for i in range(1, 12)]
    cases += [
        (f"{n} assets", three_factor_spread(n), 1e-4, limit)
        for n, limit in ((10, None), (50, 0.3), (200, 1.0))
    ]
    rows = []
    for name, terms, tolerance, limit in cases:
        result, seconds = timed(terms, tolerance)
        gain = float(np.min(numpy_cost(*terms) / (result.stderr**2 * seconds)))
        met = result.stderr.max() <= tolerance and seconds <= (limit or np.inf) and gain >= 1e4
        errors = [f"{tolerance:.0e}", f"{result.stderr.max():.1e}"]
        rows.append(
            [name, *errors, f"{result.paths.max():,}", seconds, limit or "-", f"{gain:.1e}", verdict(met)]
        )
    return rows


def jump_rows() -> list[list[object]]:
    rows = []
    for name in WITH_JUMPS:
        result, seconds = timed(contract(name), 2e-3)
        met = result.stderr.max() <= 2e-3 and seconds <= 10
        label = name.replace("pellegrino-", "Pellegrino table ")
        rows.append([label, f"{result.stderr.max():.1e}", f"{result.paths.max():,}", seconds, verdict(met)])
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


def main() -> None:
    print(machine("numpy", "numba", "QuantLib"))
    print_table(
        "conditional, lognormal; the gain is in variance x time over NumPy at the worst strike (target 1e4)",
        ["Case", "Tolerance", "Worst stderr", "Paths", "Seconds", "Target seconds", "Gain", "Targets"],
        lognormal_rows(),
    )
    print_table(
        "conditional, with jumps (target: 2e-3 in 10 s)",
        ["Case", "Worst stderr", "Paths", "Seconds", "Target"],
        jump_rows(),
    )
    print_table(
        "plain, in paths a second (target: 10 times QuantLib)",
        ["Assets", "plain", "QuantLib", "Ratio", "Target"],
        [plain_row(3, 2**22, 2**18), plain_row(50, 2**19, 2**14)],
    )


if __name__ == "__main__":
    main()
