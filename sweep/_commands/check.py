"""`sweep check`."""

import functools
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


def check(
    path: Store,
    pricer: Pricer,
    tolerance: Tolerance,
    unit: Unit = None,
    where: Where = None,
    quantity: Quantity = "price",
    tighten: Annotated[
        bool, typer.Option("--tighten", help="Compute a more precise reference where it is undecided.")
    ] = False,
    allow_missing: Annotated[
        bool, typer.Option("--allow-missing", help="Pass in spite of missing prices and skipped trades.")
    ] = False,
    out: Annotated[
        str | None,
        typer.Option("--out", "-o", metavar="FILE", help="Write a validation report, as .html or .xlsx."),
    ] = None,
    count: Annotated[int, typer.Option(metavar="N", min=1, help="Rows of each table to print.")] = 10,
    form: Form = Format.table,
) -> None:
    """Judge one pricer: exit 0 if every scenario is within the tolerance, and 1 if not."""
    import store
    from sweep._present.tables import validation
    from sweep._present.tables.output import show
    from sweep._study.stored.reopen import open as open_store

    if out is not None:
        from sweep._present.report import require_page_or_workbook

        require_page_or_workbook(out)
        if len(names(quantity)) > 1:
            raise store.StoreError("a validation report is about one quantity: give --quantity one name")
    dataset = open_store(path)
    options: dict[str, Any] = {"where": where, "unit": unit.value if unit else "price"}
    options["allow_missing"] = allow_missing
    frames = []
    for name in names(quantity):
        question: dict[str, Any] = options | {"pricer": pricer, "tolerance": tolerance, "quantity": name}
        if tighten:
            from sweep._engine.refinement.in_memory import refined

            dataset, frame = refined(dataset, functools.partial(store.check, **question))
        else:
            frame = store.check(dataset, **question)
        frames.append(frame)
    origin = validation.origin(dataset, pricer, where)
    show(
        frames,
        form,
        lambda frame: validation.check(frame, count, origin if frame is frames[-1] else []),
        store_attrs=dataset.attrs,
    )
    if form in (Format.csv, Format.json):
        typer.echo("\n".join(": ".join(validation.verdict(frame)) for frame in frames), err=True)
    if out is not None:
        from sweep._engine.explain.explanation import explain, is_explainable
        from sweep._present.report import write_validation

        explained = None
        if quantity == "price" and is_explainable(dataset):
            explained = explain(dataset, pricer, tolerance, where=where, unit=options["unit"])
        write_validation(dataset, frames[0], origin, out, where, explained)
        typer.echo(f"Wrote {out}", err=True)
    if not all(frame.attrs["passed"] for frame in frames):
        raise typer.Exit(1)
