"""Prices under smiles: speed, accuracy, and what the copula costs. Name parts to run only those."""

import functools
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import QuantLib as ql
from scipy import optimize

import pricing
from benchmarks.measure import cpu_seconds, machine, print_table, verdict
from pricing._models.base import Model
from pricing._terms.batch import Batch
from pricing._types import Array
from testbed import coverage, smiles
from testbed.markets import black

SIZES = (3, 4, 6, 8, 10)
STRIKES = (-1.5, 0, 1.5)  # in standard deviations from the forward


def rms(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def rms_and_worst(errors: Any) -> str:
    return f"{rms(errors):.2g} ({np.abs(errors).max():.2g})"


def timed(run: Callable[..., Any], *arguments: Any, **settings: Any) -> tuple[Any, float]:
    start = time.thread_time()
    return run(*arguments, **settings), time.thread_time() - start


def quantlib_copula(
    forwards: Array, svi: list[dict], correlations: Array, strikes: Array
) -> Callable[[], Any]:
    """What prices one-year calls with ``GaussianCopulaSpreadEngine``, whose objects are all built first."""
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    days, built = ql.Actual365Fixed(), []
    no_rate = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days))

    def process(forward: float, p: dict) -> ql.BlackProcess:
        section = ql.SviSmileSection(1.0, forward, [p["a"], p["b"], p["sigma"], p["rho"], p["m"]])
        surface = ql.PiecewiseBlackVarianceSurface(today, [today + 365], [section], days)
        surface.enableExtrapolation()
        spot = ql.QuoteHandle(ql.SimpleQuote(forward))
        return ql.BlackProcess(spot, no_rate, ql.BlackVolTermStructureHandle(surface))

    for pair, correlation in zip(forwards.tolist(), correlations.tolist(), strict=True):
        engine = ql.GaussianCopulaSpreadEngine(*map(process, pair, svi), correlation)
        for strike in strikes.tolist():
            payoff = ql.SpreadBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, strike))
            built.append((ql.BasketOption(payoff, ql.EuropeanExercise(today + 365)), engine))

    def prices() -> Any:
        for option, engine in built:
            option.setPricingEngine(engine)  # or QuantLib would give the price that it has kept
        return np.reshape([option.NPV() for option, _ in built], (len(forwards), -1))

    return prices


def two_assets() -> None:
    """Spreads on the same two SVI smiles, at other forwards and correlations."""
    svi = [
        {"a": 0.04, "b": 0.1, "rho": -0.4, "m": 0.0, "sigma": 0.3},
        {"a": 0.02, "b": 0.08, "rho": -0.3, "m": 0.0, "sigma": 0.25},
    ]
    rng, rows = np.random.default_rng(0), []
    forwards, correlations = rng.uniform([95, 85], [105, 100], (100, 2)), rng.uniform(-0.3, 0.9, 100)
    correlations[0], every_strike = 0.5, np.array([4.0, -20, 0, 8, 30])
    matrices = correlations[:, None, None] * (1 - np.eye(2)) + np.eye(2)
    true = np.array(
        [
            smiles.by_quadrature(f * [1, -1], svi, m, every_strike, 0.02)
            for f, m in zip(forwards, matrices, strict=True)
        ]
    )
    for markets, count in ((100, 5), (100, 1), (1, 5), (1, 1)):
        option, cells = pricing.Option([1, -1], every_strike[:count], 1.0), markets * count
        model = smiles.model_of(forwards[:markets], svi, matrices[:markets])
        peer = quantlib_copula(forwards[:markets], svi, correlations[:markets], every_strike[:count])

        def ours(option: pricing.Option = option, model: pricing.GBM = model) -> Any:
            return pricing.price(option, model, "auto").price

        errors = [np.abs(each() - true[:markets, :count]).max() for each in (ours, peer)]
        seconds = [cpu_seconds(each) / cells for each in (ours, peer)]
        ratio = seconds[1] / seconds[0]
        met = verdict(errors[0] <= 1e-4 and ratio >= 20)
        rows.append(
            [f"{markets} x {count}", 1e6 * seconds[0], errors[0], 1e6 * seconds[1], errors[1], ratio, met]
        )
    header = [
        "Markets x strikes",
        "auto: µs a price",
        "worst error",
        "QuantLib: µs",
        "worst error",
        "Ratio",
        "Target",
    ]
    print_table("Two assets (target: 1e-4, at 20 times the speed)", header, rows)


