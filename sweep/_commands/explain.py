"""`sweep explain`."""

from typing import Annotated

import typer

from sweep._commands._query_options import Form, Format, Pricer, Store, Unit, Where


def explain(
    path: Store,
    pricer: Pricer,
    tolerance: Annotated[
        float | None,
        typer.Option(
            metavar="ERROR",
            help="The largest error, in --unit, that needs no cause. By default rounding and noise alone.",
        ),
    ] = None,
    unit: Unit = None,
    where: Where = None,
    count: Annotated[
        int, typer.Option(metavar="N", min=1, help="Trades to print, worst first. CSV and JSON have all.")
    ] = 30,
    form: Form = Format.table,
) -> None:
    """Say why the prices of a book differ from the reference: the formula, the inputs, or a slip."""
    import sweep
    from sweep._present.tables import causes
    from sweep._present.tables.method_key import method_key
    from sweep._present.tables.output import show

    dataset = sweep.open(path)
    frame = sweep.explain(dataset, pricer, tolerance, where=where, unit=unit.value if unit else "price")
    attrs = dataset.attrs | {"methods": frame.attrs["methods"]}
    if form in (Format.csv, Format.json):
        found = causes.findings(frame)
        frame.attrs["notes"] = [*found, *method_key(attrs, found).splitlines(), *frame.attrs["notes"]]
    show([frame], form, lambda frame: causes.explanation(frame, count), store_attrs=attrs)
