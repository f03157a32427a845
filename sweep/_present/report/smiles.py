"""The section of a report that shows each smile's quotes, fit and residuals."""

from typing import Any

import numpy as np

from store._for_sweep import Region
from sweep._present.report import markup
from sweep._present.tables.smiles import Fit, fit_table, residuals, worst_first

PANELS = 48
LEFT, RIGHT = 44, 292  # of a panel's plots, in pixels
SMILE, RESIDUALS = (130, 26), (186, 146)  # their bottoms and tops
FIT, QUOTE, FAINT = "#4e79a7", "#e15759", "#9aa3ad"


def smiles_section(region: Region) -> str:
    """Empty if the study has no table of smiles."""
    if not (fits := region.recorded("smiles")):
        return ""
    shown = worst_first(fits, PANELS)
    legend = (
        "Implied volatility by strike / forward. Red dots are quotes, and the blue line the fit that every "
        "price uses. Below each are its residuals: quoted less fitted, in volatility points."
    )
    if len(shown) < len(fits):
        legend += f" These are the worst {len(shown)} of {len(fits):,} fits."
    return (
        f'<div class="smiles">{"".join(map(_panel, shown))}</div>'
        + markup.note(legend)
        + markup.folded("The fits in figures", markup.table(fit_table(fits, len(fits))))
    )


def _panel(fit: Fit) -> str:
    ends = fit["line_moneyness"][0], fit["line_moneyness"][-1]
    low, high = min(*fit["line"], *fit["quoted"]) - 1e-3, max(*fit["line"], *fit["quoted"]) + 1e-3

    def across(moneyness: Any) -> Any:
        return np.interp(np.log(moneyness), np.log(ends), (LEFT, RIGHT))

    line = zip(
        across(fit["line_moneyness"]), np.interp(np.array(fit["line"]), (low, high), SMILE), strict=True
    )
    parts = [
        _text(LEFT, 14, markup.text(fit["label"], 44), "start"),
        _text(LEFT - 4, SMILE[1] + 8, f"{high:.1%}"),
        _text(LEFT - 4, SMILE[0], f"{low:.1%}"),
        _text(LEFT, 202, f"{ends[0]:.0%}", "start"),
        _text(RIGHT, 202, f"{ends[1]:.0%}"),
        f'<path d="M{LEFT} {SMILE[1]}V{SMILE[0]}H{RIGHT}" fill="none" stroke="{FAINT}"/>',
        f'<polyline points="{" ".join(f"{x:.1f},{y:.1f}" for x, y in line)}" fill="none" stroke="{FIT}"/>',
    ]
    if fit["quoted"]:
        largest, zero = max(np.abs(residuals(fit)).max(), 0.01), sum(RESIDUALS) / 2
        heights = np.interp(np.array(fit["quoted"]), (low, high), SMILE)
        tips = np.interp(residuals(fit), (-largest, largest), RESIDUALS)
        places = across(fit["moneyness"])
        bars = "".join(f"M{x:.1f} {zero}V{y:.1f}" for x, y in zip(places, tips, strict=True))
        dots = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in zip(places, heights, strict=True))
        parts += [
            f'<path d="{dots}" stroke="{QUOTE}" stroke-width="4" stroke-linecap="round"/>',
            f'<path d="M{LEFT} {zero}H{RIGHT}" stroke="{FAINT}"/><path d="{bars}" stroke="{QUOTE}"/>',
            _text(LEFT - 4, RESIDUALS[1] + 8, f"+{largest:.2f}"),
            _text(LEFT - 4, RESIDUALS[0], f"-{largest:.2f}"),
        ]
    return (
        f'<svg width="300" height="215" role="img" font-size="11" fill="currentColor">{"".join(parts)}</svg>'
    )


def _text(x: float, y: float, content: str, anchor: str = "end") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{content}</text>'
