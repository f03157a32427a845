"""The tables and figures of docs/results/findings.md: ``python -m benchmarks.findings [FOLDER]``.

The studies run into FOLDER (by default ``build/findings``), and are not run again if they are there.
"""

import functools
import itertools
import sys
import tomllib
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import pricing
import sweep
from benchmarks.measure import cpu_seconds, print_table
from testbed.peers import random_markets

IMAGES = Path(__file__).parent.parent / "docs" / "images"
BANDS = ["to 0.2", "to 0.4", "to 0.7", "to 1", "above 1"]  # of total volatility
SLOW = ["auto", "choi"]
TIMED = ["ext_kirk", "ebs", "le_floch", "cmm"]
RIVALS = ["sob", "sob_weighted", "hybmm_icub"]


def rms(errors: pd.Series) -> float:
    return float(np.sqrt((errors**2).mean()))


def cells(results: xr.Dataset, methods: list[str], *more: str) -> pd.DataFrame:
    """One row per scenario that all the methods price, and a column of errors per method."""
    errors = results.error.sel(pricer=methods).to_dataset("pricer")
    return (
        errors.assign({name: results[name] for name in ("reference_stderr", *more)})
        .to_dataframe()
        .dropna()
        .reset_index()
    )


def wins(rows: pd.DataFrame, first: str, second: str) -> str:
    """How often the first is nearer, among scenarios where the reference can tell."""
    gap = rows[second].abs() - rows[first].abs()
    told = gap.abs() > 3 * rows.reference_stderr
    return f"{(gap[told] > 0).mean():.0%}" if told.any() else "-"


def regimes(accuracy: xr.Dataset) -> None:
    rows = cells(accuracy.sel(case=["one_long", "two_legs"]), RIVALS, "effective_strike")
    rows["strike"] = np.where(rows.effective_strike < 0, "negative", "not negative")
    table = []
    for key in ("n_assets", "volatility", "correlation", "strike"):
        for value, part in rows.groupby(key):
            line = [f"{key} {value}"]
            for _, side in part.groupby("case"):
                line += [f"{rms(side[method]):.1e}" for method in ("sob", "hybmm_icub")] + [
                    wins(side, "sob", "hybmm_icub")
                ]
            table.append([*line, f"{rms(side.sob_weighted):.1e}"])
    header = ["regime", "one long: `sob`", "`hybmm_icub`", "`sob` nearer", "two legs: `sob`", "`hybmm_icub`"]
    print_table("sob against hybmm_icub", [*header, "`sob` nearer", "`sob_weighted`"], table)

    figure, panels = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
    for panel, (case, part) in zip(panels, rows[rows.n_assets > 2].groupby("case"), strict=True):
        for method, style in zip(RIVALS, ("o-", "s--", "^-"), strict=True):
            panel.semilogy(part.groupby("volatility")[method].agg(rms), style, label=method)
        panel.set(title=f"{case}, 3 to 20 assets", xlabel="volatility")
    panels[0].set_ylabel("RMS error")
    panels[0].legend()
    figure.savefig(IMAGES / "findings-regimes.png", dpi=90)


def runtime(results: xr.Dataset) -> None:
    latency = results.latency.median(["draw", "strike"]).to_pandas()
    table = []
    figure, panel = plt.subplots(figsize=(7, 4.2), layout="constrained")
    for method in ("sob", "hybmm_icub", "ebs", "sln", "carmona_durrleman", "choi"):
        times = latency.loc[method].dropna()
        slopes = [
            np.polyfit(np.log(part.index), np.log(part), 1)[0] for part in (times.loc[50:], times.loc[200:])
        ]
        table.append(
            [f"`{method}`", *(1e6 * times[n] for n in (2, 10, 50, 200, 500)), *(f"{s:.1f}" for s in slopes)]
        )
        panel.loglog(times, "o-", label=method)
    header = ["microseconds", "2 assets", "10", "50", "200", "500", "exponent, 50-500", "200-500"]
    print_table("Latency against size", header, table)
    panel.set(xlabel="assets", ylabel="seconds for one option")
    panel.legend()
    figure.savefig(IMAGES / "findings-runtime.png", dpi=90)


