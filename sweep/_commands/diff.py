"""`sweep diff`."""

from typing import Annotated

import typer

from sweep._commands._query_options import Form, Format, Where


def diff(
    a: Annotated[str, typer.Argument(metavar="A", help="The earlier store.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The later store.")],
    tolerance: Annotated[float, typer.Option(metavar="MOVE", help="The absolute move to allow.")] = 0.0,
    where: Where = None,
    no_reference: Annotated[bool, typer.Option("--no-reference", help="Compare only the methods.")] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Also fail if the grids, methods or Greeks differ.")
    ] = False,
    form: Form = Format.table,
) -> None:
    """Show what moved between two stores; exit 1 past the tolerance or on a change of status."""
    import store
    from sweep._present.tables import answers
    from sweep._present.tables.output import show
    from sweep._study.stored.reopen import open as open_store

    frame = store.diff(open_store(a), open_store(b), tolerance, where=where, reference=not no_reference)
    show([frame], form, lambda frame: answers.diff(frame, tolerance))
    if frame["moved"].any() or frame["status_changed"].any() or (strict and frame.attrs["unmatched"]):
        raise typer.Exit(1)
