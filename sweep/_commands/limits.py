"""`sweep limits`."""

from typing import Annotated, Any

import typer

from sweep._commands._query_options import (
    Form,
    Format,
    Pricer,
    Quantity,
    Store,
    Tolerance,
    Unit,
    Where,
    names,
)


def limits(
    path: Store,
    pricer: Pricer,
    tolerance: Tolerance,
    unit: Unit = None,
    where: Where = None,
    quantity: Quantity = "price",
    breach_share: Annotated[
        float,
        typer.Option(metavar="SHARE", help="The share of breaches to allow inside the rule, as in 0.01."),
    ] = 0.0,
    form: Form = Format.table,
) -> None:
    """Find a short rule, which --where takes, inside which a pricer is within the tolerance."""
    import store
    from sweep._present.tables import validation
    from sweep._present.tables.output import show
    from sweep._study.stored.reopen import open as open_store

    dataset = open_store(path)
    options: dict[str, Any] = {
        "where": where,
        "unit": unit.value if unit else "price",
        "breach_share": breach_share,
    }
    frames = [store.limits(dataset, pricer, tolerance, quantity=name, **options) for name in names(quantity)]
    if form in (Format.csv, Format.json):
        for frame in frames:
            frame["rule"], frame["bound"] = frame.attrs["rule"], frame.attrs["bound"]
            frame.attrs["notes"] += validation.limits(frame) if frame.attrs["rule"] is None else []
    show(frames, form, validation.limits)
    if any(frame.attrs["rule"] is None for frame in frames):
        raise typer.Exit(1)