def four_cases(population: xr.Dataset) -> None:
    rows = cells(population, ["sln", "hybmm_icub"], "skewness", "forward")
    calm = (rows.correlation < 0.8) & (rows.volatility < 0.25)
    table = []
    for number, (skew, value) in enumerate([(1, 1), (1, -1), (-1, -1), (-1, 1)], start=1):
        part = rows[(skew * rows.skewness > 0) & (value * rows.forward > 0)]
        name = f"{number}: skewness {'+' if skew > 0 else '-'}, value {'+' if value > 0 else '-'}"
        errors = [f"{rms(part[method]):.3f}" for method in ("sln", "hybmm_icub")]
        shares = [wins(some, "sln", "hybmm_icub") for some in (part, part[calm[part.index]])]
        table.append([name, "`sln`" if skew == value else "`hybmm_icub`", f"{len(part):,}", *errors, *shares])
    header = ["case", "rule picks", "scenarios", "RMS `sln`", "RMS `hybmm_icub`", "`sln` nearer", "when calm"]
    print_table("The four-case rule", header, table)
    picked = rows.sln.where((rows.skewness * rows.forward > 0) & calm, rows.hybmm_icub)
    print(f"\nRMS error: by the rule {rms(picked):.4f}, hybmm_icub throughout {rms(rows.hybmm_icub):.4f}")


def pellegrino(population: xr.Dataset) -> None:
    methods = population.pricer.values.tolist()
    rows = cells(population, methods, "effective_strike")
    plain = rows[rows.effective_strike >= 0]
    times = population.seconds.mean(population.reference.dims).to_series()
    table = [
        [
            f"`{method}`",
            *(f"{x:.1e}" for x in (rms(rows[method]), rows[method].abs().median(), rows[method].abs().max())),
        ]
        + [
            wins(rows, "ebs", method),
            f"{rms(plain[method]):.1e}",
            wins(plain, "ebs", method),
            1e6 * times[method],
        ]
        for method in sorted(methods, key=lambda method: rms(rows[method]))
    ]
    header = [
        "method",
        "RMS",
        "median",
        "worst seen",
        "`ebs` nearer",
        "K >= 0: RMS",
        "`ebs` nearer",
        "microseconds",
    ]
    print_table(f"ebs against the rest, on {len(rows):,} scenarios", header, table)
    figure, panel = plt.subplots(figsize=(7, 4), layout="constrained")
    for method in methods:
        panel.ecdf(np.maximum(rows[method].abs(), 1e-5), label=method, compress=True)
    panel.set(xscale="log", xlim=(1e-4, 3), xlabel="absolute error", ylabel="share of scenarios within it")
    panel.legend(fontsize="small")
    figure.savefig(IMAGES / "findings-population.png", dpi=90)


def worst_cases(folder: Path) -> None:
    """One box of three assets, as a grid of equal parameters, a sample and a search; then wider spreads."""
    study = tomllib.loads((IMAGES.parent.parent / "configs" / "worst-case.toml").read_text())
    ranges = {key: span for key, span in study.pop("search").items() if key != "evaluations"}
    even = {"volatility": (0.1, 0.6), "correlation": (0, 0.9), "strike": (0, 40)}
    grid = {key: {"start": low, "stop": high, "num": 11} for key, (low, high) in even.items()}
    studies = {
        "even": study | {"grid": grid},
        "drawn": study | {"sample": ranges | {"n": 4096}},
        "worst-case": "worst-case",
        "uneven": "uneven",
    }
    errors = [
        abs(sweep.run(each, folder / f"{name}.zarr").error).to_dataset("pricer").to_dataframe()
        for name, each in studies.items()
    ]
    on_grid, drawn, found, wider = errors
    table = [
        [
            f"`{method}`",
            *(
                f"{figure:.2g}" if figure < 1 else f"{figure:.2f}"
                for figure in (
                    on_grid[method].max(),
                    rms(drawn[method]),
                    drawn[method].max(),
                    found[method].max(),
                    rms(wider[method]),
                    wider[method].max(),
                )
            ),
        ]
        for method in sorted(study["methods"], key=lambda method: found[method].max())
    ]
    header = ["method", "even grid: worst", "draws: RMS", "worst", "search: worst", "`uneven`: RMS", "worst"]
    print_table("Worst cases", header, table)
    print(f"\n`auto` on `uneven`: RMS {rms(wider.auto):.2g}, worst {wider.auto.max():.2g}")


def leg_kirk(results: xr.Dataset) -> None:
    rows = results[["rel_error", "reference"]].to_dataframe().reset_index()
    rows["at_the_money"] = rows.trade.str.endswith("-A")
    table = []
    for structure, part in rows.groupby("structure", sort=False):
        errors = part.pivot(
            index=["at_the_money", "trade", "volatility_decay"], columns="pricer", values="rel_error"
        )
        spans = (errors.leg_kirk.loc[side] for side in (True, False))
        worst = (f"{errors[method].abs().max():.2%}".replace("nan%", "-") for method in ("hybmm_icub", "sln"))
        table.append([structure, *(f"{span.min():+.2%} to {span.max():+.2%}" for span in spans), *worst])
    header = [
        "structure",
        "`leg_kirk`, at the money",
        "out of the money",
        "`hybmm_icub`, worst",
        "`sln`, worst",
    ]
    print_table("Where leg_kirk holds", header, table)


