"""Fitted smiles in the terminal, from the entries that a study notes of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pricing._for_sweep import Array
from sweep._present.tables.table import Table

Fit = Mapping[str, Any]

WIDTH, HEIGHT = 61, 9  # of a plot, in characters
ROWS = 30


def residuals(fit: Fit) -> Array:
    """Quoted less fitted, in volatility points."""
    return 100 * np.subtract(fit["quoted"], fit["fitted"])


def rms(fit: Fit) -> float:
    return float(np.sqrt(np.mean(residuals(fit) ** 2))) if fit["quoted"] else 0.0


def worst_first(fits: Sequence[Fit], count: int) -> list[Fit]:
    """The fits in their order if there are at most `count`, and else the worst so many."""
    return list(fits) if len(fits) <= count else sorted(fits, key=rms, reverse=True)[:count]


def fit_table(fits: Sequence[Fit], count: int = ROWS) -> Table:
    shown = worst_first(fits, count)

    def of_quotes(text: Any) -> list[str]:
        return [text(fit) if fit["quoted"] else "" for fit in shown]

    columns = {
        "smile": [fit["label"] for fit in shown],
        "ATM": [f"{fit['atm']:.2%}" for fit in shown],
        "quotes": [str(len(fit["quoted"]) or "SVI") for fit in shown],
        "strikes": of_quotes(lambda fit: f"{fit['moneyness'][0]:.0%} to {fit['moneyness'][-1]:.0%}"),
        "RMS": of_quotes(lambda fit: f"{rms(fit):.2f}"),
        "largest": of_quotes(lambda fit: f"{np.abs(residuals(fit)).max():.2f}"),
    }
    legend = "Strikes are shares of the forward. RMS and largest are of the residuals, in volatility points."
    if len(shown) < len(fits):
        legend += f" These are the worst {len(shown)} of {len(fits):,} fits."
    return Table("Smiles", columns, legend=legend)


def plot(fit: Fit) -> str:
    """The quotes as ``o`` on the dotted fit, and below them the residuals."""
    across, quoted = np.log(fit["line_moneyness"]), np.log(fit["moneyness"])
    places = np.interp(quoted, across[[0, -1]], [0, WIDTH - 1]).round().astype(int)
    line = np.interp(np.linspace(across[0], across[-1], WIDTH), across, fit["line"])
    lines = [f"{fit['label']}: quotes (o) and fit (.)" if fit["quoted"] else fit["label"]]
    levels = np.linspace(max(*line, *fit["quoted"]) + 1e-9, min(*line, *fit["quoted"]), HEIGHT)
    lines += _rows(100 * levels, "{:.1f}%", 100 * line, ".", places, 100 * np.array(fit["quoted"]))
    if fit["quoted"]:
        largest = max(np.abs(residuals(fit)).max(), 0.01)
        lines.append("quoted less fitted, in volatility points")
        lines += _rows(
            np.linspace(largest, -largest, 5), "{:+.2f}", np.zeros(WIDTH), "-", places, residuals(fit)
        )
    left, right = (f"{fit['line_moneyness'][end]:.0%}" for end in (0, -1))
    return "\n".join([*lines, " " * 9 + left + "strike / forward".center(WIDTH - len(left + right)) + right])


def _rows(levels: Array, label: str, line: Array, stroke: str, places: Any, marks: Array) -> list[str]:
    cells = np.full((len(levels), WIDTH), " ")
    cells[np.abs(levels[:, None] - line).argmin(axis=0), np.arange(WIDTH)] = stroke
    cells[np.abs(levels[:, None] - marks).argmin(axis=0), places] = "o"
    labels = [label.format(level) if at % 2 == 0 else "" for at, level in enumerate(levels)]
    return [f"{text:>7} |{''.join(row)}".rstrip() for text, row in zip(labels, cells, strict=True)]
