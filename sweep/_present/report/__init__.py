"""The reports, and the main figures as files."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from store import StoreError
from store._for_sweep import Where, gather, replacing
from sweep._present.report.charts import charts_of
from sweep._present.report.figures import require_matplotlib, write_figures
from sweep._present.report.markup import Subheading
from sweep._present.report.page import page
from sweep._present.report.validation import validation_report
from sweep._present.report.workbook import require_openpyxl, write_workbook

__all__ = ["require_page_or_workbook", "write_report", "write_validation"]

PAGE_ROWS, SHEET_ROWS = 250, 1_000_000  # of each list of trades


def write_report(
    dataset: xr.Dataset,
    out: str | Path | None,
    figures: str | Path | None = None,
    figure_format: str = "png",
    *,
    where: Where = None,
    quantities: Sequence[str] = ("price",),
    unit: str | None = None,
    relative: bool = False,
) -> list[Path]:
    """Write the report on the first quantity to `out`, and the figures of each into the folder `figures`.

    Returns the files written.
    """
    if out is not None:
        require_html(out)
    if figures is not None:
        require_matplotlib()
    also, written = quantities if len(quantities) > 1 else (), []
    drawn = quantities[:1] if figures is None else quantities
    for name in drawn:
        evidence = gather(dataset, where, name, unit, relative, also)
        charts = charts_of(evidence)
        if out is not None and name == quantities[0]:
            written.append(_write(out, page(evidence, charts)))
        if figures is not None:
            written += write_figures(charts, figures, figure_format, name)
    return list(dict.fromkeys(written))


def write_validation(
    dataset: xr.Dataset,
    checked: pd.DataFrame,
    origin: list[str],
    out: str | Path,
    where: Where = None,
    explained: pd.DataFrame | None = None,
) -> None:
    """Write the report on one pricer as a page or a workbook.

    It takes the result of `store.check`, the sentences on the quotes' origin, and for a book the result of
    `sweep.explain`.
    """
    if not _is_workbook(out):
        _write(out, validation_report(dataset, checked, origin, explained, where, PAGE_ROWS).page())
        return
    report = validation_report(dataset, checked, origin, explained, where, SHEET_ROWS)
    opening = [Subheading(report.title), report.scope, *report.sections["Verdict"]]
    trades = [] if explained is None else [explained]
    with replacing(out) as draft:
        write_workbook(draft, {**report.sections, "Verdict": opening, "Trades": trades})


def require_page_or_workbook(out: str | Path) -> None:
    if _is_workbook(out):
        require_openpyxl()
    elif Path(out).suffix.lower() not in (".html", ".htm"):
        raise StoreError(f"{out}: the report's name must end in .html or .xlsx")


def _is_workbook(out: str | Path) -> bool:
    return Path(out).suffix.lower() == ".xlsx"


def require_html(out: str | Path) -> None:
    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise StoreError(f"{out}: the report's name must end in .html")


def _write(out: str | Path, content: str) -> Path:
    with replacing(out) as draft:
        draft.write_text(content, encoding="utf-8")
    return Path(out)