def conventions(results: xr.Dataset) -> None:
    """Each convention's own error, and each formula's distance from that convention's exact price."""

    def size(errors: xr.DataArray) -> str:
        found = errors.to_series().dropna()
        return f"{rms(found):.2g} ({found.abs().max():.2g})" if len(found) else "-"

    sides = [(results.sel(case=case), name) for case in ("basket", "spread") for name in ("atm", "moneyness")]
    table = [["the convention", *(size(part.error.sel(pricer=f"auto_{name}")) for part, name in sides)]]
    for method in ("ext_kirk", "ebs", "sln", "hybmm_icub"):
        pairs = (part.price.sel(pricer=[f"auto_{name}", f"{method}_{name}"]) for part, name in sides)
        table.append([f"`{method}` on it", *(size(pair.diff("pricer")) for pair in pairs)])
    header = ["error of", "baskets: `atm`", "`moneyness`", "spreads: `atm`", "`moneyness`"]
    print_table("Smile conventions", header, table)
    for method in ("cmm", "auto"):
        print(method, *(size(results.error.sel(pricer=method, case=case)) for case in ("basket", "spread")))


def one_draw() -> dict[str, Any]:
    """The study `cluster` with its first draw alone."""
    study = tomllib.loads((IMAGES.parent.parent / "configs" / "cluster.toml").read_text())
    study["grid"]["draw"] = [0]
    return study


def best_by_size(draw: xr.Dataset) -> None:
    """The method of least RMS error, among those that price every scenario of a size and a volatility."""
    rows = draw.error.to_dataset("pricer").assign(draw[["reference_stderr", "total_volatility"]])
    rows = rows.to_dataframe().reset_index()
    bands = pd.cut(rows.total_volatility, [0, 0.2, 0.4, 0.7, 1, np.inf], labels=BANDS)
    fast = [method for method in draw.pricer.values if method not in SLOW]

    def best(part: pd.DataFrame, methods: list[str]) -> str:
        errors = part[methods].dropna(axis=1).agg(rms)
        noise = 2 * rms(part.reference_stderr) + 1e-9
        if len(unresolved := errors.index[errors < noise]):
            return f"{', '.join(f'`{method}`' for method in unresolved)} <{noise:.0e}"
        return f"`{errors.idxmin()}` {errors.min():.0e}"

    for title, methods in (("The best fast method", fast), ("The better of auto and choi", SLOW)):
        table = [
            [n_assets, *(best(part, methods) for _, part in size.groupby(bands, observed=False))]
            for n_assets, size in rows.groupby("n_assets")
        ]
        print_table(title, ["assets", *BANDS], table)
    by_band = []
    for method in (*TIMED, *SLOW, "reference_stderr"):
        parts = [part.dropna() for _, part in rows[method].groupby(bands, observed=False)]
        by_band.append([f"`{method}`", *(f"{rms(part):.1e} ({part.abs().max():.2g})" for part in parts)])
    print_table("RMS error (and worst) over all sizes", ["method", *BANDS], by_band)
    imprecise = float((draw.reference_status == pricing.Status.IMPRECISE).mean())
    print(f"\n{len(rows):,} scenarios, {imprecise:.0%} with an imprecise reference")


def times_by_size() -> None:
    """The fast methods, on batches of spreads with one strike and with many."""
    table = []
    for n_assets, n_strikes in itertools.product((3, 10, 50, 200), (1, 21)):
        strikes = np.linspace(20, 40, n_strikes)
        markets = random_markets(6000 // n_assets, (n_assets + 1) // 2, n_assets // 2, strikes)
        run = functools.partial(pricing.price, markets.option(), markets.model())
        seconds = [cpu_seconds(functools.partial(run, method), budget=0.02) for method in TIMED]
        table.append(
            [n_assets, n_strikes, *(1e6 * each / (6000 // n_assets * n_strikes) for each in seconds)]
        )
    print_table("Microseconds a price", ["assets", "strikes", *(f"`{method}`" for method in TIMED)], table)


def main() -> None:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/findings")
    accuracy, timed, population = (
        sweep.run(name, folder / f"{name}.zarr", workers=1 if name == "runtime" else None).load()
        for name in ("accuracy", "runtime", "population")
    )
    best_by_size(sweep.run(one_draw(), folder / "cluster.zarr").load())
    times_by_size()
    worst_cases(folder)
    regimes(accuracy)
    runtime(timed)
    four_cases(population)
    pellegrino(population)
    conventions(sweep.run("smile", folder / "smile.zarr").load())
    leg_kirk(sweep.run("futures", folder / "futures.zarr").load())


if __name__ == "__main__":
    main()