def uneven_markets(spread: bool) -> Iterator[tuple[pricing.Option, pricing.GBM]]:
    for n in SIZES:
        for seed in range(100, 104):
            yield smiles.uneven(n, seed, moneyness=STRIKES, spread=spread)[:2]


def uneven() -> None:
    """The reference to 1e-4, which is then the true price for the methods."""
    methods = {f"cmm, factors = {count}": ("cmm", {"factors": count}) for count in (1, 2, 3, 4)}
    methods["auto"] = ("auto", {})
    references, rows, gains = [], [], []
    for name, spread in (("baskets", False), ("spreads", True)):
        markets = list(uneven_markets(spread))
        pricing.reference(*markets[0], paths=256)
        true, seconds = zip(
            *(timed(pricing.reference, *each, tolerance=1e-4) for each in markets), strict=True
        )
        references.append([f"{name} of 3 to 10 assets", 1e-4, *reference_row(seconds)])
        prices = np.array([each.price for each in true])
        for label, (method, settings) in methods.items():
            errors = [pricing.price(*each, method, **settings).price for each in markets] - prices
            calls = [functools.partial(pricing.price, *each, method, **settings) for each in markets]
            times = [cpu_seconds(call, budget=1e-3) for call in calls]
            rows.append(
                [
                    name,
                    label,
                    rms_and_worst(errors),
                    1e3 * float(np.median(times)),
                    1e3 * float(np.mean(times)),
                ]
            )
        error, total = rms(errors), sum(times)  # of auto
        sampled = [timed(pricing.price, *each, "mc", paths=2**15) for each in markets]
        plain = (
            sum(cost for _, cost in sampled) * (rms([each.error_estimate for each, _ in sampled]) / 1e-3) ** 2
        )
        conditional = sum(timed(pricing.reference, *each, tolerance=1e-3)[1] for each in markets)
        gains.append(
            [
                name,
                error,
                verdict(error <= 1e-3),
                *(f"{each / total:,.1f}: {verdict(each >= 20 * total)}" for each in (plain, conditional)),
            ]
        )
    print_table("Uneven markets", ["Markets", "Method", "RMS (worst) error", "Median ms", "Mean ms"], rows)
    header = ["Markets", "RMS error", "Target", "Speed over mc", "over the conditional engine"]
    print_table("auto against sampling to 1e-3 (targets: 1e-3, and 20 times as fast)", header, gains)
    for name, n, fixings in (("5 assets x 12 fixings", 5, 12), ("60 assets", 60, 1)):
        large = [smiles.uneven(n, seed, moneyness=STRIKES, fixings=fixings)[:2] for seed in range(100, 105)]
        seconds = [timed(pricing.reference, *each, tolerance=1e-3)[1] for each in large]
        references.append([f"spreads of {name}", 1e-3, *reference_row(seconds)])
    header = ["Markets", "Tolerance", "Median s", "Longest s", "Within 2 s", "Target"]
    print_table("The reference (target: 2 s)", header, references)


def reference_row(seconds: Sequence[float]) -> list[Any]:
    quick = sum(each <= 2 for each in seconds)
    return [float(np.median(seconds)), max(seconds), f"{quick} of {len(seconds)}", verdict(max(seconds) <= 2)]


