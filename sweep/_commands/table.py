"""`sweep table`."""

from typing import Annotated

import typer

from sweep._commands._query_options import Form, Format, Store, Unit, Where


def table(
    path: Store,
    where: Where = None,
    quantity: Annotated[str, typer.Option(metavar="NAME", help="price, or a Greek in the store.")] = "price",
    errors: Annotated[
        bool, typer.Option("--errors", help="Show each method's error in place of its value.")
    ] = False,
    unit: Unit = None,
    digits: Annotated[int, typer.Option(metavar="N", min=0, max=15, help="Decimals of the values.")] = 4,
    form: Form = Format.table,
) -> None:
    """Print a paper's table: scenarios down, methods across, the reference, and a row of RMS errors."""
    import store
    from sweep._present.tables.output import show
    from sweep._present.tables.paper import paper_table
    from sweep._study.stored.reopen import open as open_store

    dataset = open_store(path)
    frame = store.table(dataset, where=where, quantity=quantity, unit=unit and unit.value)
    printed = paper_table(frame, dataset.attrs["name"], digits, errors=errors)
    special = {("reference", "value"): "reference", ("reference", "stderr"): "reference_stderr"}
    frame.columns = [special.get((kind, name), f"{name}_{kind}") for kind, name in frame.columns]
    show([frame], form, lambda _: [printed], store_attrs=dataset.attrs)
