"""`sweep report`."""

from enum import StrEnum
from typing import Annotated

import typer

from sweep._commands._query_options import Quantity, Relative, Store, Unit, Where, names


class FigureFormat(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


def report(
    path: Store,
    out: Annotated[
        str | None, typer.Option("--out", "-o", metavar="FILE", help="The HTML file to write.")
    ] = None,
    figures: Annotated[str | None, typer.Option(metavar="DIR", help="Write the main figures here.")] = None,
    figure_format: Annotated[
        FigureFormat, typer.Option(metavar="FORMAT", help="png, svg or pdf.")
    ] = FigureFormat.png,
    where: Where = None,
    quantity: Quantity = "price",
    relative: Relative = False,
    unit: Unit = None,
) -> None:
    """Write a report as one HTML file that works offline. Errors of prices are in bp by default."""
    import store
    from sweep._present.report import write_report
    from sweep._study.stored.reopen import open as open_store

    if out is None and figures is None:
        raise store.StoreError("say what to write: --out FILE.html, --figures DIR, or both")
    written = write_report(
        open_store(path),
        out,
        figures,
        figure_format,
        where=where,
        quantities=names(quantity),
        unit=unit and unit.value,
        relative=relative,
    )
    for file in written:
        typer.echo(f"Wrote {file}", err=True)