def estimates() -> None:
    """How often the error of `auto` is within its estimate, where the true price is known well enough."""
    rows = []
    for regime in smiles.REGIMES:
        found = []
        for seed in range(100, 124):
            option, model, _ = smiles.uneven((3, 4, 5, 8)[seed % 4], seed, regime, range(-3, 4), seed % 3 > 0)
            result = pricing.price(option, model, "auto", tolerance=0.02 if regime == "fat smile" else None)
            true = pricing.reference(
                option, model, tolerance=np.median(result.error_estimate) / 10, max_paths=2**17
            )
            known = true.stderr < result.error_estimate / 3
            found += list((np.abs(result.price - true.price) / result.error_estimate)[known])
        rows.append([regime, len(found), f"{np.mean(np.array(found) <= 1):.1%}", float(max(found))])
    print_table("The error estimate of auto", ["Regime", "Cells", "Within it", "Worst error over it"], rows)


def implied_market(model: Model, n: int) -> pricing.GBM:
    """The one-year smiles of a model's assets, joined by the correlations of its log prices."""
    batch, step = Batch.of(pricing.Option(np.ones(n), 0, 1.0), model), 1e-3
    moves = step * (np.eye(n)[:, None] + np.eye(n)).reshape(1, -1, n)
    of_sums = (batch.log_moment(moves) + batch.log_moment(-moves)).real.reshape(n, n) / step**2  # variances
    variances = np.diagonal(of_sums) / 4
    correlation = (of_sums - variances - variances[:, None]) / (2 * np.sqrt(np.outer(variances, variances)))
    rows = []
    for asset, forward in enumerate(batch.forwards[0]):
        moneyness = np.exp(np.sqrt(variances[asset]) * np.linspace(-3, 2.25, 22))
        calls = pricing.price(pricing.Option(np.eye(n)[asset], forward * moneyness, 1.0), model, "ecf").price
        volatilities = [
            optimize.brentq(lambda v, k, call: black(1.0, k, v) - call, 0.01, 3, args=(k, call / forward))
            for k, call in zip(moneyness, calls, strict=True)
        ]
        rows.append({"asset": str(asset), "expiry": 1.0, "moneyness": moneyness, "volatility": volatilities})
    return pricing.GBM(forward=batch.forwards[0], smile=rows, correlation=correlation)


def copula() -> None:
    """The true prices of a model, against those from its smiles alone."""
    rows = []
    for name in ("heston", "variance_gamma"):
        errors: dict[str, list[Any]] = {"vanillas": [], "baskets": [], "spreads": []}
        for seed in range(12):
            n = (2, 3, 5)[seed % 3]
            spread, model = coverage.basket(name, n, seed, STRIKES)
            implied, sizes = implied_market(model, n), np.abs(spread.weights) / 1.8
            stdev = 100 * np.sqrt((sizes * model.volatility) @ model.correlation @ (sizes * model.volatility))
            options = {
                "vanillas": pricing.Option(
                    np.eye(n)[0], 100 * np.exp(model.volatility[0] * np.array(STRIKES)), 1.0
                ),
                "baskets": pricing.Option(sizes, 100 + stdev * np.array(STRIKES), 1.0),
                "spreads": spread,
            }
            for kind, option in options.items():
                true = pricing.reference(option, model, tolerance=2e-3).price
                ways = ({"smile": "atm"}, {"smile": "moneyness"}, {})
                errors[kind].append(
                    [pricing.price(option, implied, "auto", **way).price - true for way in ways]
                )
        for kind, found in errors.items():
            by_way = np.swapaxes(found, 0, 1)
            rows.append([name, kind, *map(rms_and_worst, by_way), f"{by_way[2, :, 1].mean():+.2g}"])
    header = ["Model", "Options", "atm", "moneyness", "smile and copula", "its mean at the money"]
    print_table("RMS (worst) errors against a model's true prices", header, rows)


PARTS = {each.__name__: each for each in (two_assets, uneven, estimates, copula)}


def main(names: Sequence[str]) -> None:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"{', '.join(unknown)}: choose from {', '.join(PARTS)}")
    print(machine("numpy", "numba", "QuantLib"))
    for name in names or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
